"""What `estimate` returns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmu_quality.arrays import Bools, Complexes, Floats, Times
from pmu_quality.display import Displayed
from pmu_quality.recording.channel import PHASES, POSITIVE, Channel
from pmu_quality.recording.recording import Recording


@dataclass(frozen=True, eq=False, repr=False)
class States(Displayed):
    times: Times
    buses: list[int]  # the case's numbers, in its order
    voltages: Complexes  # [frame, bus], or [frame, bus, phase]; NaN where the frame does not determine it
    unobservable: list[int]  # buses that the channels never determine, in every phase
    chi_square: Floats  # per frame, without the rejected samples; NaN if bad data was not tested
    consistent: Bools  # the frame passes the chi-square test at 99 %, or was not tested
    bad_data: pd.DataFrame
    notices: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"States({len(self.times)} frames, {len(self.buses) - len(self.unobservable)} of {len(self.buses)} buses)"
        )


def as_recording(states: States) -> Recording:
    """The voltages as channels, which is the layout of `states.csv`."""
    phases: Sequence[str] = PHASES if states.voltages.ndim == 3 else [POSITIVE]
    channels = tuple(Channel("V", bus, phase=phase) for bus in states.buses for phase in phases)
    return Recording(states.times, channels, np.reshape(states.voltages, (len(states.times), -1)))
