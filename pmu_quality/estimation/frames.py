"""Estimate many frames, with gaps, from one factorization."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats, Ints, Sparse
from pmu_quality.estimation.decoupled import DecoupledEstimator
from pmu_quality.estimation.gaps import MOST_COMPENSATED, filled_gaps
from pmu_quality.estimation.masks import positions

_CHUNK_SAMPLES = 40_000  # small enough to stay in the processor's cache
_GAP_CHUNK_SAMPLES = 400_000  # frames with gaps cost more to set up
_LEAST_CHUNK = 16
_ROUNDING = 1e-7  # p.u., far below any noise; if the normal equations lose more than this, every frame is refined


class FrameEstimates(NamedTuple):
    voltages: Complexes  # [frame, state]; NaN where unobservable
    chi_square: Floats  # per frame; NaN unless asked for
    freedom: Ints  # its degrees of freedom


class FrameEstimator:
    def __init__(self, matrix: Sparse, noise: Floats, phases: int) -> None:
        self._matrix, self.noise, self._phases = matrix, noise, phases
        self._full = DecoupledEstimator(matrix, noise, phases)
        self._refine: bool | None = None

    def estimate(self, readings: Complexes, gaps: Bools | None, test: Floats | None) -> FrameEstimates:
        """`readings` and `gaps` are [frame, channel]. What the readings hold in the gaps does not matter.

        `test` is the noise for the chi-square, which may have moved a little since the weights were set.
        """
        full, (frames, channels) = self._full, readings.shape
        found = FrameEstimates(
            np.empty((frames, self._matrix.shape[1]), complex),
            np.full(frames, np.nan),
            np.full(frames, 2 * (channels - len(full.columns))),
        )
        counts = np.zeros(frames, np.int64) if gaps is None else np.count_nonzero(gaps, axis=1)
        if self._refine is None:
            self._refine = self._loses_digits(np.nan_to_num(readings[[counts.argmin()]].T, posinf=0, neginf=0))
        size = max(_LEAST_CHUNK, _CHUNK_SAMPLES // channels)
        if gaps is None:
            for start in range(0, frames, size):
                chunk = slice(start, start + size)
                values = np.ascontiguousarray(readings[chunk].T)
                _store(found, chunk, full, full.states(values, self._refine), values, test)
            return found

        alone: list[Ints] = [np.flatnonzero(counts > MOST_COMPENSATED)]
        for count in np.unique(counts[counts <= MOST_COMPENSATED]).tolist():
            size = max(_LEAST_CHUNK, _GAP_CHUNK_SAMPLES // max(channels, count**2)) if count else size
            for at in _in_chunks(np.flatnonzero(counts == count), size):
                values = _by_channel(readings, at)
                if count == 0:
                    _store(found, at, full, full.states(values, self._refine), values, test)
                    continue
                values[lost := gaps[at].T] = 0
                filled = filled_gaps(full, values, lost, self._refine)
                _store(found, at, full, full.states(values, self._refine), values, test)
                states, places = positions(filled.unobservable)
                found.voltages[at[places], full.columns[states]] = np.nan
                found.freedom[at] -= 2 * filled.lost_equations
                alone.append(at[filled.failed])
        for at in _by_pattern(gaps, np.concatenate(alone)):
            present = ~gaps[at[0]]
            fewer = DecoupledEstimator(self._matrix[present], full.noise[present], self._phases, decouple=False)
            values = _by_channel(readings, at)[present]
            _store(found, at, fewer, fewer.states(values, refine=True), values, None if test is None else test[present])
            found.freedom[at] = 2 * (present.sum() - len(fewer.columns))
        return found

    def _loses_digits(self, frame: Complexes) -> bool:
        lost = self._full.states(frame - self._full.matrix @ self._full.states(frame))
        return bool(np.abs(lost).max(initial=0) > _ROUNDING)


def _store(
    found: FrameEstimates,
    at: slice | Ints,
    by: DecoupledEstimator,
    states: Complexes,
    values: Complexes,
    test: Floats | None,
) -> None:
    if by.observable.all():
        found.voltages[at] = states.T
    else:
        known = np.full((states.shape[1], found.voltages.shape[1]), np.nan, complex)
        known[:, by.observable] = states[by.observable[by.columns]].T
        found.voltages[at] = known
    if test is not None:
        misfit = by.matrix @ states
        misfit -= values
        parts = misfit.view(float)
        found.chi_square[at] = (test**-2 @ np.square(parts, out=parts)).reshape(-1, 2).sum(axis=1)


def _by_channel(readings: Complexes, frames: Ints) -> Complexes:
    """A [channel, frame] copy of some frames."""
    return readings.T.take(frames, axis=1) if readings.flags.f_contiguous else np.ascontiguousarray(readings[frames].T)


def _in_chunks(frames: Ints, size: int) -> Iterator[Ints]:
    return (frames[start : start + size] for start in range(0, len(frames), size))


def _by_pattern(gaps: Bools, frames: Ints) -> list[Ints]:
    """These frames, grouped by the channels that they lack."""
    groups: dict[bytes, list[int]] = {}
    for frame in frames.tolist():
        groups.setdefault(gaps[frame].tobytes(), []).append(frame)
    return [np.array(at) for at in groups.values()]
