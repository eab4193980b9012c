"""A constant added to a magnitude, in units of an ordinary current or of the nominal voltage."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from pmu_quality.arrays import Ints, Sparse
from pmu_quality.joint.priors import Faults, Prior
from pmu_quality.joint.sheet import Estimates, Limits, Sheet
from pmu_quality.joint.unknowns.base import Courses, InstrumentDrift, drift_spread

_SPREAD = drift_spread("offsets of currents", 0.001)
_SMALL, _LARGE = 0.01, 0.1
_FALSE_OFFSETS = 0.05  # per audit. An offset is a remark and no verdict, so it need not be beyond doubt.
_LEAST_SIGNAL = 3.0  # times the noise; a smaller current has no direction for an offset to follow


class _Offsets(InstrumentDrift):
    @property
    @abstractmethod
    def unit(self) -> float: ...

    @cached_property
    def courses(self) -> Courses:
        timeline = self.timeline
        floor = _LEAST_SIGNAL * timeline.noise[self.channels, None] / np.sqrt(timeline.frames)
        magnitudes = np.maximum(np.abs(timeline.values[self.channels]), floor)
        return Courses.each(self.unit / magnitudes[:, None])

    def gain_slopes(self, at: Ints | None) -> Sparse:
        return self.by_channel(self.unit / self.timeline.magnitudes[self.channels, None] + 0j)

    def report(self, estimates: Estimates, sheet: Sheet) -> None:
        """Only a clear offset is reported as one. Any other is part of the ratio at the typical magnitude."""
        threshold = -special.ndtri(_FALSE_OFFSETS / 2 / len(self.channels))
        clear = np.abs(estimates.mean[:, 0]) > threshold * estimates.deviations[:, 0]
        for number in np.flatnonzero(clear).tolist():
            channel, offset = int(self.channels[number]), self.unit * estimates.mean[number, 0]
            sheet.mag_offsets[channel] = -float(offset), float(offset / self.timeline.magnitudes[channel])
            sheet.remarks[channel].append(f"its magnitude has an offset of {offset:+.2g} p.u.")


class CurrentOffsets(_Offsets):
    name = "current offset"

    @cached_property
    def channels(self) -> Ints:
        return self.clear_of_noise(self.metered.loaded_cts)

    @property
    def unit(self) -> float:
        return self.metered.current_scale

    def prior(self, limits: Limits) -> Prior:
        return Prior(Faults.of((0.03, np.array([[_SMALL**2]])), (0.002, np.array([[_LARGE**2]]))), spreads=(_SPREAD,))


class VoltageOffsets(_Offsets):
    """While the voltage hardly moves this is just a ratio error, which is the likelier of the two."""

    name = "voltage offset"

    @cached_property
    def channels(self) -> Ints:
        metering = self.metered.metering
        return np.flatnonzero(metering.is_voltage & metering.reads_power & self.metered.has_signal)

    @property
    def unit(self) -> float:
        return 1.0

    def prior(self, limits: Limits) -> Prior:
        return Prior(Faults.of((2e-4, np.array([[(2 * _SMALL) ** 2]]))))
