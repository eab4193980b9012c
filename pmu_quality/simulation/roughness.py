"""Noise as real PMUs have it, and what a historian keeps of their magnitudes. Values are [frame, channel]."""

import numpy as np

from pmu_quality.arrays import Bools, Complexes
from pmu_quality.recording.instruments import noise_deviation, rms_magnitude

_MEMORY = 0.5  # the correlation of one frame's noise with the next one's
_DEGREES_OF_FREEDOM = 5
_ANGLE_STEP = 1e-4  # radians, as in the integer format of IEEE C37.118
_VOLTAGE_BAND, _CURRENT_BAND = 0.001, 0.005


def with_rough_noise(values: Complexes, noise: float, rng: np.random.Generator) -> Complexes:
    """Coloured, heavy-tailed noise at half to twice the level for each channel, and then 16-bit steps."""
    deviation = noise_deviation(noise, rms_magnitude(values)) * 2 ** rng.uniform(-1, 1, values.shape[1])
    draws = rng.standard_t(_DEGREES_OF_FREEDOM, (len(values), 2 * values.shape[1])).view(complex)
    draws *= deviation * np.sqrt(1 - 2 / _DEGREES_OF_FREEDOM)
    for frame in range(1, len(draws)):
        draws[frame] = _MEMORY * draws[frame - 1] + np.sqrt(1 - _MEMORY**2) * draws[frame]
    draws += values
    magnitude = np.abs(draws)
    step = 2 * np.maximum(magnitude.max(axis=0), 1) / 2**16
    angle = np.round(np.angle(draws) / _ANGLE_STEP) * _ANGLE_STEP
    return np.asarray(np.round(magnitude / step) * step * np.exp(1j * angle))


def thinned(values: Complexes, is_voltage: Bools) -> Complexes:
    """A magnitude is stored when it leaves the dead band, along with the one before; straight lines fill the rest."""
    magnitude, band = np.abs(values), np.where(is_voltage, _VOLTAGE_BAND, _CURRENT_BAND)
    stored, last = np.zeros(values.shape, bool), magnitude[0]
    for frame in range(1, len(values)):
        moved = np.abs(magnitude[frame] - last) > band
        stored[frame - 1 : frame + 1, moved] = True
        last = np.where(moved, magnitude[frame], last)
    stored[[0, -1]] = True
    frames = np.arange(len(values))
    for column, kept in enumerate(stored.T):
        magnitude[:, column] = np.interp(frames, frames[kept], magnitude[kept, column])
    return np.asarray(magnitude * np.exp(1j * np.angle(values)))
