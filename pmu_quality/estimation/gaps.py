"""Missing samples, without a new factorization: each takes the value that leaves it no residual.

With K the hat matrix, the fills of a frame's gaps g solve (I − K)[g, g] · fill = (K z)[g], where z is 0 in the gaps.
This is the compensation method for outages, applied to measurements. Arrays are [channel, frame].
"""

from typing import NamedTuple

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats, Ints
from pmu_quality.estimation.decoupled import DecoupledEstimator
from pmu_quality.estimation.masks import positions

MOST_COMPENSATED = 200  # gaps in one frame; with more, a factorization of its own is faster
# Redundancies of a mix of gaps, from which on downward:
_WEAK = 1e-2  # further passes win back the digits that the first loses
_ROUNDED = 1e-5  # the hat matrix has too few digits, and the mix's own residual gives the redundancy
_DOUBTFUL = 1e-9  # the mix counts as critical if it leaves a state open by more than 1 p.u.
_CRITICAL = 1e-13  # nothing else measures the mix
_MOST_PASSES = 4
_SETTLED = 1e-2  # of a fill's own standard deviation
_MOVED = 1e-7  # of the largest entry of a null vector; a state that it moves by more is unobservable


class Filled(NamedTuple):
    lost_equations: Ints  # per frame: its gaps, less the states that went with them
    unobservable: Bools  # [solved column, frame], for lack of the missing samples
    failed: Bools  # per frame: the fills did not settle


def filled_gaps(estimator: DecoupledEstimator, values: Complexes, gaps: Bools, refine: bool) -> Filled:
    """`values` are 0 in the gaps, and are filled in place. Every frame has the same number of gaps."""
    count = values.shape[1]
    rows = positions(gaps.T)[1].reshape(count, -1)
    patterns, pattern_of = np.unique(rows, axis=0, return_inverse=True)
    pattern_of, frames = pattern_of.ravel(), np.arange(count)[:, None]
    redundancy, mixes = _redundancies(estimator, patterns)
    critical, unobservable = redundancy < _CRITICAL, np.zeros((len(patterns), len(estimator.columns)), bool)
    owners, which = positions(redundancy < _DOUBTFUL)
    if len(owners):
        moves = np.abs(estimator.states(_readings(estimator, patterns[owners], mixes[owners, :, which]), refine=True))
        critical[owners, which] |= moves.max(axis=0, initial=0) ** 2 > redundancy[owners, which]
        moved = (moves > _MOVED * moves.max(axis=0, initial=0)) & critical[owners, which]
        np.logical_or.at(unobservable, owners, moved.T)

    redundancy = np.where(critical, np.inf, redundancy)[pattern_of]
    mixes, noise, going = mixes[pattern_of], estimator.noise[rows], np.arange(count)
    for number in range(_MOST_PASSES):
        some, own = (values, frames) if number == 0 else (values[:, going], frames[: len(going)])
        missed = (estimator.matrix @ estimator.states(some, refine or number > 0) - some)[rows[going], own]
        shift = np.einsum("fgm,fg->fm", mixes[going].conj(), missed / noise[going])
        values[rows[going], going[:, None]] += (
            np.einsum("fgm,fm->fg", mixes[going], shift / redundancy[going]) * noise[going]
        )
        unsettled = (np.abs(shift) > _SETTLED * np.sqrt(redundancy[going])) & (redundancy[going] < _WEAK)
        if len(going := going[unsettled.any(axis=1)]) == 0:
            break
    failed = np.isin(np.arange(count), going)
    return Filled((~critical).sum(axis=1)[pattern_of], unobservable[pattern_of].T, failed)


def _redundancies(estimator: DecoupledEstimator, patterns: Ints) -> tuple[Floats, Complexes]:
    """The eigenvalues and eigenvectors of (I − K)[g, g] for each pattern g of gaps."""
    redundancy, mixes = np.linalg.eigh(np.eye(patterns.shape[1]) - estimator.hat_blocks(patterns))
    owners, which = positions(redundancy < _ROUNDED)
    if len(owners) == 0:
        return redundancy, mixes
    readings = _readings(estimator, patterns[owners], mixes[owners, :, which])
    residuals = ((readings - estimator.matrix @ estimator.states(readings, refine=True)) / estimator.noise[:, None]).T
    weak, firsts, counts = np.unique(owners, return_index=True, return_counts=True)
    for count in np.unique(counts).tolist():  # eigenvalues ascend, so a pattern's weak mixes are its first
        chosen, own = weak[counts == count], residuals[firsts[counts == count, None] + np.arange(count)]
        redundancy[chosen, :count], turn = np.linalg.eigh(own.conj() @ own.mT)
        mixes[chosen, :, :count] = mixes[chosen, :, :count] @ turn
    return redundancy, mixes


def _readings(estimator: DecoupledEstimator, channels: Ints, mixes: Complexes) -> Complexes:
    """A column for each row of `channels`, which holds that mix of them in units of their noise."""
    readings = np.zeros((len(estimator.noise), len(channels)), complex)
    readings[channels, np.arange(len(channels))[:, None]] = mixes * estimator.noise[channels]
    return readings
