"""The lines that have a voltage and a current at both ends, each as four series of phasors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmu_quality.arrays import Complexes, Floats
from pmu_quality.methods.settings import Settings
from pmu_quality.network.model import Network
from pmu_quality.network.sequence import TO_MODES
from pmu_quality.recording.channel import PHASES, POSITIVE, Channel
from pmu_quality.recording.instruments import (
    REVENUE_CLASS,
    AccuracyClass,
    class_limits,
    loosest_class,
    noise_deviation,
    rms_magnitude,
)
from pmu_quality.recording.recording import Recording

_LEAST_NOISE = 1e-7
# How far a line without given phase matrices may be from the assumed ones, as standard deviations over z1
_UNTRANSPOSED, _ZERO_SEQUENCE, _PHASE = 0.05, 0.5, 0.02


@dataclass(frozen=True, eq=False)
class Sensor:
    """One series of phasors: a channel, or the positive sequence of an instrument's three phases."""

    channel: Channel
    values: Complexes
    noise: float  # of each rectangular part
    accuracy_class: AccuracyClass
    phases: Complexes | None  # [frame, phase] of the whole instrument, where it has all three

    @property
    def limits(self) -> Floats:
        """(ratio, radians)."""
        return np.array(class_limits(self.accuracy_class, self.channel.kind))

    @property
    def spread(self) -> Floats:
        """Standard deviations of errors that lie evenly within the limits."""
        return np.asarray(self.limits / np.sqrt(3))

    @property
    def is_reference(self) -> bool:
        return self.channel.kind == "V" and bool(self.limits[0] <= class_limits(REVENUE_CLASS, "V")[0])


@dataclass(frozen=True, eq=False)
class MeteredLine:
    row: int
    name: str
    case: Floats  # the database's (r, x, b)
    sensors: tuple[Sensor, ...]  # V at the from end, V at the to end, then I likewise
    coupling: (
        tuple[Complexes, Complexes] | None
    )  # with three phases: this one's, or this sequence's, rows of Z − z1 and B − b1
    model_error: float = 0.0  # the standard deviation that unknown coupling adds to ln z

    @cached_property
    def noise(self) -> Floats:
        return np.array([sensor.noise for sensor in self.sensors])

    @cached_property
    def leakage(self) -> Floats:
        """Per sensor, the change that unequal errors of its phases let into the positive sequence from the others."""
        turn, sizes = np.exp(-1j * np.angle(self.sensors[0].values))[:, None], np.zeros(4)
        for index, sensor in enumerate(self.sensors):
            if sensor.phases is not None and sensor.channel.phase == POSITIVE:
                others = np.nanstd(sensor.phases @ TO_MODES[[0, 2]].T * turn, axis=0)
                sizes[index] = np.linalg.norm(others) * np.linalg.norm(sensor.spread) / np.sqrt(3)
        return sizes

    def phasors(self) -> Complexes:
        """[frame, 4] of the frames without a gap or a zero. What other phases or sequences induce is taken out."""
        phasors = np.column_stack([sensor.values for sensor in self.sensors])
        if self.coupling is not None:
            impedance, charging = self.coupling
            v_from, v_to, i_from, i_to = (np.asarray(sensor.phases) for sensor in self.sensors)
            induced = (i_from - i_to) / 2 @ impedance
            phasors[:, 1] += induced
            phasors[:, 2] -= 0.5j * v_from @ charging
            phasors[:, 3] -= 0.5j * (v_to @ charging - self.case[2] * induced)
        return np.asarray(phasors[(np.isfinite(phasors) & (phasors != 0)).all(axis=1)])


def find_sensors(recording: Recording, noise: Floats, settings: Settings, phase: str = POSITIVE) -> list[Sensor]:
    """The instruments that give this phase or sequence. One phase counts only where the other two are there too."""
    column = {channel: index for index, channel in enumerate(recording.channels)}
    floor = noise_deviation(_LEAST_NOISE, rms_magnitude(recording.values))
    noise, present = np.fmax(noise, floor), np.isfinite(recording.values).sum(axis=0) > 0
    sensors = []
    for channel in dict.fromkeys(channel._replace(phase=phase) for channel in recording.channels):
        three = [column.get(channel._replace(phase=name), -1) for name in PHASES]
        phases = recording.values[:, three] if -1 not in three and present[three].all() else None
        own = column.get(channel)
        if own is not None and present[own] and (phase == POSITIVE or phases is not None):
            sensors.append(Sensor(channel, recording.values[:, own], noise[own], settings.classes[own], phases))
        elif phases is not None:
            deviation = float(np.linalg.norm(noise[three]) / 3)
            sensors.append(
                Sensor(channel, phases @ TO_MODES[1], deviation, loosest_class(settings.classes[three]), phases)
            )
    return sensors


def metered_lines(network: Network, sensors: list[Sensor]) -> tuple[list[MeteredLine], dict[int, list[Channel]]]:
    """The lines measured at both ends, and for the row of each other line the channels that it lacks.

    An end takes its own VT, or else the bus's, or else any other at that bus.
    """
    phase = sensors[0].channel.phase if sensors else POSITIVE
    named = {sensor.channel: sensor for sensor in sensors}
    voltages = sorted(
        (sensor for sensor in sensors if sensor.channel.kind == "V"), key=lambda s: not s.channel.on_branch
    )
    at_bus = {sensor.channel.bus: sensor for sensor in voltages}
    keys = zip(*(column.tolist() for column in network.branch_keys(network.lines).values()), strict=True)
    lines, lacking = [], {}
    for row, (one, other, circuit) in zip(network.lines.tolist(), keys, strict=True):
        wanted = [Channel(kind, *ends, circuit, phase) for kind in "VI" for ends in ((one, other), (other, one))]
        found = [named.get(channel) or (at_bus.get(channel.bus) if channel.kind == "V" else None) for channel in wanted]
        if None in found:
            lacking[row] = [channel for channel, sensor in zip(wanted, found, strict=True) if sensor is None]
        else:
            lines.append(_metered_line(network, row, tuple(filter(None, found))))
    return lines, lacking


def _metered_line(network: Network, row: int, sensors: tuple[Sensor, ...]) -> MeteredLine:
    line = MeteredLine(row, network.branch_name(row), network.rxb[row], sensors, None)
    if any(sensor.phases is None for sensor in sensors):
        return line
    phase = sensors[0].channel.phase
    own = TO_MODES[1] if phase == POSITIVE else np.eye(3, dtype=complex)[PHASES.index(phase)]
    impedance = own @ network.phase_impedance[row] - own * network.impedance[row]
    charging = own @ network.phase_charging[row] - own * network.charging[row]
    if network.has_phase_data[row]:
        return replace(line, coupling=(impedance, charging))
    through = (np.asarray(sensors[2].phases) - np.asarray(sensors[3].phases)) @ TO_MODES.T
    zero, positive, negative = rms_magnitude(through)
    doubt = _UNTRANSPOSED * np.hypot(zero, negative) + (phase != POSITIVE) * (_ZERO_SEQUENCE * zero + _PHASE * positive)
    return replace(line, coupling=(impedance, charging), model_error=float(doubt / max(positive, 1e-9)))
