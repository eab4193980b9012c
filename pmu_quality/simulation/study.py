"""A study: a database, a recording of a network that differs from it, and the truth."""

from dataclasses import dataclass

import pandas as pd

from pmu_quality.arrays import Case, Complexes, Floats
from pmu_quality.recording.recording import Recording


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What an audit is given (`case`, `recording`, `lines_abc`), and what it should find."""

    case: Case
    recording: Recording
    lines_abc: pd.DataFrame | None  # the database's phase matrices
    true_lines: pd.DataFrame
    true_channels: pd.DataFrame
    true_bad_data: pd.DataFrame
    true_lines_abc: pd.DataFrame | None
    true_voltages: Complexes  # [frame, bus], or [frame, bus, phase]
    true_events: pd.DataFrame | None = None  # this and the next with any effect, or a day
    true_clocks: pd.DataFrame | None = None
    true_resistance: Floats | None = None  # [frame, row of true_lines], with heating
