"""A VT's ratio and angle follow the weather, a capacitive one's most of all. One that is failing wanders far."""

from functools import cached_property

import numpy as np

from pmu_quality.arrays import Floats, Ints, Sparse
from pmu_quality.joint.priors import Faults, Prior
from pmu_quality.joint.sheet import Estimates, Limits, Sheet
from pmu_quality.joint.unknowns.base import Courses, InstrumentDrift, drift_spread
from pmu_quality.joint.unknowns.weather import feels_weather, weather_courses

_SPREADS = (drift_spread("VTs with the air, slowly", 5e-4), drift_spread("VTs with the air, quickly", 1e-3))
_FAULT = 0.02
_ANGLE_ALONE = 10.0  # times the change of the ratio; a failing VT changes both


class VtDrifts(InstrumentDrift):
    name = "VT drift"

    @cached_property
    def channels(self) -> Ints:
        metered = self.metered
        return np.flatnonzero(metered.metering.is_voltage & metered.has_signal & feels_weather(self.timeline))

    @cached_property
    def courses(self) -> Courses:
        return Courses.common(len(self.channels), weather_courses(self.timeline), turning=True)

    def prior(self, limits: Limits) -> Prior:
        faults = Faults.of((0.001, _FAULT**2 * np.eye(self.width)))
        return Prior(faults, spreads=_SPREADS, spread_of=(np.arange(self.width) >= 6).astype(np.int64))

    def gain_slopes(self, at: Ints | None) -> Sparse | None:
        return (
            None if at is None else self.by_channel(self.courses.at(np.arange(len(self.channels)), at[self.channels]))
        )

    def moments(self, number: int) -> list[int]:
        return list(map(int, np.linspace(0, len(self.timeline) - 1, self.width)))

    def matters(self, number: int, values: Floats, limits: Limits) -> bool:
        return bool(np.abs(self._course(values)).max() > limits.channels[self.channels[number]].max())

    def report(self, estimates: Estimates, sheet: Sheet) -> None:
        for number in np.flatnonzero(estimates.at_fault).tolist():
            course = self._course(estimates.mean[number])
            channel, (ratio, angle) = int(self.channels[number]), np.ptp(course, axis=1)
            sheet.remarks[channel].append(
                f"it wanders over {100 * ratio:.2g} % and {np.rad2deg(angle):.2g}° "
                "during the recording, far more than the other VTs"
            )
            if angle > _ANGLE_ALONE * ratio:
                sheet.causes[channel].append("a clock that drifts")

    def _course(self, values: Floats) -> Floats:
        """[(ratio, angle), slice]."""
        return np.asarray(values.reshape(-1, 2).T @ self.courses.shared)
