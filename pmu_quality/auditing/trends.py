"""Findings of consecutive windows as one long table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pmu_quality.findings import UNVERIFIABLE, Findings
from pmu_quality.network.model import branch_name


def trend_table(by_start: Mapping[np.datetime64, Findings]) -> pd.DataFrame:
    """A row per window, item and parameter, for what could be checked."""
    pieces = []
    for start, findings in by_start.items():
        names = [branch_name(*key) for key in findings.lines[["from", "to", "circuit"]].to_numpy().tolist()]
        tables = [
            (findings.lines.assign(item=names), "rxb"),
            (findings.channels.rename(columns={"channel": "item"}), ("ratio", "angle_deg")),
        ]
        for table, parameters in tables:
            checked = table[table.status != UNVERIFIABLE]
            for name in parameters:
                values = {"value": checked[name], "std": checked[f"{name}_std"], "status": checked.status}
                pieces.append(
                    pd.DataFrame(
                        {"start": pd.Timestamp(start, tz="UTC"), "item": checked["item"], "parameter": name} | values
                    )
                )
    return pd.concat(pieces, ignore_index=True)
