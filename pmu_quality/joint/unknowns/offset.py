"""A constant added to a current's magnitude, in units of an ordinary current. On a voltage it is just a ratio."""

from functools import cached_property

import numpy as np

from pmu_quality.arrays import Ints, Sparse
from pmu_quality.joint.priors import Faults, Prior
from pmu_quality.joint.sheet import Estimates, Limits, Sheet
from pmu_quality.joint.unknowns.base import Courses, InstrumentDrift, drift_spread
from pmu_quality.verdicts.rule import beyond_doubt

_SPREAD = drift_spread("offsets of currents", 0.001)
_SMALL, _LARGE = 0.01, 0.1
_LEAST_SIGNAL = 3.0  # times the noise; a smaller current has no direction for an offset to follow


class Offsets(InstrumentDrift):
    name = "offset"

    @cached_property
    def channels(self) -> Ints:
        return self.metered.loaded_cts

    @cached_property
    def courses(self) -> Courses:
        timeline = self.timeline
        floor = _LEAST_SIGNAL * timeline.noise[self.channels, None] / np.sqrt(timeline.frames)
        magnitudes = np.maximum(np.abs(timeline.values[self.channels]), floor)
        return Courses.each(self.metered.current_scale / magnitudes[:, None])

    def prior(self, limits: Limits) -> Prior:
        return Prior(Faults.of((0.03, np.array([[_SMALL**2]])), (0.002, np.array([[_LARGE**2]]))), spreads=(_SPREAD,))

    def gain_slopes(self, at: Ints | None) -> Sparse:
        return self.by_channel(self.metered.current_scale / self.timeline.magnitudes[self.channels, None] + 0j)

    def report(self, estimates: Estimates, sheet: Sheet) -> None:
        """Only a clear offset is reported as one. Any other is part of the ratio at the typical current."""
        clear = np.abs(estimates.mean[:, 0]) > beyond_doubt(len(self.channels)) * estimates.deviations[:, 0]
        for number in np.flatnonzero(clear).tolist():
            channel, offset = int(self.channels[number]), self.metered.current_scale * estimates.mean[number, 0]
            sheet.mag_offsets[channel] = -float(offset), float(offset / self.timeline.magnitudes[channel])
            sheet.remarks[channel].append(f"its magnitude has an offset of {offset:+.2g} p.u.")
