"""A constant added to a magnitude, in units of an ordinary current or of the nominal voltage."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from pmu_quality.arrays import Floats, Ints, Sparse
from pmu_quality.joint.metered import MeteredNetwork
from pmu_quality.joint.priors import Faults, Prior
from pmu_quality.joint.sheet import Estimates, Limits, Sheet
from pmu_quality.joint.unknowns.base import Courses, InstrumentDrift, drift_spread
from pmu_quality.screening.timeline import Timeline

_SPREAD = drift_spread("offsets of currents", 0.001)
_SMALL, _LARGE = 0.01, 0.1
_LARGEST_SHARES = 0.15, 0.5  # of a large reading, and of a small one
_FAINT = _SMALL / _LARGEST_SHARES[1]  # a small offset could be too much of such a reading to be fitted
_FALSE_OFFSETS = 0.05  # per audit. An offset is a remark and no verdict, so it need not be beyond doubt.
_LEAST_SIGNAL = 3.0  # times the noise; a smaller current has no direction for an offset to follow


def unseen_offsets(metered: MeteredNetwork, timeline: Timeline) -> Floats:
    """[channel, (ratio, angle)]: what an offset may add to the errors of the CTs that read too little to fit one."""
    faint = np.setdiff1d(metered.loaded_cts, CurrentOffsets(metered, timeline).channels)
    errors = np.zeros((len(metered.metering), 2))
    errors[faint, 0] = _SMALL * metered.current_scale / timeline.magnitudes[faint]
    return errors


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

    def _faults(self, *sizes: tuple[float, float]) -> Faults:
        """From (chance, deviation) pairs.

        With a gain to match, an offset as large as a steady reading would silence the channel, and so fit anything.
        """
        readings = self.timeline.magnitudes[self.channels] / self.unit
        largest = np.clip(5 * _SMALL, _LARGEST_SHARES[0] * readings, _LARGEST_SHARES[1] * readings)
        return replace(Faults.of(*((chance, np.array([[size**2]])) for chance, size in sizes)), largest=largest)


class CurrentOffsets(_Offsets):
    name = "current offset"

    @cached_property
    def channels(self) -> Ints:
        channels = self.clear_of_noise(self.metered.loaded_cts)
        return np.asarray(channels[self.timeline.magnitudes[channels] >= _FAINT * self.unit])

    @property
    def unit(self) -> float:
        return self.metered.current_scale

    def prior(self, limits: Limits) -> Prior:
        return Prior(self._faults((0.03, _SMALL), (0.002, _LARGE)), spreads=(_SPREAD,))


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
        return Prior(self._faults((2e-4, 2 * _SMALL)))
