"""What the planner returns: plain data, in the case's bus numbers."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """Where the PMUs go, and what they measure."""

    goal: str
    buses: list[int]  # sorted, each once
    pmus: pd.DataFrame  # pmus.csv: bus, existing, channels
    channels: tuple[str, ...]  # every positive-sequence channel, such as "I:30-38:pos"
    cost: float  # of the new PMUs
    optimal: bool  # proven: no cheaper plan meets the request
    gap: float  # the cost is at most this fraction above the least
    notices: tuple[str, ...] = ()
