"""The sections of an audit's page, in order."""

import re
from collections import Counter
from collections.abc import Mapping

import pandas as pd

from pmu_quality.arrays import Case
from pmu_quality.findings import UNVERIFIABLE, Findings
from pmu_quality.prose import counted, listed
from pmu_quality.report.audit.answer import MOST_EXPLAINED, advised_findings, audit_answer
from pmu_quality.report.audit.calibration import calibration_section
from pmu_quality.report.audit.consequences import consequences
from pmu_quality.report.audit.evidence import evidence_section
from pmu_quality.report.audit.history import availability_section, trends_section
from pmu_quality.report.audit.network import Sites, network_section
from pmu_quality.report.blocks import Block, Page, Section
from pmu_quality.report.diagram import Grid
from pmu_quality.report.provenance import provenance_section
from pmu_quality.report.tables import Table, named, worst_first

_MOST_UNFOLDED = 15
_INSTRUMENT = re.compile(r"\b[VI]:\d+(?:-\d+(?:#\d+)?)?")
_STATUSES = (
    "Wrong: beyond doubt, a line differs from the case by more than the tolerance, or a channel is outside its class. "
    "Suspect: one of several causes that explain an error equally well. "
    "Ok: checked; in a line, an error of 20 % in x would have shown. Unverifiable: could not be checked. "
    "Line values are in p.u., and std is a standard deviation."
)


def audit_page(case: Case, findings: Findings, inputs: Mapping[str, str]) -> Page:
    grid = Grid.of(case)
    sites, explained = Sites.of(grid, findings), advised_findings(findings)[:MOST_EXPLAINED]
    sentences, power_flow = consequences(grid, case, findings)
    settings = {"method": findings.method, **findings.settings}
    settings["noise"] = settings.get("noise") or "learned from the recording"
    sections = [
        network_section(sites, explained),
        power_flow,
        evidence_section(sites, findings, explained),
        calibration_section(sites.channels, findings),
        availability_section(findings),
        trends_section(findings),
        _unverifiable_section(findings),
        _tables_section(findings),
        provenance_section(grid.network, inputs, settings),
    ]
    title = "PMU audit" + (f" of {inputs['Case']}" if "Case" in inputs else "")
    return Page(title, audit_answer(findings, sentences), sections)


def _unverifiable_section(findings: Findings) -> Section:
    blocks: list[Block] = []
    lines = named(findings.lines[findings.lines.status == UNVERIFIABLE], "line")
    channels = findings.channels[findings.channels.status == UNVERIFIABLE]
    wanted = Counter(name for note in lines.note for name in _INSTRUMENT.findall(note))
    if common := [f"{name} ({counted(count, 'line')})" for name, count in wanted.most_common(5) if count > 1]:
        blocks.append(f"The measurements that the most lines lack are {listed(common)}.")
    for noun, table in (("line", lines), ("channel", channels)):
        if len(table):
            shown = table[[noun, "note"]].set_axis([noun.capitalize(), "Why not, and what would help"], axis=1)
            title, folded = f"Unverifiable {noun}s", len(table) > _MOST_UNFOLDED
            blocks.append(Table.of(title, shown, source=f"{noun}s.csv", folded=folded))
    if len(lines):
        blocks.append("To plan PMUs that check more lines, run pmu-quality place --goal identify --existing BUSES.")
    blocks = blocks or ["Nothing: every line and channel was checked."]
    return Section("unverifiable", "Unverified", "What could not be verified", blocks)


def _tables_section(findings: Findings) -> Section:
    tables: dict[str, tuple[str, pd.DataFrame | None]] = {
        "lines": ("Lines", worst_first(named(findings.lines, "line"))),
        "lines_abc": ("Phase matrices", None if findings.lines_abc is None else named(findings.lines_abc, "line")),
        "branches": ("Switching states and transformers", worst_first(named(findings.branches, "branch"))),
        "channels": ("Channels", worst_first(findings.channels)),
        "bad_data": ("Rejected samples", findings.bad_data),
    }
    formats = {"ratio": ".4f", "angle_deg": ".3f"} | {f"{name}_std": ".2g" for name in (*"rxb", "ratio", "angle_deg")}
    blocks = [
        Table.of(title, table, formats=formats, source=f"{name}.csv", folded=True)
        for name, (title, table) in tables.items()
        if table is not None and len(table)
    ]
    return Section("tables", "Tables", "Tables", [_STATUSES, *blocks])
