"""Accuracy classes of instrument transformers, and the meaning of a noise level."""

import numpy as np

from pmu_quality.arrays import Complexes, Floats
from pmu_quality.errors import InputError

DEFAULT_CLASS = 0.6
REVENUE_CLASS = 0.15
LEAST_NOISE_MAGNITUDE = 0.1

# class: limits on (ratio, VT angle, CT angle), as a fraction and in radians
_LIMITS = {
    0.0: (0.0, 0.0, 0.0),
    0.15: (0.0015, 0.002, 0.002),
    0.3: (0.003, 0.003, 0.0045),
    0.6: (0.006, 0.006, 0.009),
    1.2: (0.012, 0.012, 0.018),
}


def checked_class(accuracy_class: float) -> float:
    if accuracy_class not in _LIMITS:
        raise InputError(f"there is no instrument class {accuracy_class}. Use 0 (exact), 0.15, 0.3, 0.6 or 1.2.")
    return float(accuracy_class)


def class_limits(accuracy_class: float, kind: str) -> tuple[float, float]:
    """The largest ratio error (a fraction) and angle error (radians) of a "V" or "I" instrument in this class."""
    ratio, vt_angle, ct_angle = _LIMITS[checked_class(accuracy_class)]
    return ratio, vt_angle if kind == "V" else ct_angle


def rms_magnitude(values: Complexes) -> Floats:
    """Per channel of [frame, channel] values, over the samples that are present; 0 where there are none."""
    power = values.real**2 + values.imag**2
    return np.asarray(np.sqrt(np.nansum(power, axis=0) / np.maximum(np.isfinite(power).sum(axis=0), 1)))


def noise_deviation(noise: float, magnitude: Floats) -> Floats:
    """Standard deviation of each rectangular part, in p.u., for a `--noise` level and RMS magnitudes."""
    return noise * np.maximum(magnitude, LEAST_NOISE_MAGNITUDE)
