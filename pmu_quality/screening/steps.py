"""How the channels change from frame to frame, and how large such a step usually is. Arrays are [channel, frame].

Whatever is constant or slow drops out of a step: wrong lines and instruments, drift, and a tap once it has moved.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats, Ints
from pmu_quality.estimation.least_squares import StateSolver, StateSpace
from pmu_quality.estimation.masks import positions
from pmu_quality.screening.low_rank import LEAST_FRAMES, SAME_NUMBER, power, sampled_frames, typical_power

FALSE_ALARM_CHANCE = 1e-3  # per stretch of frames, under Gaussian noise
LEAST_REDUNDANCY = 1e-6  # below this, a residual is rounding
_TURNING_CHANNELS = 15  # their median turn survives a few spikes in one frame
_SAMPLED_VALUES, _LEAST_SAMPLED, _MOST_SAMPLED = 400_000, 80, 500  # steps that set the scales, to within 6 to 16 %
_MEDIAN_EFFICIENCY = 0.4  # a median of overlapping steps is worth this share of as many independent powers
_FINEST = 1e-6  # of a channel's magnitude; exports carry no more digits
_ROUNDED_SHARE = 0.05  # a channel that repeats its magnitude this often is visibly rounded
_LEAST_MOVES, _COARSEST = 6, 0.05  # fewer changes, each of more than this share of the magnitude, may all be spikes
_PREDICTION_PULL = 1e-3  # a free step leans this little on being as small as usual
_MANY_BLIND = 0.02  # beyond this share, unknown steps would move the medians
_WEIGHT_ROUNDS, _WEIGHTS_ALIKE = 3, 2.0  # weights within this factor in variance lose next to nothing
_TAIL_BAND = 6.0  # Gaussian noise passes this power once in 400 samples, and twice it once in 160,000
_TAIL_CHANCE = 0.03  # of a false spike in a stretch, where the tail is extrapolated
_HEAVIEST_TAIL = 0.2  # of the samples in one octave of power, at most this share reaches the next: Student's t, 4.6
_FAR_NOISIER = 1000.0  # in variance; one such channel is worth another round
_LEAST_WEIGHT, _MOST_WEIGHT = 1 / 30, 300  # bounds on a channel's noise, as factors on the usual one
_SLOW, _HARDLY_SEEN = 0.5, 0.9  # shares of a channel's steps that touch a gap
_HELD_SHARE = 0.25  # of the channels have a residual in a step that repeats a frame, or lack one in a fresh step
_LIVE_VOLTAGE = 0.5  # p.u.


@dataclass(frozen=True, eq=False)
class Differences:
    """Step k leads from frame k to frame k + 1. A missing sample holds the value before it."""

    levels: Complexes  # the samples, with the common rotation taken out
    blind: Bools  # [channel, step]: a sample is missing on either side

    @classmethod
    def of(cls, values: Complexes, gaps: Bools, size: Floats, is_voltage: Bools) -> Self:
        levels = values * _rotation(values, gaps, size, is_voltage).conj()
        channels, frames = positions(gaps)
        if len(frames):
            begins = np.ones(len(frames), bool)
            begins[1:] = (np.diff(frames) != 1) | (np.diff(channels) != 0)
            run, ends = np.cumsum(begins) - 1, np.roll(begins, -1)
            source = np.where(frames[begins] > 0, frames[begins] - 1, frames[ends] + 1)
            levels[channels, frames] = np.nan_to_num(levels[channels, source[run] % values.shape[1]])
        return cls(levels, gaps[:, 1:] | gaps[:, :-1])

    @property
    def count(self) -> int:
        return int(self.blind.shape[1])

    def at(self, steps: Ints) -> Complexes:
        return np.asarray(self.levels.take(steps + 1, axis=1) - self.levels.take(steps, axis=1))

    def sampled(self) -> Ints:
        return sampled_frames(
            self.count, int(np.clip(_SAMPLED_VALUES // len(self.levels), _LEAST_SAMPLED, _MOST_SAMPLED))
        )


@dataclass(frozen=True, eq=False)
class Weights:
    """A rough noise level for each channel. The tests measure their own scales, so a poor one only dulls them."""

    noise: Floats
    solver: StateSolver

    @classmethod
    def learned(cls, steps: Differences, space: StateSpace, size: Floats, start: Floats) -> tuple[Self, "StepScales"]:
        """Förstner's iteration on the steps, for as long as some channels are clearly noisier than the rest."""
        weights = cls(start, space.solver(start))
        scales = StepScales.measured(steps, weights, size)
        for _ in range(_WEIGHT_ROUNDS):
            checked = weights.solver.redundancy > LEAST_REDUNDANCY
            if not checked.any():
                break
            level = float(np.median(scales.misfit[checked]))
            ratio = np.where(checked, np.minimum(scales.misfit, scales.own) / level, 1)
            if np.quantile(np.abs(np.log(ratio)), 0.9) < np.log(_WEIGHTS_ALIKE) and ratio.max() < _FAR_NOISIER:
                break
            noise = np.clip(weights.noise * np.sqrt(ratio), _LEAST_WEIGHT * start, _MOST_WEIGHT * start)
            weights = cls(noise, space.solver(noise))
            scales = StepScales.measured(steps, weights, size)
        return weights, scales


@dataclass(frozen=True, eq=False)
class StepScales:
    """Mean powers per channel, in units of the weights' noise."""

    own: Floats  # of a step
    misfit: Floats  # of a step's normalized residual
    threshold: float  # times those, for a step that noise does not explain

    @classmethod
    def measured(cls, steps: Differences, weights: Weights, size: Floats) -> Self:
        at, solver = steps.sampled(), weights.solver
        blind, changes = steps.blind[:, at], steps.at(at) / weights.noise[:, None]
        least = (np.maximum(_rounding_steps(steps, at, size), _FINEST * size) / weights.noise) ** 2
        own = power(changes)
        # A channel that is slower than the others has only steps across its gaps.
        own[np.where(blind.mean(axis=1, keepdims=True) > _SLOW, blind & (own == 0), blind)] = np.nan
        own_scale = np.maximum(typical_power(own), least)
        if blind.mean() > _MANY_BLIND:
            residuals = solver.reconciled(changes, blind, _PREDICTION_PULL / own_scale)[0]
        else:
            residuals = solver.residuals(np.where(blind, 0, changes))
        misfit = power(residuals) / solver.redundancy[:, None]
        misfit[blind] = np.nan
        # An export that holds each frame for a while has noise only in the steps that bring a new one.
        held = (misfit > least[:, None]).sum(axis=0) < _HELD_SHARE * (~blind).sum(axis=0)
        fresh = (misfit > _TAIL_BAND * least[:, None]).sum(axis=0) > (1 - _HELD_SHARE) * (~blind).sum(axis=0)
        if held.mean() > _HELD_SHARE and fresh.sum() >= max(LEAST_FRAMES, (~held).sum() / 2):
            own, misfit = own[:, fresh], misfit[:, fresh]
            own_scale = np.maximum(typical_power(own), least)
        misfit_scale = np.maximum(typical_power(misfit), least)
        unknown = (solver.redundancy <= LEAST_REDUNDANCY) | (blind.mean(axis=1) > _HARDLY_SEEN)
        misfit_scale[unknown] = own_scale[unknown]
        # A spike shows in its neighbours' residuals too, and a real event in their steps. Noise alone does both.
        both = np.fmin(own / own_scale[:, None], np.where(unknown[:, None], np.nan, misfit / misfit_scale[:, None]))
        gaussian = gaussian_threshold(steps.blind.size, _MEDIAN_EFFICIENCY * own.shape[1])
        return cls(own_scale, misfit_scale, max(gaussian, _tail_threshold(both, steps.count / len(at))))

    @property
    def pull(self) -> Floats:
        return _PREDICTION_PULL / self.own


def gaussian_threshold(tests: int, degrees_of_freedom: float = np.inf) -> float:
    """A power over its mean that complex Gaussian noise hardly reaches; wider where few frames gave the mean."""
    surprise = float(np.log(tests / FALSE_ALARM_CHANCE))
    return surprise if np.isinf(degrees_of_freedom) else degrees_of_freedom * np.expm1(surprise / degrees_of_freedom)


def _tail_threshold(powers: Floats, unsampled: float) -> float:
    """Extrapolate the tail as a power law, from two octaves that are too low for real spikes to crowd."""
    tail = powers[powers > _TAIL_BAND]
    lower, upper = (int(((tail > edge) & (tail <= 2 * edge)).sum()) for edge in (_TAIL_BAND, 2 * _TAIL_BAND))
    sure = upper - 2 * np.sqrt(upper)  # a handful may be small spikes, or chance
    if sure <= 0:
        return 0.0
    decay = min(sure / max(lower, 1), _HEAVIEST_TAIL)
    return float(2 * _TAIL_BAND * 2 ** (np.log(sure * unsampled / _TAIL_CHANCE) / -np.log(decay)))


def _rounding_steps(steps: Differences, at: Ints, size: Floats) -> Floats:
    """The step in which each channel's magnitude is rounded; 0 where its noise hides that."""
    before, after = (np.abs(steps.levels.take(at + shift, axis=1)) for shift in (0, 1))
    moves = np.abs(after - before)
    rests = moves <= SAME_NUMBER * before
    found = np.zeros(len(moves))
    for channel in np.flatnonzero((rests & ~steps.blind[:, at]).mean(axis=1) > _ROUNDED_SHARE):
        sizes = moves[channel, ~rests[channel]]
        if len(sizes) < _LEAST_MOVES:
            sizes = np.abs(np.diff(np.abs(steps.levels[channel])))
            sizes = sizes[sizes > SAME_NUMBER * before[channel].max()]
        if len(sizes) >= _LEAST_MOVES or (len(sizes) and sizes.min() < _COARSEST * size[channel]):
            found[channel] = np.sort(sizes)[len(sizes) // 4]
    return found


def _rotation(values: Complexes, gaps: Bools, size: Floats, is_voltage: Bools) -> Complexes:
    """A unit phasor per frame, from the median turn of some voltages, or if those are few of the heavy currents too."""
    voltages = np.flatnonzero(is_voltage & (size > _LIVE_VOLTAGE))
    chosen = voltages[np.argsort(np.count_nonzero(gaps[voltages], axis=1), kind="stable")]
    chosen = chosen[: max(len(chosen) // 2, _TURNING_CHANNELS)]
    chosen = np.sort(chosen)[:: max(len(chosen) // _TURNING_CHANNELS, 1)]
    if len(chosen) < 3:
        currents = np.flatnonzero(~is_voltage)
        chosen = np.concatenate([chosen, currents[np.argsort(-size[currents])[: 3 - len(chosen)]]])
    if len(chosen) == 0:
        return np.ones(values.shape[1], complex)
    some = np.where(gaps[chosen], np.nan, values[chosen])
    turns = some[:, 1:] * some[:, :-1].conj()
    rough = np.exp(1j * np.angle(np.nansum(turns * (1 / np.maximum(np.abs(turns), 1e-300)), axis=0)))
    angles = np.sort(np.angle(turns * rough.conj()), axis=0)
    known, frames = np.isfinite(angles).sum(axis=0), np.arange(angles.shape[1])
    middle = np.nan_to_num(angles[(known - 1) // 2, frames] + angles[known // 2, frames]) / 2
    return np.asarray(np.exp(1j * np.cumsum(np.concatenate([[0], np.angle(rough) + middle]))))
