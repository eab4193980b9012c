"""A line's resistance follows its temperature, which follows the air and the square of the current.

The course is the relative change of r. Its mean over the recording is zero, so the line's own r is the mean.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pmu_quality.arrays import Complexes, Floats, Ints, Sparse
from pmu_quality.findings import UNVERIFIABLE
from pmu_quality.joint.priors import Prior, Spread
from pmu_quality.joint.sheet import Estimates, Limits, Sheet
from pmu_quality.joint.unknowns.base import Courses, NetworkDrift, OperatingPoints, drift_spread
from pmu_quality.joint.unknowns.weather import feels_weather, weather_courses
from pmu_quality.network.admittance import branch_matrices
from pmu_quality.verdicts.branches import branch_title

_SLOW, _QUICK = 900.0, 60.0  # thermal time constants in seconds; a conductor's own is a mix of the two
_QUICK_SHARE = 0.25
_SPREADS: tuple[Spread, ...] = (
    drift_spread("heating by the load", 0.1),
    drift_spread("r with the air, slowly", 0.04),
    drift_spread("r with the air, quickly", 0.08),
)
_SHOWN_POINTS = 48
_SHOWN_DEVIATION = 0.02  # of r; a course that is known less well is not reported


class Heating(NetworkDrift):
    name = "heating"

    @cached_property
    def rows(self) -> Ints:
        """Also those with a negative r: they are equivalents of lines that warm."""
        network, rows = self.metered.network, self.metered.branches
        warms = np.isin(rows, network.lines) & (network.impedance.real[rows] != 0) & feels_weather(self.timeline)
        return np.asarray(rows[warms])

    @property
    def nodes(self) -> Ints:
        return self.metered.branch_nodes(self.rows)

    @cached_property
    def courses(self) -> Courses:
        losses = self._relative_losses()
        slow, quick = (self._lagged(losses, constant) for constant in (_SLOW, _QUICK))
        own = np.stack([slow, _QUICK_SHARE * (quick - slow)], axis=1)
        share = self.timeline.frames / self.timeline.frames.sum()
        return Courses(own - (own @ share)[..., None], weather_courses(self.timeline))

    @cached_property
    def reading(self) -> Sparse:
        return self.metered.series_reading(self.rows)

    def currents(self, course: Complexes, slices: OperatingPoints) -> Complexes:
        phases = self.metered.phases
        impedance = branch_matrices(slices.network, phases)[0][self.rows]
        series, ends = np.linalg.inv(impedance), slices.end_voltages(self.rows)
        positive = slices.network.impedance[self.rows]
        change = -(series @ impedance.real @ series) @ (ends[:, :phases] - ends[:, phases:])
        return np.asarray(change / (1 + course * (positive.real / positive)[:, None])[:, None])

    def prior(self, limits: Limits) -> Prior:
        return Prior(spreads=_SPREADS, spread_of=np.searchsorted([2, 5], np.arange(self.width), side="right"))

    def title(self, number: int) -> str:
        return branch_title(self.metered.network, self.rows[number])

    def report(self, estimates: Estimates, sheet: Sheet) -> None:
        if (branches := sheet.branches) is None:
            return
        at = np.unique(np.linspace(0, len(self.timeline) - 1, _SHOWN_POINTS).round().astype(np.int64))
        flat = self.courses.at(np.repeat(np.arange(len(self.rows)), len(at)), np.tile(at, len(self.rows)))
        functions = flat.real.reshape(len(self.rows), len(at), -1)
        course = (functions @ estimates.mean[..., None])[..., 0]
        deviation = np.sqrt(((functions @ estimates.covariance()) * functions).sum(axis=2))
        checked = np.array(branches.status)[self.rows] != UNVERIFIABLE
        shown = checked & (deviation.mean(axis=1) < np.minimum(_SHOWN_DEVIATION, np.ptp(course, axis=1) / 6))
        rows = self.rows[shown]
        mean, own = branches.values[rows, :1], branches.deviations[rows, :1]
        sheet.resistance = pd.DataFrame(
            {
                "time": pd.to_datetime(np.tile(self.timeline.first[at], len(rows)), utc=True),
                "item": np.repeat(np.array(list(map(self.metered.network.branch_name, rows)), object), len(at)),
                "r": (mean * (1 + course[shown])).ravel(),
                "r_std": np.hypot(own, mean * deviation[shown]).ravel(),
            }
        )

    def _relative_losses(self) -> Floats:
        """[line, slice]: the square of the current over its peak, from the line's own CTs."""
        metering, timeline = self.metered.metering, self.timeline
        own = np.flatnonzero(metering.is_flow & metering.reads_power & np.isin(metering.branch, self.rows))
        places = np.searchsorted(self.rows, metering.branch[own]), np.arange(len(own))
        by_line = sparse.csr_array((np.ones(len(own)), places), shape=(len(self.rows), len(own)))
        # Each CT counts by its own RMS, so that one with a wrong ratio cannot make a step where it drops out.
        squares = by_line @ (np.abs(timeline.values[own]) / np.maximum(timeline.magnitudes[own, None], 1e-30)) ** 2
        count = by_line @ timeline.present[own].astype(float)
        losses = np.where(count > 0, squares / np.maximum(count, 1), 1)
        return np.asarray(losses / np.maximum(losses.max(axis=1, keepdims=True), 1e-30))

    def _lagged(self, losses: Floats, time_constant: float) -> Floats:
        kept = np.exp(-np.diff(self.timeline.seconds) / time_constant)
        lagged = losses.T.copy()
        for index, share in enumerate(kept.tolist(), start=1):
            lagged[index] += share * (lagged[index - 1] - lagged[index])
        return lagged.T
