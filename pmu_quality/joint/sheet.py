"""What a kind of unknown is told of its fit, and the sheet into which it writes what it found."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmu_quality.arrays import Bools, Floats
from pmu_quality.findings import Event
from pmu_quality.joint.priors import Member, Spread
from pmu_quality.verdicts.branches import BranchVerdicts

FREE = 0.5  # the prior deviation of a parameter that is left to the data


class Limits(NamedTuple):
    """How far things may be off, and still be right."""

    channels: Floats  # [channel, (ratio, radians)], from the accuracy classes
    tolerance: float = 0.05  # of a line's values
    class_is_stated: Bools | bool = True
    at_load: Floats | None = None  # as `channels`, but as wide as the standards allow at each CT's own current
    unseen: Floats | float = 0.0  # as `channels`: what an offset on a faint current may add, at no fault of the CT


@dataclass(frozen=True, eq=False)
class Estimates:
    """One kind's share of a fit. Arrays are [member, width] or [member, width, width]."""

    linearized_at: Floats
    mean: Floats
    deviations: Floats
    at_fault: Bools  # per member
    rivals: Mapping[int, Sequence[str]]  # by member: the titles of what would explain the data as well
    look_alikes: Mapping[int, Sequence[str]]  # the same, harmless ones included
    limits: Limits
    covariance: Callable[[], Floats]
    freed: Callable[[Floats], tuple[Floats, Floats]]  # mean and covariance, had each this much more prior covariance
    spread: Callable[[Spread], float]


class ClockEntry(NamedTuple):
    """What one kind says of one PMU's timing. The worst status of all counts."""

    status: str
    note: str = ""
    angle_deg: float = np.nan
    lag_ms: float = np.nan


@dataclass(eq=False)
class Sheet:
    branches: BranchVerdicts | None = None
    branch_findings: list[tuple[int, str, str, str]] = field(default_factory=list)  # row, status, finding, note
    taps: dict[int, float] = field(default_factory=dict)  # by branch row
    findings: set[Member] = field(default_factory=set)  # members of the network that are wrong
    shared_angles: dict[int, float] = field(default_factory=dict)  # by channel: radians that are its PMU's doing
    causes: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))  # by channel, if it is wrong
    remarks: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))  # by channel, in any case
    mag_offsets: dict[int, tuple[float, float]] = field(
        default_factory=dict
    )  # by channel: p.u., and its share in the gain
    own_errors: tuple[Floats, Floats] | None = None  # each channel's (ratio, angle) and deviations, by the data alone
    population: Floats | None = None  # [channel, (ratio, angle)] limits, where those of the class do not apply
    clocks: dict[int, list[ClockEntry]] = field(default_factory=lambda: defaultdict(list))  # by bus position
    restless: list[int] = field(
        default_factory=list
    )  # channels that change too often or too far for one fault of theirs
    loaded_buses: dict[int, str] = field(default_factory=dict)  # by bus position: what it draws beyond the case
    events: list[Event] = field(default_factory=list)
    resistance: pd.DataFrame | None = None
    notices: list[str] = field(default_factory=list)
    settings: dict[str, object] = field(default_factory=dict)
