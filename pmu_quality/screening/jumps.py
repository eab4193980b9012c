"""Steps that one channel takes alone, by the largest normalized residual test. Arrays are [channel, step].

Two witnesses speak on each step: the network, through its residual, and time, through the size of the step itself.
A real event is large in time but obeys the network, so the two must agree.
"""

from typing import NamedTuple

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats, Ints
from pmu_quality.estimation.least_squares import StateSolver
from pmu_quality.estimation.masks import positions
from pmu_quality.screening.low_rank import power
from pmu_quality.screening.steps import LEAST_REDUNDANCY, StepScales

CLEAR = 12.0  # a power over its mean that is five standard deviations out
_MOST_ROUNDS = 20
_TIE = 4.0  # in log-likelihood; a rival within odds of 55 to 1 is not ruled out
_LEAST_SEEN = 0.25  # of a step, for the network to bear it out; a gap or a second spike nearby hides some
_SLACK = 1 / 16  # the witnesses may differ by a quarter of the step, as the case is not exact
_EVENT_FREEDOM = 5.0  # real steps have heavy tails, so their size counts only as under Student's t
_UNCHECKED_MARGIN = 2.0  # on the threshold, where time is the only witness
_MOST_UNCHECKED = 2  # more channels than this that jump together are a real event
_MOST_TOGETHER = 3  # channels that are tried as bad at once; more could stand in for a real event


class Jumps(NamedTuple):
    errors: Complexes  # the part of each step that is the channel's own
    confirmed: Bools  # by the network
    unchecked: Bools  # large and alone, where the network can neither confirm nor deny it
    tied: Bools  # confirmed, but another channel would explain as much


def own_jumps(
    changes: Complexes, blind: Bools, solver: StateSolver, scales: StepScales, least: Floats, exact: Bools
) -> Jumps:
    """`changes` are in units of the solver's noise. No jump has less power than `least`, and `exact` channels none."""
    freed, tied = np.zeros(changes.shape, bool), np.zeros(changes.shape, bool)
    residuals, repaired = solver.reconciled(changes, blind, scales.pull)
    steps, left, if_alone = np.arange(changes.shape[1]), residuals, np.zeros(changes.shape, complex)
    for _ in range(_MOST_ROUNDS):
        rows, columns, rivalled = _likeliest(changes, left, steps, blind | freed, solver, scales, least, exact)
        if len(rows) == 0:
            break
        freed[rows, columns], tied[rows, columns] = True, rivalled
        rivals = rows[rivalled], columns[rivalled]
        if_alone[rivals] = residuals[rivals] / solver.redundancy[rivals[0]]
        steps = np.unique(columns)
        left, mended = solver.reconciled(changes[:, steps], (blind | freed)[:, steps], scales.pull)
        residuals[:, steps], repaired[:, steps] = left, mended
    repaired[tied] = changes[tied] - if_alone[tied]  # freed together, rivals could share the error in any way

    own, doubt = scales.own[:, None], (scales.misfit / solver.redundancy)[:, None]
    sizes = power(changes)
    large = (sizes > np.maximum(_UNCHECKED_MARGIN * scales.threshold * own, least[:, None])) & ~exact[:, None]
    unchecked = large & ~freed
    unchecked &= np.count_nonzero(unchecked, axis=0) <= _MOST_UNCHECKED
    errors, confirmed = changes - repaired, np.zeros(changes.shape, bool)
    if len(steps := np.flatnonzero((freed | unchecked).any(axis=0))) == 0:
        return Jumps(errors, confirmed, unchecked, tied)

    sizes, real, lost = sizes[:, steps], power(repaired[:, steps]), (blind | unchecked)[:, steps]
    unrest = _unrest(np.where(lost, 0, real / (own + freed[:, steps] * doubt)), solver)
    stands_out = power(errors[:, steps]) > np.maximum(scales.threshold * doubt * unrest, least[:, None])
    confirmed[:, steps] = freed[:, steps] & stands_out & (real < CLEAR * (own + doubt) * unrest + _SLACK * sizes)
    unseen = power(residuals[:, steps] / solver.redundancy[:, None] - changes[:, steps])
    denied = (unseen > CLEAR * (own + doubt) + sizes / 4) & (solver.redundancy > LEAST_REDUNDANCY)[:, None]
    unchecked[:, steps] &= (sizes > scales.threshold * own * unrest) & (blind[:, steps] | ~denied)
    errors[unchecked] = changes[unchecked]
    return _with_hidden(Jumps(errors, confirmed, unchecked, tied & confirmed), changes, large, blind, solver, scales)


def _with_hidden(
    jumps: Jumps, changes: Complexes, large: Bools, blind: Bools, solver: StateSolver, scales: StepScales
) -> Jumps:
    """Two bad channels that check only each other: once one is taken out, nothing shows the other.

    So the few channels whose steps are `large` are also tried together. They are all bad if the network objects to
    the step as it is, and finds an ordinary one without them.
    """
    count = np.count_nonzero(large, axis=0)
    at = np.flatnonzero((count > 1) & (count <= _MOST_TOGETHER) & (large & ~jumps.confirmed & ~blind).any(axis=0))
    if len(at) == 0:
        return jumps
    large, blind, changes = large[:, at] & ~blind[:, at], blind[:, at], changes[:, at]
    redundancy, misfit, sizes = solver.redundancy[:, None], scales.misfit[:, None], power(changes)
    limit, checked = scales.threshold * misfit * redundancy, large & (redundancy > LEAST_REDUNDANCY)
    before = power(solver.reconciled(changes, blind, scales.pull)[0])
    objects = (checked & (before > np.maximum(limit, _SLACK * sizes * redundancy**2))).any(axis=0)
    after, repaired = solver.reconciled(changes, blind | large, scales.pull)
    usual = CLEAR * (scales.own[:, None] + misfit / redundancy) + _SLACK * sizes
    ordinary = np.where(large, power(repaired) < usual, blind | (power(after) < limit)).all(axis=0)
    bad = objects & ordinary
    jumps.errors[:, at[bad]] = (changes - repaired)[:, bad]
    jumps.confirmed[:, at[bad]], jumps.unchecked[:, at[bad]] = checked[:, bad], (large & ~checked)[:, bad]
    jumps.tied[:, at[bad]] = False
    return jumps


def _likeliest(
    changes: Complexes,
    residuals: Complexes,
    steps: Ints,
    free: Bools,
    solver: StateSolver,
    scales: StepScales,
    least: Floats,
    exact: Bools,
) -> tuple[Ints, Ints, Bools]:
    """The channels to free next in each of these steps, and whether each has a rival."""
    # Half of the threshold, since a gap or a second spike nearby hides part of a residual.
    limit = np.maximum(scales.threshold * scales.misfit * solver.redundancy, least * solver.redundancy**2) / 2
    limit[exact | (solver.redundancy <= LEAST_REDUNDANCY)] = np.inf
    rows, places = positions(power(residuals) > limit[:, None])
    kept = ~free[rows, steps[places]]
    rows, places = rows[kept], places[kept]
    redundancy, own, misfit = solver.redundancy[rows], scales.own[rows], scales.misfit[rows]
    step, error = changes[rows, steps[places]], residuals[rows, places] / redundancy
    size, apart, doubt = power(step), power(error - step), misfit / redundancy

    def foremost(scores: Floats, among: Bools) -> Floats:
        best = np.full(len(steps), -np.inf)
        np.maximum.at(best, places[among], scores[among])
        return best[places]

    # A sample that jumps in time comes first: with two spikes in a frame, the largest residual may be a sound one's.
    jumps = (size > CLEAR * own) & ((error * step.conj()).real > _LEAST_SEEN * size)
    removed = redundancy * (power(error) - apart)
    evident = (size > scales.threshold * own) & (apart < _SLACK * size) & (apart < CLEAR * (own + doubt))
    chosen = jumps & ((removed >= foremost(removed, jumps)) | evident)
    # Otherwise the largest normalized residual decides, and time only chooses among those that come close.
    hidden = (apart < CLEAR * (own + doubt)) & np.isinf(foremost(removed, jumps))
    normalized = redundancy * power(error)
    unit = foremost(misfit, hidden & (normalized >= foremost(normalized, hidden)))
    in_time = (_EVENT_FREEDOM + 1) * np.log1p(size / own / _EVENT_FREEDOM) - apart / (own + doubt)
    likelihood = normalized / np.where(hidden, unit, 1) + in_time
    hidden &= likelihood >= foremost(likelihood, hidden) - _TIE
    rivalled = hidden & (np.bincount(places[hidden], minlength=len(steps))[places] > 1)
    chosen |= hidden
    return rows[chosen], steps[places[chosen]], rivalled[chosen]


def _unrest(powers: Floats, solver: StateSolver) -> Floats:
    """How much larger than usual the steps around each channel are. What the case misses grows by as much."""
    touches = (solver.matrix != 0).astype(float)
    at_state = (touches.T @ powers) / touches.sum(axis=0)[:, None]
    return np.asarray(np.maximum((touches @ at_state) / np.maximum(touches.sum(axis=1), 1)[:, None], 1))
