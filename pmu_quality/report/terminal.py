"""An audit in a few lines of plain text."""

import numpy as np
import pandas as pd

from pmu_quality.findings import OK, SUSPECT, UNVERIFIABLE, WRONG, Findings
from pmu_quality.network.model import branch_name
from pmu_quality.prose import counted

_MOST_SHOWN = 15


def ranked_findings(findings: Findings) -> pd.DataFrame:
    """`kind`, `name`, `status` and `note` of all that is wrong or suspect: wrong first, then by size."""
    lines, channels, branches = findings.lines, findings.channels, findings.branches
    case = lines[["r_case", "x_case", "b_case"]].to_numpy(float)
    change = np.abs(lines[["r", "x", "b"]].to_numpy(float) - case)
    # Measured by what it does to a power flow: a large share of a small r matters little.
    line_size = np.maximum(
        np.hypot(*change.T[:2]) / np.maximum(np.hypot(*case.T[:2]), 1e-9), change[:, 2] / (np.abs(case[:, 2]) + 0.1)
    )
    channel_size = np.abs(channels.ratio * np.exp(1j * np.deg2rad(channels.angle_deg)) - 1) + channels.mag_offset.abs()
    switched = set(_names(branches[branches.finding == "status"]))
    tables = [
        branches.assign(
            kind="Branch", name=_names(branches), size=np.where(branches.finding == "status", np.inf, 0.05)
        ),
        lines.assign(kind="Line", name=_names(lines), size=line_size).loc[
            lambda table: ~(table.name.isin(switched) & (table["size"] == 0))
        ],
        channels.assign(kind="Channel", name=channels.channel, size=channel_size.replace(0, 1)),
    ]
    columns = ["kind", "name", "status", "note"]
    found = pd.concat([table.loc[table.status.isin([WRONG, SUSPECT]), [*columns, "size"]] for table in tables])
    return found.sort_values(["status", "size"], ascending=False, kind="stable")[columns].reset_index(drop=True)


def audit_summary(findings: Findings) -> str:
    ranked = ranked_findings(findings)
    text = [
        f"{row.status.capitalize():8}{row.kind} {row.name}: {row.note}" for row in ranked[:_MOST_SHOWN].itertuples()
    ]
    if len(ranked) > _MOST_SHOWN:
        text.append(f"... and {len(ranked) - _MOST_SHOWN} more in the tables.")
    if ranked.empty:
        checked = (findings.lines.status == OK).any()
        text.append(
            "Nothing that could be checked is wrong."
            if checked
            else "No line could be checked; the notes say what would help."
        )
    text += ["", f"Lines: {_tally(findings.lines)}.", f"Channels: {_tally(findings.channels)}."]
    frames = f" in {counted(findings.settings['frames'], 'frame')}" if "frames" in findings.settings else ""
    text.append(f"Samples: {len(findings.bad_data):,} rejected{frames}.")
    return "\n".join([*text, *(f"Notice: {notice}" for notice in findings.notices)])


def _tally(table: pd.DataFrame) -> str:
    counts = table.status.value_counts()
    return (
        ", ".join(f"{counts[name]:,} {name}" for name in (WRONG, SUSPECT, OK, UNVERIFIABLE) if name in counts) or "none"
    )


def _names(branches: pd.DataFrame) -> list[str]:
    return [branch_name(*key) for key in branches[["from", "to", "circuit"]].to_numpy().tolist()]
