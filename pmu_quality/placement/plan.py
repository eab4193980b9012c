"""What the planner returns: plain data, in the case's bus numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pmu_quality.display import Displayed

IDENTIFIABLE, AMBIGUOUS, UNVERIFIABLE, UNKNOWN = "identifiable", "ambiguous", "unverifiable", "unknown"


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Displayed):
    """Where the PMUs go, what they measure, and what the check found. docs/placement.md describes the tables.

    A table that does not apply to the goal is None.
    """

    goal: str
    buses: list[int]  # sorted; a bus appears once for each of its PMUs
    pmus: pd.DataFrame  # bus, existing, channels, name, kv, site, cost, site_cost, currents
    channels: tuple[str, ...]  # every positive-sequence channel, such as "I:30-38:pos"
    cost: float  # of the new PMUs, and of the sites that they open
    optimal: bool  # proven: no plan is cheaper, or with a budget none covers more
    gap: float | None  # how far from the optimum it may be, as a fraction; None if nothing was optimized
    meets_goal: bool  # in the whole scope, and under the contingencies asked for
    redundancy: int = 0  # summed over the buses: how many PMUs see each directly
    unobserved: tuple[int, ...] = ()
    vulnerable: tuple[int, ...] = ()  # observed, but lost under a contingency that was asked for
    islands: tuple[tuple[int, ...], ...] = ()  # connected groups of observed buses, largest first
    critical_pmus: tuple[int, ...] = ()  # their buses
    critical_channels: tuple[str, ...] = ()
    critical: pd.DataFrame | None = None  # kind, name, lost_buses
    lines: pd.DataFrame | None = None  # from, to, circuit, status, chi_square, margin, note
    next_pmus: pd.DataFrame | None = None  # bus, cost, buses_gained, lines_gained, buses_backed_up; best first
    rollout: pd.DataFrame | None = None  # step, bus, pmu, cost, total_cost, buses_observed, coverage, lines_checked
    ranking: pd.DataFrame | None = None  # places for the revenue meter, best first
    notices: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)  # the options, as plain values
    out_of_scope: tuple[int, ...] = ()  # buses that were not asked for; no other field counts them
    within_depth: tuple[int, ...] = ()  # unobserved, but as near an observed bus as the depth asks
    unmeasured: tuple[str, ...] = ()  # branches whose current was asked for and is not measured
    warnings: tuple[str, ...] = ()  # the notices that put the costs in doubt

    def __repr__(self) -> str:
        return f"Plan(goal={self.goal!r}, pmus={len(self.buses)}, cost={self.cost:g}, meets_goal={self.meets_goal})"
