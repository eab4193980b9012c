"""Names for corrections that have a familiar shape."""

import numpy as np

from pmu_quality.recording.channel import POSITIVE, Channel

_NEAR_RATIO, _NEAR_DEGREES = 0.025, 4.0
_ROOT_3 = 3**0.5


def likely_cause(channel: Channel, correction: complex) -> str:
    """Empty when the correction looks like nothing in particular."""
    ratio, degrees = abs(correction), float(np.angle(correction, deg=True))

    def ratio_is(*values: float) -> bool:
        return any(abs(ratio / value - 1) < _NEAR_RATIO for value in values)

    def angle_is(value: float) -> bool:
        return abs(abs(degrees) - value) < _NEAR_DEGREES

    causes = []
    if angle_is(180):
        causes.append("reversed polarity")
    elif angle_is(120):
        causes.append("swapped phases")
    elif angle_is(60):
        causes.append("swapped phases with reversed polarity")
    if ratio_is(_ROOT_3, 1 / _ROOT_3):
        delta = "a delta connection" if angle_is(30) else "line-to-line and line-to-neutral values mixed up"
        causes.append(f"a factor of √3: {delta}")
    elif ratio_is(2**0.5, 2**-0.5):
        causes.append("a wrong ratio, or peak and RMS values mixed up")
    elif channel.phase == POSITIVE and ratio_is(1.5, 3):
        causes.append(f"a wrong ratio, or one phase {'missing' if ratio < 2 else 'reversed'}")
    elif channel.phase == POSITIVE and ratio > 12 and not (angle_is(0) or angle_is(180)):
        causes = ["two swapped phases, so that it reads the negative sequence"]
    elif abs(np.log(ratio)) > 0.08 and (causes or angle_is(0)):
        causes.append("a wrong ratio")
    return " and ".join(causes)


def clock_cause(bus: int, radians: float) -> str:
    microseconds = abs(radians) / (2 * np.pi) * 1e6
    return (
        f"a clock error, which turns all the angles of the PMU at bus {bus} by {np.rad2deg(radians):+.2f}° "
        f"({microseconds / 60:.0f} µs at 60 Hz, {microseconds / 50:.0f} µs at 50 Hz)"
    )
