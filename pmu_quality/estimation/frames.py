"""Estimate many frames, with gaps, from one factorization."""

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats, Ints, Sparse
from pmu_quality.estimation.decoupled import DecoupledEstimator

_CHUNK_SAMPLES = 40_000  # small enough to stay in the processor's cache
_LEAST_CHUNK = 16
_MOST_COMPENSATED, _LEAST_REDUNDANCY = 40, 1e-5
_ROUNDING = 1e-7  # p.u., far below any noise; if the normal equations lose more than this, every frame is refined


class FrameEstimator:
    """Readings are [frame, channel] with NaN for gaps; voltages are [frame, state] with NaN where unobservable."""

    def __init__(self, matrix: Sparse, noise: Floats, phases: int) -> None:
        self._matrix, self._phases = matrix, phases
        self._full = DecoupledEstimator(matrix, noise, phases)
        self._refine: bool | None = None

    @property
    def observable(self) -> Bools:
        return self._full.observable

    def estimate(self, readings: Complexes, has_gaps: bool, test: bool) -> tuple[Complexes, Floats, Ints]:
        """Voltages, and per frame the chi-square (NaN unless `test`) and its degrees of freedom."""
        full, frames = self._full, len(readings)
        voltages = np.empty((frames, self._matrix.shape[1]), complex)
        chi_square, freedom = np.full(frames, np.nan), np.full(frames, 2 * (full.matrix.shape[0] - len(full.columns)))

        def store(at: slice | Ints, by: DecoupledEstimator, states: Complexes, values: Complexes) -> None:
            if by.observable.all():
                voltages[at] = states.T
            else:
                known = np.full((states.shape[1], voltages.shape[1]), np.nan, complex)
                known[:, by.observable] = states[by.observable[by.columns]].T
                voltages[at] = known
            if test:
                chi_square[at] = np.nansum(np.abs((values - by.matrix @ states) / by.noise[:, None]) ** 2, axis=0)

        size = max(_LEAST_CHUNK, _CHUNK_SAMPLES // readings.shape[1])
        for start in range(0, frames, size):
            chunk = slice(start, start + size)
            values = np.ascontiguousarray(readings[chunk].T)
            store(chunk, full, self._states(np.nan_to_num(values) if has_gaps else values), values)
        for gaps, at in _by_gaps(readings) if has_gaps else []:
            values = readings[at].T
            if (states := self._compensated(values, gaps)) is not None:
                store(at, full, states, values)
                freedom[at] -= 2 * gaps.sum()
            else:
                fewer = DecoupledEstimator(self._matrix[~gaps], full.noise[~gaps], self._phases, decouple=False)
                store(at, fewer, fewer.states(values[~gaps], refine=True), values[~gaps])
                freedom[at] = 2 * ((~gaps).sum() - len(fewer.columns))
        return voltages, chi_square, freedom

    def _states(self, values: Complexes) -> Complexes:
        if self._refine is None:
            sample = values[:, [np.abs(values).sum(axis=0).argmax()]]
            lost = self._full.states(sample - self._full.matrix @ self._full.states(sample))
            self._refine = bool(np.abs(lost).max(initial=0) > _ROUNDING)
        return self._full.states(values, self._refine)

    def _compensated(self, values: Complexes, gaps: Bools) -> Complexes | None:
        """Give the missing channels the readings that leave them no residual; None if nothing else determines those."""
        full = self._full
        if gaps.sum() > _MOST_COMPENSATED:
            return None
        response, rows, noise = full.response_to(gaps), full.matrix[gaps], full.noise[gaps]
        sensitivity = np.eye(gaps.sum()) - rows @ response
        if np.linalg.eigvalsh(sensitivity * noise / noise[:, None]).min() < _LEAST_REDUNDANCY:
            return None
        filled = np.nan_to_num(values)
        for _ in range(2):  # the second pass wins back the digits that the first loses
            states = self._states(filled)
            shift = np.linalg.solve(sensitivity, rows @ states - filled[gaps])
            filled[gaps] += shift
        return np.asarray(states + response @ shift)


def _by_gaps(readings: Complexes) -> list[tuple[Bools, Ints]]:
    """Each pattern of missing channels, with its frames."""
    gaps = np.isnan(readings)
    frames: dict[bytes, list[int]] = {}
    for frame in np.flatnonzero(gaps.any(axis=1)).tolist():
        frames.setdefault(gaps[frame].tobytes(), []).append(frame)
    return [(gaps[at[0]], np.array(at)) for at in frames.values()]
