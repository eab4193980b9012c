"""Magnitudes that a historian has thinned: it keeps a few samples, and draws straight lines between them."""

from dataclasses import replace

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats, Times
from pmu_quality.screening.low_rank import SAME_NUMBER, typical_power
from pmu_quality.screening.timeline import Timeline

_LEAST_FRAMES, _MOST_FRAMES = 60, 600
_STRAIGHT = 0.05  # of the angle's usual bend; noise is as large in the magnitude, and is below this once in 20 frames
_LEAST_SHARE = 0.05  # of the frames; noise lies straight for three in a row in 0.01 %, rounded noise in under 1 %
_PLAIN_SHARE = 0.3  # a smooth load stays below this; once one channel passes it, a historian is at work
_CORNER = 3.0  # times the limit for straight; a smooth curve has no corners
_KNOT = 0.2  # of the noise; a larger bend marks a sample that was stored
_LONG_RUN = 4.0  # slices; over a shorter run the magnitude has often leapt far beyond the dead band


def thinned_channels(levels: Complexes, gaps: Bools, times: Times) -> Bools:
    """Per channel of [channel, frame] samples without their common rotation: is its magnitude piecewise straight?

    The angle is the yardstick: historians seldom thin it, since it turns all the time.
    """
    if len(times) < _LEAST_FRAMES:
        return np.zeros(len(levels), bool)
    levels = np.where(gaps[:, :_MOST_FRAMES], np.nan, levels[:, :_MOST_FRAMES])
    spans: Floats = np.diff(times[:_MOST_FRAMES]) / np.median(np.diff(times[:_MOST_FRAMES]))
    size = np.abs(levels)
    slopes = np.diff(size, axis=1) / spans
    bends = np.abs(np.diff(slopes, axis=1))
    turns = np.diff(np.angle(levels[:, 1:] * levels[:, :-1].conj()) / spans, axis=1) * size[:, 1:-1]
    limit = _STRAIGHT * np.sqrt(typical_power(turns**2))[:, None]
    straight = (bends < limit) & (np.abs(slopes[:, 1:]) > SAME_NUMBER * size[:, 2:])  # rounding makes level stretches
    lines = straight[:, :-2] & straight[:, 1:-1] & straight[:, 2:]
    corners = (bends[:, 3:] > _CORNER * limit) & lines[:, :-1]
    share = np.where(corners.sum(axis=1) >= 2, lines.mean(axis=1), 0)
    return np.asarray((share > _LEAST_SHARE) & (share.max() > _PLAIN_SHARE))


def with_thinning_noise(timeline: Timeline, thinned: Bools, is_voltage: Bools) -> Timeline:
    """Between two stored samples a magnitude is off by a part of the dead band, and averaging does not lessen that."""
    noise, present = timeline.noise, timeline.present
    slopes = np.diff(np.abs(timeline.values), axis=1) * (present[:, 1:] & present[:, :-1])
    knots = 1 + (np.abs(np.diff(slopes, axis=1)) > _KNOT * noise[:, None]).sum(axis=1)
    runs, rises = present.sum(axis=1) / knots, np.abs(slopes).sum(axis=1) / knots
    floor = np.zeros(len(noise))
    for kind in (is_voltage, ~is_voltage):
        if (long := thinned & kind & (runs > _LONG_RUN)).any():
            own = kind & (thinned | (runs > _LONG_RUN))
            # The whole band, since what is lost follows the load, and so falls on the very columns that are fitted.
            floor[own] = np.median(rises[long]) * np.sqrt(np.maximum(runs[own] - 1, 0) * timeline.frames.mean())
    sums = timeline.noise_sums.copy()
    sums[1:] = np.maximum(sums[1:], sums[0] * floor**2)
    return replace(timeline, noise_sums=sums)
