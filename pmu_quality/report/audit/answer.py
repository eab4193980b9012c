"""The answer of an audit, in plain sentences."""

from collections.abc import Sequence

import pandas as pd

from pmu_quality.findings import OK, SUSPECT, UNVERIFIABLE, WRONG, Findings
from pmu_quality.prose import counted, listed
from pmu_quality.report.audit.advice import next_step
from pmu_quality.report.blocks import Answer, Block, Item, Items, Notices, Tile
from pmu_quality.report.tables import Table, branch_names, tally
from pmu_quality.report.terminal import ranked_findings

MOST_EXPLAINED = 12
_NOUNS = {"Line": ("line", "lines"), "Branch": ("branch", "branches"), "Channel": ("channel", "channels")}


def advised_findings(findings: Findings) -> pd.DataFrame:
    """`ranked_findings` with the `advice` for each."""
    ranked, branches = ranked_findings(findings), findings.branches
    kinds = dict(zip(zip(branch_names(branches), branches.note, strict=True), branches.finding, strict=True))
    advice = [
        next_step(kind, status, note, kinds.get((name, note), "") if kind == "Branch" else "")
        for kind, name, status, note in ranked[["kind", "name", "status", "note"]].to_numpy().tolist()
    ]
    return ranked.assign(advice=advice)


def explained_items(ranked: pd.DataFrame) -> list[Item]:
    items: list[Item] = []
    first_given: dict[str, int] = {}
    for number, row in enumerate(ranked[:MOST_EXPLAINED].itertuples(), 1):
        first = first_given.setdefault(row.advice, number)
        advice = row.advice if first == number else f"The same as for finding {first}."
        items.append(Item(row.status, f"{row.kind} {row.name}", f"{row.note}.", advice, f"evidence-{number}"))
    return items


def audit_answer(findings: Findings, consequences: Sequence[str] = ()) -> Answer:
    ranked = advised_findings(findings)
    blocks: list[Block] = [Items(explained_items(ranked))]
    if len(rest := ranked[MOST_EXPLAINED:]):
        table = rest.rename(columns={"advice": "next"}).rename(columns=str.capitalize)
        blocks.append(Table.of("Further findings, worst first", table, folded=True))
    sentences = [*consequences, _reach(findings)]
    if len(ranked) and findings.notices:
        sentences.append("Before acting, read “Keep in mind” below the findings.")
    return Answer(_headline(findings, ranked), sentences, _tiles(findings), [*blocks, Notices(findings.notices)])


def _headline(findings: Findings, ranked: pd.DataFrame) -> str:
    clauses = []
    for status in (WRONG, SUSPECT):
        counts = ranked[ranked.status == status].drop_duplicates(["kind", "name"]).kind.value_counts()
        if len(counts):
            things = listed(counted(counts[kind], *nouns) for kind, nouns in _NOUNS.items() if kind in counts)
            clauses.append(f"{things} {'is' if counts.sum() == 1 else 'are'} {status}")
    if clauses:
        return "; ".join(clauses)
    return (
        "Nothing that could be checked is wrong" if (findings.lines.status == OK).any() else "No line could be checked"
    )


def _reach(findings: Findings) -> str:
    tables = {"line": findings.lines, "channel": findings.channels}
    gaps = [counted(count, noun) for noun, table in tables.items() if (count := _unverifiable(table))]
    if not gaps:
        return "Every line and channel was checked."
    return f"{listed(gaps)} could not be checked, and may be right or wrong."


def _unverifiable(table: pd.DataFrame) -> int:
    return int((table.status == UNVERIFIABLE).sum())


def _tiles(findings: Findings) -> list[Tile]:
    tiles = []
    for noun, table in (("Lines", findings.lines), ("Channels", findings.channels)):
        checked = table[table.status != UNVERIFIABLE]
        tiles.append(Tile(f"{noun} checked", f"{len(checked):,} of {len(table):,}", tally(checked)))
    frames = f"in {counted(findings.settings['frames'], 'frame')}" if "frames" in findings.settings else ""
    return [*tiles, Tile("Samples rejected", f"{len(findings.bad_data):,}", frames)]
