"""Where the case explains the readings to within their noise, the residuals alone find the spikes.

That is the plain largest normalized residual test. It needs no patterns, which are most of the cost of screening.
Arrays are [channel, frame].
"""

from typing import NamedTuple

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats, Ints
from pmu_quality.estimation.least_squares import StateSpace
from pmu_quality.recording.instruments import noise_deviation, rms_magnitude
from pmu_quality.screening.background import LEAST_NOISE, USUAL_NOISE, Background, few_frames_background, reconciled
from pmu_quality.screening.low_rank import power, typical_power, wild_magnitudes
from pmu_quality.screening.spikes import MOST_ROUNDS, TIE, spike_threshold, stands_alone

_LEAST_FRAMES = 60
_MOST_SPOILED = 0.25  # share of frames; more is a fault that lasts, not spikes
_LEAST_REDUNDANCY = 1e-4


class Spikes(NamedTuple):
    noise: Floats  # per channel, in p.u.
    found: Bools
    tied: Bools  # those found that could be another's fault


def spikes_if_case_fits(
    values: Complexes, gaps: Bools, carrier: Complexes, space: StateSpace, stated: float | None
) -> Spikes | None:
    """None unless the residuals are plain noise. Where that is not stated, one level must suit all the channels."""
    if values.shape[1] < _LEAST_FRAMES:
        return None
    size = np.abs(values)
    wild = wild_magnitudes(size / noise_deviation(USUAL_NOISE, np.median(size[:, ::7], axis=1))[:, None], gaps)
    noise = noise_deviation(stated or USUAL_NOISE, rms_magnitude(np.where(gaps | wild, np.nan, size).T))
    background = few_frames_background(values, gaps, space, noise, learn=False)
    redundancy = background.solver.redundancy
    if not (checked := redundancy > _LEAST_REDUNDANCY).any():
        return None
    readings = values / noise[:, None]
    residuals = reconciled(readings, gaps, background)[0]
    normalized = np.where(gaps, np.nan, power(residuals))[checked] / redundancy[checked, None]
    variance = typical_power(normalized) / 2
    level = 1.0 if stated else max(float(np.median(variance)), (LEAST_NOISE / USUAL_NOISE) ** 2)
    chance = np.exp(0.1 + 7 / np.sqrt((~gaps[checked]).sum(axis=1)))
    noisier = variance > level * chance
    # Stated noise follows the magnitudes of a whole recording, so in one block it may well seem too low.
    if (
        _lasts(residuals[np.flatnonzero(checked)[noisier]])
        if stated
        else (noisier | (variance < level / chance**2)).any()
    ):
        return None
    threshold = np.full(len(values), spike_threshold(values.size))
    threshold[checked] *= np.maximum(variance / level, 1)
    spoiled = np.flatnonzero((normalized > level * threshold[checked, None]).any(axis=0))
    if len(spoiled) > _MOST_SPOILED * values.shape[1]:
        return None
    if level != 1:
        noise = noise * np.sqrt(level)
        readings, background = values / noise[:, None], few_frames_background(values, gaps, space, noise, learn=False)
    found, tied = _largest_residuals(readings, gaps, carrier, background, threshold, spoiled)
    return Spikes(noise, found | (stands_alone(wild) & ~checked[:, None] & ~found.any(axis=0)), tied)


def _lasts(residuals: Complexes) -> bool:
    """Some channel's residual keeps its direction from frame to frame, as an error of the case does."""
    directions = residuals / np.maximum(np.abs(residuals), 1e-300)
    return bool((np.abs((directions[:, 1:] * directions[:, :-1].conj()).mean(axis=1)) > 0.35).any())


def _largest_residuals(
    readings: Complexes, gaps: Bools, carrier: Complexes, background: Background, threshold: Floats, frames: Ints
) -> tuple[Bools, Bools]:
    spikes, tied = np.zeros(readings.shape, bool), np.zeros(readings.shape, bool)
    redundancy = background.solver.redundancy[:, None]
    for _ in range(MOST_ROUNDS if len(frames) else 0):
        free = gaps[:, frames] | spikes[:, frames]
        errors = reconciled(readings[:, frames], free, background)[0] / redundancy
        score = np.where(free | (redundancy <= _LEAST_REDUNDANCY / 100), 0, power(errors) * redundancy)
        # The network often cannot choose among a few channels. The one at fault also jumps in time.
        hit = (score > threshold[:, None]).any(axis=0)
        channels, places = np.nonzero(hit & (score > 0.9 * score.max(axis=0) - TIE))
        if len(channels) == 0:
            break
        total = score[channels, places] + _jump_evidence(
            np.where(gaps[channels], np.nan, readings[channels]) * carrier.conj(),
            frames[places],
            errors[channels, places] * carrier[frames[places]].conj(),
            redundancy[channels, 0],
        )
        best = np.full(len(frames), -np.inf)
        np.maximum.at(best, places, total)
        chosen = total >= best[places] - TIE
        channels, places = channels[chosen], places[chosen]
        spikes[channels, frames[places]] = True
        tied[channels, frames[places]] = np.bincount(places)[places] > 1
        frames = frames[np.unique(places)]
    return spikes, tied


def _jump_evidence(series: Complexes, frames: Ints, errors: Complexes, redundancy: Floats) -> Floats:
    """The chi-square that each error would take out of its sample's jump from the neighbouring ones."""
    padded = np.pad(series, ((0, 0), (1, 1)), mode="reflect")
    jumps = series - (padded[:, :-2] + padded[:, 2:]) / 2
    own, usual = jumps[np.arange(len(frames)), frames], typical_power(power(jumps)) / 2 + 1
    return np.asarray(np.nan_to_num(power(own) / usual - power(own - errors) / (usual + 1 / redundancy)))
