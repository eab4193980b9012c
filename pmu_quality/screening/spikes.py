"""The largest normalized residual test, on what is left of each frame once the constant errors are out."""

from dataclasses import replace

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats
from pmu_quality.estimation.least_squares import StateSpace
from pmu_quality.screening.background import Background, few_frames_background, reconciled
from pmu_quality.screening.low_rank import foremost, power, typical_power

FALSE_ALARM_CHANCE = 1e-3  # per stretch of frames
MOST_ROUNDS = 20
_FIRST_LOOK = 20.0  # times the usual noise
TIE = 6.0  # in chi-square
_LEAST_REDUNDANCY = 1e-6


def gross_residuals(values: Complexes, gaps: Bools, carrier: Complexes, space: StateSpace, noise: Floats) -> Bools:
    """A first look, before any pattern is learned that a large spike could hide in."""
    background = few_frames_background(values, gaps, space, _FIRST_LOOK * noise, learn=False)
    steady = np.where(gaps, 0, values * carrier.conj()).sum(axis=1) / np.maximum((~gaps).sum(axis=1), 1)
    departures = (values - np.outer(steady, carrier)) / background.noise[:, None]
    misfit = np.where(gaps, np.nan, power(reconciled(departures, gaps, background)[0]))
    normalized = np.nan_to_num(misfit) / np.maximum(background.solver.redundancy, _LEAST_REDUNDANCY)[:, None]
    unusual = misfit > 40 * typical_power(misfit)[:, None]
    return np.asarray(unusual & (normalized > 10) & (normalized > 0.9 * normalized.max(axis=0)))


def find_spikes(
    values: Complexes, gaps: Bools, candidates: Bools, hidden: Bools, background: Background
) -> tuple[Bools, Bools]:
    """[channel, frame] masks of the bad samples, and of those among them that could be another's fault.

    Two witnesses speak on each sample: the network, through its residual, and the patterns, through its departure
    from them. A real event departs from the patterns but obeys the network, so the two must agree.
    `candidates` are far from the patterns; `hidden` samples were kept out of the background.
    """
    departures = np.where(gaps, 0, (values - background.fit) / background.noise[:, None])
    # Gaps and spikes bend their own frame's fit, so the network alone sets the values that replace them.
    by_network_alone = replace(background, wander=np.maximum(background.wander, 1e4))
    residuals = reconciled(departures, gaps, by_network_alone)[0]
    redundancy = background.solver.redundancy[:, None]
    threshold = spike_threshold(values.size, background.degrees_of_freedom)
    has_patterns = bool(np.isfinite(background.degrees_of_freedom))
    network_variance = 1 / redundancy
    if has_patterns:  # where residuals are larger than the noise explains, judge by those
        seen = typical_power(np.where(gaps, np.nan, power(residuals)))[:, None] / 2
        network_variance = np.maximum(seen, redundancy) / redundancy**2
    # Both witnesses hear the sample's own noise, of variance 1; only the rest of their doubt is independent.
    network_doubt, pattern_doubt = network_variance - 0.95, background.wander[:, None] - 0.95
    network_share = pattern_doubt / (network_doubt + pattern_doubt)
    variance = 1 + network_share * network_doubt
    extrapolation = np.maximum(1 - background.frame_leverage, 0.02)
    alone = stands_alone(candidates)

    spikes, tied = np.zeros(values.shape, bool), np.zeros(values.shape, bool)
    frames = np.arange(values.shape[1])
    for _ in range(MOST_ROUNDS):
        by_network, by_patterns = residuals / redundancy, departures[:, frames]
        score = power(network_share * by_network + (1 - network_share) * by_patterns) / variance
        score *= np.where(hidden[:, frames], extrapolation[frames], 1)
        slack = np.maximum(power(by_patterns) / 4, power(by_network) / 2)  # the patterns absorb part of a spike
        agreed = power(by_network - by_patterns) < 25 * (network_doubt + pattern_doubt + 2) + slack
        confirmed = (power(by_network) > threshold / 3 * network_variance) & (redundancy > _LEAST_REDUNDANCY)
        score[~(agreed & (confirmed | alone[:, frames])) | (gaps | spikes)[:, frames]] = 0
        worst = score.max(axis=0)
        hit = worst > threshold
        if not hit.any():
            break
        found = (score >= worst - TIE) & hit
        if has_patterns:
            found &= hidden[:, frames] | foremost(score * found, hidden[:, frames], axis=1)
        frames, found = frames[found.any(axis=0)], found[:, found.any(axis=0)]
        if frames.size == 0:
            break
        spikes[:, frames] |= found
        alone[:, frames] = False  # the spike just found accounts for the frame's other departures
        tied[:, frames] |= found & (found.sum(axis=0) > 1)
        residuals = reconciled(departures[:, frames], (gaps | spikes)[:, frames], by_network_alone)[0]
    return spikes, tied


def spike_threshold(tests: int, degrees_of_freedom: float = np.inf) -> float:
    """Chi-square with two degrees of freedom, widened to F where the noise was learned from few frames."""
    surprise = np.log(tests / FALSE_ALARM_CHANCE)
    if np.isinf(degrees_of_freedom):
        return float(2 * surprise)
    return float(2 * degrees_of_freedom * np.expm1(surprise / degrees_of_freedom))


def stands_alone(candidates: Bools) -> Bools:
    """Where the network cannot speak, only one frame's jump in a channel or two is taken for a spike."""
    neighbours = np.zeros_like(candidates)
    neighbours[:, 1:] |= candidates[:, :-1]
    neighbours[:, :-1] |= candidates[:, 1:]
    return np.asarray(candidates & ~neighbours & (candidates.sum(axis=0) <= 2))
