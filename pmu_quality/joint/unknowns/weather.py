"""Smooth functions of time, for whatever follows the weather."""

import numpy as np

from pmu_quality.arrays import Floats
from pmu_quality.screening.timeline import Timeline

HOUR = 3600.0
_DAY = 24 * HOUR
_SHORTEST_SPAN = HOUR / 3  # in less than this, neither the air nor a conductor changes its temperature much
_KNOTS = 64
_LEAST_AMPLITUDE = 0.005


def feels_weather(timeline: Timeline) -> bool:
    return bool(timeline.seconds[-1] >= _SHORTEST_SPAN and len(timeline) > 2)


def weather_courses(timeline: Timeline, correlation_time: float = 4 * HOUR, most: int = 8) -> Floats:
    """[function, slice], each of mean zero: the Karhunen-Loève basis of a smooth process of variance 1.

    Over several days the process is slower, and repeats itself daily.
    """
    if not feels_weather(timeline):
        return np.zeros((0, len(timeline)))
    seconds, share = timeline.seconds, timeline.frames / timeline.frames.sum()
    several_days = seconds[-1] > 1.5 * _DAY
    length = max(correlation_time, seconds[-1] / 3) if several_days else correlation_time
    knots = np.linspace(seconds[0], seconds[-1], _KNOTS)

    def kernel(times: Floats) -> Floats:
        return np.asarray(np.exp(-(((times[:, None] - knots) / length) ** 2) / 2))

    sizes, directions = np.linalg.eigh(kernel(knots))
    kept = sizes > 1e-10 * sizes[-1]
    features = kernel(seconds) @ (directions[:, kept] / np.sqrt(sizes[kept]))
    if several_days:
        daily = np.exp(2j * np.pi * seconds[:, None] / _DAY * [1, 2]) * [1, 0.3]
        features = np.hstack([features, daily.real, daily.imag])
    features -= share @ features
    shapes, amplitudes, _ = np.linalg.svd(features * np.sqrt(share)[:, None], full_matrices=False)
    count = min(int((amplitudes > _LEAST_AMPLITUDE).sum()), most + 2 * several_days)
    # Real weather is rougher than a Gaussian kernel, so the later functions keep more weight than it gives them.
    amplitudes = np.maximum(amplitudes[:count], amplitudes[0] / np.arange(1, count + 1) ** 2)
    return np.asarray((shapes[:, :count] * amplitudes).T / np.sqrt(share))
