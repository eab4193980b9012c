"""Missing samples, without a new factorization: each takes the value that leaves it no residual.

With K the hat matrix, the fills of a frame's gaps g solve (I − K)[g, g] · fill = (K z)[g], where z is 0 in the gaps.
This is the compensation method for outages, applied to measurements. Arrays are [channel, frame].
"""

from typing import NamedTuple

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Ints
from pmu_quality.estimation.decoupled import DecoupledEstimator
from pmu_quality.estimation.masks import positions

MOST_COMPENSATED = 200  # gaps in one frame; with more, a factorization of its own is faster
_CRITICAL, _LEAST_REDUNDANCY = 1e-11, 1e-5  # below the first nothing else measures a mix of gaps; between, it is open
_WEAK = 1e-2  # below this redundancy, a second pass wins back the digits that the first loses
_MOVED = 1e-7  # of the largest entry of a null vector; a state that it moves by more is unobservable


class Filled(NamedTuple):
    values: Complexes
    lost_equations: Ints  # per frame: its gaps, less the states that went with them
    unobservable: Bools  # [solved column, frame], for lack of the missing samples
    failed: Bools  # per frame: rounding leaves it open what is observable


def filled_gaps(estimator: DecoupledEstimator, values: Complexes, gaps: Bools, refine: bool) -> Filled:
    """`values` are 0 in the gaps, and are filled in place. Every frame has the same number of gaps."""
    count = values.shape[1]
    rows = positions(gaps.T)[1].reshape(count, -1)
    patterns, pattern_of = np.unique(rows, axis=0, return_inverse=True)
    pattern_of, frames = pattern_of.ravel(), np.arange(count)[:, None]
    redundancy, mixes = np.linalg.eigh(np.eye(rows.shape[1]) - estimator.hat_blocks(patterns))
    critical = np.abs(redundancy) < _CRITICAL
    failed = (~critical & (redundancy < _LEAST_REDUNDANCY)).any(axis=1)
    inverse = (mixes / np.where(redundancy < _LEAST_REDUNDANCY, np.inf, redundancy)[:, None]) @ mixes.conj().mT
    noise = estimator.noise[rows]
    weak = refine or (redundancy[~critical] < _WEAK).any()
    for _ in range(2 if weak else 1):
        missed = (estimator.matrix @ estimator.states(values, refine))[rows, frames] - values[rows, frames]
        values[rows, frames] += (inverse[pattern_of] @ (missed / noise)[:, :, None])[:, :, 0] * noise

    unobservable = np.zeros((len(patterns), len(estimator.columns)), bool)
    owners, which = positions(critical)
    if len(owners):
        readings = np.zeros((len(values), len(owners)), complex)
        channels = patterns[owners]
        readings[channels, np.arange(len(owners))[:, None]] = mixes[owners, :, which] * estimator.noise[channels]
        moves = np.abs(estimator.states(readings, refine=True))
        np.logical_or.at(unobservable, owners, (moves > _MOVED * moves.max(axis=0)).T)
    return Filled(values, (~critical).sum(axis=1)[pattern_of], unobservable[pattern_of].T, failed[pattern_of])
