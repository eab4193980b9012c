"""Find steps in the residuals, and what could have made each: a tap, a shunt or an instrument."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pmu_quality.arrays import Array, Bools, Complexes, Floats, Ints
from pmu_quality.joint.disturbances import median_where
from pmu_quality.joint.metered import MeteredNetwork
from pmu_quality.joint.pursuit import Pursuit
from pmu_quality.joint.slices import Slices
from pmu_quality.joint.unknowns import STEPPING
from pmu_quality.joint.unknowns.step import Steps
from pmu_quality.screening.timeline import Timeline

_WINDOW = 5  # slices on each side of a step
_NOTICED, _CLEAR = 5.5, 7.0  # robust standard deviations, of one channel's residual and of a cause's estimate
_MODEL_ERROR = 0.03  # a real change of the flows leaves about this share of itself in the residuals
_LEAST_GAIN = 12.0  # log Bayes factor
_ALIKE = 0.7  # a cause that explains this share of the same change is kept too, for the whole fit to decide
_MOST_TIMES, _MOST_SWITCHINGS = 300, 12
_MOST_COLOUR = 1.5  # of one frame's noise; the step itself makes the slow noise seem larger
_CLOCK_SIZE, _CLOCK_CHANCE = 0.05, 0.05
_ABSENT = 1e4  # times its noise, for a channel that does not report on both sides


class Step(NamedTuple):
    kind: type[Steps]
    item: int
    start: int  # the first slice after it
    values: Floats | None  # None for a cause that only looks like the one that was chosen


class _Candidate(NamedTuple):
    kind: type[Steps]
    item: int


def find_steps(metered: MeteredNetwork, slices: Slices) -> list[Step]:
    if len(slices.timeline) < 6 * _WINDOW:
        return []
    changes = _changes(slices.residuals)
    absent = ndimage.maximum_filter1d(~slices.used, 2 * _WINDOW, axis=1, mode="nearest")
    sizes = np.where(absent, 0, np.abs(changes))
    usual = np.maximum(median_where(sizes, ~absent) / np.sqrt(np.log(4)), 1e-3)
    heat = sizes / usual[:, None]
    peaks = np.where((heat > _NOTICED) & (heat == ndimage.maximum_filter1d(heat, 2 * _WINDOW + 1, axis=1)), heat, 0)
    hottest = peaks.max(axis=0)
    found: list[Step] = []
    for start in np.sort(np.argsort(-hottest)[: min(np.count_nonzero(hottest), _MOST_TIMES)]).tolist():
        buses = metered.buses_of(metered.channel_nodes(np.flatnonzero(heat[:, start] > _NOTICED)))
        found += _causes(
            metered, slices, start, metered.with_neighbours(buses), changes[:, start], usual, absent[:, start]
        )
    return found


def hidden_steps(timeline: Timeline, seen: list[Step]) -> list[Step]:
    """What moves in normal operation may also have moved beside a switching, or while its channels were out."""
    states = np.array([hash(rows) for rows in timeline.switched_rows])[timeline.layout]
    starts = (np.flatnonzero(np.diff(states)) + 1).tolist()
    moving = dict.fromkeys(step[:2] for step in seen if step.values is not None and step.kind.has_start_level)
    return [Step(*item, start, None) for item in moving for start in starts] if len(starts) <= _MOST_SWITCHINGS else []


def _changes(series: Array) -> Array:
    """At each slice: the mean of the window that starts with it, less the mean of the window before it."""
    count = series.shape[-1]
    sums = np.concatenate([np.zeros_like(series[..., :1]), np.cumsum(series, axis=-1)], axis=-1)
    at = np.arange(_WINDOW, count - _WINDOW + 1)
    changes = np.zeros_like(series)
    changes[..., at] = (sums[..., at + _WINDOW] - 2 * sums[..., at] + sums[..., at - _WINDOW]) / _WINDOW
    return changes


def _causes(
    metered: MeteredNetwork, slices: Slices, start: int, buses: Ints, change: Complexes, usual: Floats, absent: Bools
) -> list[Step]:
    """Of the change of the residuals at one time. `usual` is the deviation of such changes at other times."""
    timeline, after = slices.timeline, slice(start, start + _WINDOW)
    solvers = [one for one, segment in zip(slices.solvers, slices.segments, strict=True) if start in segment.slices]
    candidates, effects = _candidates(metered, slices, start, buses)
    if not solvers or not candidates:
        return []
    actual = slices.steadied[:, after].mean(axis=1) - slices.steadied[:, start - _WINDOW : start].mean(axis=1)
    # Screening takes a small step in one channel alone for slow noise, but the other changes show how quiet it is.
    seen = usual * slices.noise / np.sqrt(np.maximum(solvers[0].redundancy, 1e-6))
    white, slow = np.sqrt(2 / timeline.frames[after].sum()) * np.array([timeline.noise, slices.noise])
    noise = np.minimum(np.clip(seen, white, _MOST_COLOUR * white), slow)
    noise = np.hypot(noise, _MODEL_ERROR * np.abs(actual))
    noise[absent] *= _ABSENT
    solver, scale = solvers[0].space.solver(noise), slices.noise / noise
    # A clock that snaps back is no step, but has to compete: else each channel of its PMU would seem to jump.
    clocks = metered.by_bus(np.intersect1d(buses, metered.pmus)).toarray() * 1j * slices.steadied[:, start, None]
    effects = np.hstack([effects, clocks[..., None] * [1, 0]])
    whitened = effects.reshape(len(noise), -1) * (~absent / noise)[:, None]
    shapes = np.ascontiguousarray(solver.residuals(whitened).T).reshape(-1, 2, len(noise))
    pursuit = Pursuit(
        shapes.view(float),
        (change * scale).view(float),
        np.array([kind.usual_size for kind, _ in candidates] + [_CLOCK_SIZE] * clocks.shape[1]) ** 2,
        np.log([kind.chance for kind, _ in candidates] + [_CLOCK_CHANCE] * clocks.shape[1]),
        _LEAST_GAIN,
    )
    if not (chosen := pursuit.best()):
        return []
    others: dict[int, list[int]] = {}
    for place, cause in enumerate(chosen):
        if cause < len(candidates):
            chosen[place], *rest = _alikes(metered, pursuit, candidates, chosen, cause)
            others[chosen[place]] = rest
    found = []
    for cause, estimator in zip(chosen, pursuit.estimators(chosen), strict=True):
        if cause >= len(candidates):
            continue
        kind, item = candidates[cause]
        level = ((np.ascontiguousarray(estimator).view(complex).conj() * scale) @ slices.residuals).real
        values = _size_of_step(level, start)
        if values is not None and np.linalg.norm(values) > kind.least_size / 2:
            found.append(Step(kind, item, start, values[: 1 + kind.turning]))
            found += [Step(*candidates[other], start, None) for other in others[cause]]
    return found


def _alikes(
    metered: MeteredNetwork, pursuit: Pursuit, candidates: list[_Candidate], chosen: list[int], cause: int
) -> list[int]:
    """The candidates that would do for one chosen cause, best first. It is among them unless it yields to another."""
    instead = pursuit.gains([other for other in chosen if other != cause])
    alike = instead - np.maximum(pursuit.gains(chosen), 0) > _ALIKE * instead[cause]
    alike[chosen] = False
    rivals = [cause, *(other for other in np.argsort(-instead).tolist() if alike[other] and other < len(candidates))]
    kinds = {candidates[one].kind for one in rivals}
    return [
        one
        for one in rivals
        if not any(candidates[one].kind.yields_to(kind, metered, candidates[one].item) for kind in kinds)
    ]


def _candidates(metered: MeteredNetwork, slices: Slices, start: int, buses: Ints) -> tuple[list[_Candidate], Complexes]:
    """What could step at these buses, with its [channel, candidate, 2] effect; the second is zero for most kinds."""
    timeline = slices.timeline
    window = np.zeros((len(timeline), 1), complex)
    window[start : start + _WINDOW] = 1 / _WINDOW
    candidates, effects = [], [np.zeros((len(timeline.values), 0, 2), complex)]
    for kind in STEPPING:
        if len(items := kind.items_near(metered, buses)):
            steps = kind(metered, timeline, items, np.full(len(items), start))
            slopes = steps.on_columns(np.zeros((len(items), steps.width)), slices.points, window).slopes
            links, effect = slopes.reading.tocoo(), np.zeros((len(timeline.values), len(items), 2), complex)
            places = links.row, slopes.member[links.col]
            np.add.at(effect[..., : steps.width], places, links.data[:, None] * slopes.values[links.col, :, 0])
            candidates += [_Candidate(kind, item) for item in items.tolist()]
            effects.append(effect)
    return candidates, np.concatenate(effects, axis=1)


def _size_of_step(level: Floats, start: int) -> Floats | None:
    """From a cause's [2, slice] estimates. None unless they step here: clearly, abruptly and for good."""
    size = _changes(level)[:, start]
    along = size @ level / max(float(np.linalg.norm(size)), 1e-300)
    changes = _changes(along)
    near = changes[max(start - _WINDOW, 0) : start + _WINDOW + 1]
    # A high quantile, since a historian that holds its values makes small steps all the time and none in between.
    elsewhere = np.abs(np.delete(changes, slice(max(start - _WINDOW, 0), start + _WINDOW))[_WINDOW:-_WINDOW])
    deviation = np.quantile(elsewhere, 0.8) / 1.28
    lasting = np.median(along[start : start + 2 * _WINDOW]) - np.median(along[max(start - 2 * _WINDOW, 0) : start])
    is_clear = changes[start] == near.max() and changes[start] > _CLEAR * deviation
    is_abrupt = (near[0] + near[-1]) / 2 < changes[start] / 2
    return np.asarray(size) if is_clear and is_abrupt and lasting > changes[start] / 2 else None
