"""A PMU that stamps its frames late reads z(t − τ) for z(t).

The first value is τ in seconds. A lag often comes from a longer filter, which also damps swings. So the second is κ, in
square seconds, of a term κ · d²z/dt².
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from pmu_quality.arrays import Bools, Complexes, Floats, Ints
from pmu_quality.findings import OK, SUSPECT, UNVERIFIABLE, WRONG
from pmu_quality.joint.priors import Faults, Prior
from pmu_quality.joint.sheet import ClockEntry, Estimates, Limits, Sheet
from pmu_quality.joint.unknowns.base import Drift, OperatingPoints, Slopes, Varying
from pmu_quality.verdicts.branches import rival_note
from pmu_quality.verdicts.rule import beyond_doubt

_LONGEST_INTERVAL = 0.25  # seconds between frames; slower ones do not show how the phasors move in between
_LEAST_SLICES = 20
_LINEAR = 1e-4  # seconds; a smaller lag needs no interpolation
_DAMPING = 1e-3  # square seconds; a mean over 0.1 s has 4e-4
_LEAST_LAG = 0.005  # seconds; filters of different makes differ by less


class Lags(Varying):
    name = "lag"

    @cached_property
    def nodes(self) -> Ints:
        shows = self.timeline.frame_interval <= _LONGEST_INTERVAL and len(self.timeline) >= _LEAST_SLICES
        return np.unique(self.metered.metering.bus[self.metered.has_signal & shows])

    @property
    def width(self) -> int:
        return 2

    def prior(self, limits: Limits) -> Prior:
        faults = Faults.of((0.01, np.diag([0.05, _DAMPING]) ** 2), (0.001, np.diag([1.0, _DAMPING]) ** 2))
        return Prior(replace(faults, shared=True))

    def on_slices(self, values: Floats, slices: Callable[[], OperatingPoints]) -> Complexes:
        lags = self._lags(values)
        effect = -lags[:, None] * self._speed
        late, on_time, _ = self._on_time(lags)
        effect[late] = (self._continuous[late] - on_time) * self.timeline.present[late]
        return np.asarray(effect + (self._links @ values[:, 1]).reshape(-1, 1) * self._bend)

    def on_columns(self, values: Floats, slices: Callable[[], OperatingPoints], weights: Complexes) -> Drift:
        lags = self._lags(values)
        slopes = -self._speed @ weights
        effect = lags[:, None] * slopes
        late, on_time, speed = self._on_time(lags)
        effect[late], slopes[late] = (self._continuous[late] - on_time) @ weights, -speed @ weights
        links, bend = self._links, self._bend @ weights
        effect += (links @ values[:, 1]).reshape(-1, 1) * bend
        reading = sparse.eye_array(len(lags), format="csr")[:, links.row]
        return Drift(effect, Slopes(sparse.csr_array(reading), links.col, np.stack([slopes, bend], axis=1)[links.row]))

    def unreliable_slices(self, values: Floats) -> Ints:
        """What a late PMU should have read at the very end was never recorded."""
        seconds = self.timeline.seconds
        early, late = min(values[:, 0].min(), 0), max(values[:, 0].max(), 0)
        return np.flatnonzero((seconds + early < seconds[0] - _LINEAR) | (seconds + late > seconds[-1] + _LINEAR))

    def title(self, number: int) -> str:
        return f"the timing of the PMU at bus {self.metered.network.bus_numbers[self.nodes[number]]}"

    def matters(self, number: int, values: Floats, limits: Limits) -> bool:
        return bool(abs(values[0]) > _LEAST_LAG)

    def report(self, estimates: Estimates, sheet: Sheet) -> None:
        mean, covariance = estimates.freed(np.diag([1.0, 0]))
        threshold = beyond_doubt(len(mean))
        lags, deviations = mean[:, 0], np.sqrt(covariance[:, 0, 0])
        is_off = estimates.at_fault & (np.abs(lags) > np.maximum(threshold * deviations, _LEAST_LAG))
        all_rivals = self._without_majority(is_off, ~is_off & (deviations < _LEAST_LAG)) | dict(estimates.rivals)
        for number, bus in enumerate(self.nodes.tolist()):
            lag, deviation = float(lags[number]), float(deviations[number])
            note = (
                f"its frames are {1000 * abs(lag):.0f} ms {'later' if lag > 0 else 'earlier'} than those of most PMUs"
            )
            if is_off[number]:
                rivals = all_rivals.get(number)
                note = f"{note}; {rival_note(rivals)}" if rivals else note
                entry = ClockEntry(SUSPECT if rivals else WRONG, note, lag_ms=1000 * lag)
            elif number in all_rivals:
                entry = ClockEntry(SUSPECT, rival_note(all_rivals[number]))
            elif deviation < _LEAST_LAG:
                entry = ClockEntry(OK, lag_ms=1000 * lag)
            else:
                entry = ClockEntry(UNVERIFIABLE)
            sheet.clocks[bus].append(entry)

    def _without_majority(self, is_off: Bools, on_time: Bools) -> dict[int, Sequence[str]]:
        """Rivals, where the PMUs that can be compared with each other have no majority that is on time."""
        island = self.metered.islands[self.nodes]
        rivals: dict[int, Sequence[str]] = {}
        for number in np.unique(island[is_off]).tolist():
            sides = [np.flatnonzero(side & (island == number)).tolist() for side in (is_off, on_time)]
            if len(sides[0]) >= len(sides[1]) > 0:
                for own, others in (sides, sides[::-1]):
                    rivals |= dict.fromkeys(own, tuple(map(self.title, others)))
        return rivals

    @cached_property
    def _links(self) -> sparse.coo_array:
        return self.metered.by_bus(self.nodes).tocoo()

    def _lags(self, values: Floats) -> Floats:
        """Per channel."""
        return np.asarray(self._links @ values[:, 0]).reshape(-1)

    @cached_property
    def _continuous(self) -> Complexes:
        """The readings, each held at its nearest value while it is absent, so that no absence looks like a jump."""
        present = self.timeline.present
        if present.all():
            return self.timeline.values
        latest = np.maximum.accumulate(np.where(present, np.arange(present.shape[1]), -1), axis=1)
        return np.take_along_axis(
            self.timeline.values, np.where(latest < 0, present.argmax(axis=1)[:, None], latest), 1
        )

    @cached_property
    def _speed(self) -> Complexes:
        """dz/dt, with the rotation that the timeline took out."""
        values = self._continuous
        return np.asarray(np.gradient(values, self.timeline.seconds, axis=1) + 1j * self.timeline.rotation * values)

    @cached_property
    def _bend(self) -> Complexes:
        """d²z/dt²."""
        return np.asarray(
            np.gradient(self._speed, self.timeline.seconds, axis=1) + 1j * self.timeline.rotation * self._speed
        )

    def _on_time(self, lags: Floats) -> tuple[Ints, Complexes, Complexes]:
        """The channels that lag clearly, with what they would have read on time and its derivative."""
        late, seconds, rotation = np.flatnonzero(np.abs(lags) > _LINEAR), self.timeline.seconds, self.timeline.rotation
        values, speed = (np.zeros((len(late), len(seconds)), complex) for _ in range(2))
        if len(late) == 0:
            return late, values, speed
        turned = CubicSpline(seconds, rotation).antiderivative()
        for lag in np.unique(lags[late]).tolist():
            own, times = lags[late] == lag, np.clip(seconds + lag, seconds[0], seconds[-1])
            spline = CubicSpline(seconds, self._continuous[late[own]], axis=1)
            turn = np.exp(1j * (turned(times) - turned(seconds)))
            values[own] = spline(times) * turn
            speed[own] = spline(times, 1) * turn + 1j * turned(times, 1) * values[own]
        return late, values, speed
