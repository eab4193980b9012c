"""Bad samples: a channel jumps alone, and soon jumps back. Arrays are [channel, frame].

A jump that stays is a tap, a switched reactor or an instrument that has changed, and its samples are kept.
"""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats, Ints, Times
from pmu_quality.estimation.least_squares import StateSolver
from pmu_quality.estimation.masks import positions
from pmu_quality.screening.jumps import CLEAR, own_jumps
from pmu_quality.screening.low_rank import power
from pmu_quality.screening.steps import Differences, StepScales, Weights, gaussian_threshold

_LEAST_SPIKE = 1e-3  # of the channel's magnitude: a tenth of the error that IEEE C37.118 allows a sound PMU
_LONGEST_BURST = np.timedelta64(5, "m")  # taps and switched shunts stay for longer
_BRIEF = 3  # frames that count as a burst, however far apart they are
_BURST_SHARE = 0.25  # of the frames; with more, it is open which level is the right one
_OPEN_ENDED = 60  # frames of a burst whose other end lies outside the block
_MOST_LEVELS = 8  # that a channel takes within one burst
_CANCELLED = 1 / 9  # in power; the load moves during a burst, so the way back may differ by a third
_CHUNK_SAMPLES = 400_000  # bounds the temporary arrays
_CACHED_SAMPLES = 30_000  # stay in the processor's cache
_NO_TIME = 1e14  # a step's usual power where there is no frame before


class Spikes(NamedTuple):
    found: Bools
    tied: Bools  # those found that could be another channel's fault


class _Jump(NamedTuple):
    frame: int  # the first at the new level
    error: complex
    confirmed: bool
    tied: bool


def find_spikes(
    steps: Differences, gaps: Bools, times: Times, weights: Weights, scales: StepScales, size: Floats, exact: Bools
) -> Spikes:
    """`size` is each channel's magnitude, and `exact` marks those that are known rather than measured."""
    least, doubt = (_LEAST_SPIKE * size / weights.noise) ** 2, scales.misfit / weights.solver.redundancy
    # Only a step that is large in time can hold a jump; half of the power leaves room for the load's own step.
    limit = np.maximum(scales.threshold * np.minimum(doubt / 2, scales.own * 2), least / 2) * weights.noise**2
    suspect = _large_steps(steps.levels, np.where(exact, np.inf, limit))
    by_channel: dict[int, list[_Jump]] = {}
    for at in np.array_split(suspect, len(suspect) * len(size) // _CHUNK_SAMPLES + 1):
        changes = steps.at(at) * (1 / weights.noise[:, None])
        jumps = own_jumps(changes, steps.blind.take(at, axis=1), weights.solver, scales, least, exact)
        for place in zip(*positions(jumps.confirmed | jumps.unchecked), strict=True):
            jump = _Jump(at[place[1]] + 1, jumps.errors[place], jumps.confirmed[place], jumps.tied[place])
            by_channel.setdefault(place[0], []).append(jump)

    found, tied = np.zeros(gaps.shape, bool), np.zeros(gaps.shape, bool)
    for channel, own in by_channel.items():
        present = np.flatnonzero(~gaps[channel])

        def error_between(first: int, second: int, channel: int = channel, present: Ints = present) -> complex:
            ends, solver = present[[first, second]], weights.solver
            change = np.diff(steps.levels[:, ends]) / weights.noise[:, None]
            residuals = solver.reconciled(change, gaps[:, ends[:1]] | gaps[:, ends[1:]], scales.pull)[0]
            return complex(residuals[channel, 0] / solver.redundancy[channel])

        own = [jump._replace(frame=int(np.searchsorted(present, jump.frame))) for jump in own]
        for start, stop, rivalled in _excursions(
            own, error_between, times[present], scales.own[channel], doubt[channel]
        ):
            found[channel, present[start:stop]], tied[channel, present[start:stop]] = True, rivalled
    if len(frames := np.flatnonzero(tied.any(axis=0))):
        tied[:, frames] &= tied[:, frames].sum(axis=0) > 1  # the rival may have failed the other step
    return Spikes(found, tied)


def spikes_without_time(readings: Complexes, gaps: Bools, solver: StateSolver, exact: Bools) -> Spikes:
    """The plain largest normalized residual test, for a few frames in units of the noise. It trusts the case."""
    count = len(readings)
    scales = StepScales(np.full(count, _NO_TIME), np.full(count, 2.0), gaussian_threshold(readings.size))
    jumps = own_jumps(readings, gaps, solver, scales, np.zeros(count), exact)
    return Spikes(jumps.confirmed, jumps.tied)


def _large_steps(levels: Complexes, limit: Floats) -> Ints:
    large, rows = np.zeros(levels.shape[1] - 1, bool), max(_CACHED_SAMPLES // levels.shape[1], 1)
    for first in range(0, len(levels), rows):
        some = slice(first, first + rows)
        large |= (np.abs(np.diff(levels[some], axis=1)) > np.sqrt(limit[some, None])).any(axis=0)
    return np.flatnonzero(large)


def _excursions(
    jumps: list[_Jump], error_between: Callable[[int, int], complex], times: Times, usual: float, doubt: float
) -> Iterator[tuple[int, int, bool]]:
    """(start, stop, tied) of one channel's bad samples, among those that are present.

    `error_between` gives the network's word on the channel's own change between any two of them.
    """
    count = len(times)

    def short(start: int, stop: int) -> bool:
        quick = times[stop - 1] - times[start] <= _LONGEST_BURST and stop - start <= _BURST_SHARE * count
        return bool(quick or stop - start <= min(_BRIEF, count // 3))

    def shown(jump: _Jump) -> float:
        """Where a step takes several channels to explain, one channel's residual shows only a part of its jump."""
        return min(abs(jump.error), abs(error_between(jump.frame - 1, jump.frame)))

    def lone_sample(jump: _Jump) -> int | None:
        """The sample before or after the jump, if the jump is gone without it. Noise can hide a spike's other step."""
        if jump.frame in (1, count - 1):
            return 0 if jump.frame == 1 else jump.frame
        if not jump.confirmed:
            return None
        left, frame = min((abs(error_between(at - 1, at + 1)), at) for at in (jump.frame - 1, jump.frame))
        return frame if left < shown(jump) / 2 else None

    # Glitches go first, or the end of one could pair with the start of the next.
    lasting: list[tuple[_Jump, int]] = []  # each run of jumps as one, and the frame in which it ends
    for run in _in_successive_frames(jumps):
        first, last, offsets = run[0], run[-1], np.cumsum([jump.error for jump in run])
        confirmed, tied = any(jump.confirmed for jump in run), all(jump.tied for jump in run)
        noise, peak = CLEAR * (2 * doubt if last.confirmed else 2 * usual), power(offsets).max()
        if len(run) > 1 and _is_back(offsets[-1], peak, noise, _CANCELLED):
            for jump, offset in zip(run[:-1], offsets, strict=False):
                if (confirmed or len(run) <= _BRIEF + 1) and not _is_back(offset, peak, noise, _CANCELLED**3):
                    yield jump.frame, jump.frame + 1, tied
        elif len(run) == 1 and peak < CLEAR * usual and shown(first) < abs(first.error) / 2:
            continue  # neither time nor its own residual bears it out: a change of load has met a wrong line
        elif len(run) == 1 and (frame := lone_sample(first)) is not None:
            yield frame, frame + 1, tied
        else:
            lasting.append((_Jump(first.frame, offsets[-1], confirmed, tied), last.frame))

    while lasting:
        (first, settled), *lasting = lasting
        offset, confirmed = first.error, first.confirmed
        for taken, (jump, end) in enumerate(lasting[:_MOST_LEVELS], 1):
            offset, confirmed = offset + jump.error, confirmed or jump.confirmed
            noise = CLEAR * (doubt * (taken + 1) if jump.confirmed else 2 * usual)
            height = min(abs(first.error), abs(jump.error)) ** 2
            if confirmed and short(first.frame, end) and _is_back(offset, height, noise, _CANCELLED):
                yield first.frame, end, first.tied and jump.tied
                lasting = lasting[taken:]
                break
        else:
            if first.confirmed and settled <= _OPEN_ENDED and short(0, settled):
                yield 0, settled, first.tied
            elif first.confirmed and count - first.frame <= _OPEN_ENDED and short(first.frame, count):
                yield first.frame, count, first.tied


def _in_successive_frames(jumps: list[_Jump]) -> Iterator[list[_Jump]]:
    for _, run in groupby(enumerate(jumps), lambda entry: entry[1].frame - entry[0]):
        yield [jump for _, jump in run]


def _is_back(offset: complex, height: float, noise: float, share: float) -> bool:
    """After an excursion of this height in power, is the channel back at its level?"""
    return bool(abs(offset) ** 2 < max(share * height, min(noise, height / 2)))
