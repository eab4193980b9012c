"""Tap changes, outages and a switched capacitor, which cut a recording into stretches with a network each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from pmu_quality.arrays import Ints
from pmu_quality.errors import InfeasibleError
from pmu_quality.estimation.measurement import Metering
from pmu_quality.network.admittance import bus_admittance, terminal_admittance
from pmu_quality.network.model import Network
from pmu_quality.network.power_flow import OperatingPoint, Schedule, solve_balanced
from pmu_quality.simulation.effects import Effects, PlantedEvent

TAP_STEP = 0.00625
_MOVING_TAPS, _OUTAGES, _MOST_OUTAGES_TRIED = 3, 2, 30
_OUTAGE_SHARE = 7 / 24
_LARGEST_VOLTAGE_CHANGE = 0.04  # p.u.: no operator would take a line out that moves a voltage further
_LEAST_CURRENT = 0.05  # p.u.


@dataclass(frozen=True, eq=False)
class Interval:
    """Frames in which nothing is switched."""

    frames: slice
    network: Network
    point: OperatingPoint


_Change = tuple[slice, Callable[[Network], Network]]


def draw_stretches(
    network: Network, schedule: Schedule, point: OperatingPoint, metering: Metering, spared: Ints, effects: Effects
) -> list[Interval]:
    """Only what a channel measures is switched, and no `spared` line. The events go into `effects`."""
    measured = np.setdiff1d(metering.branch[metering.is_flow], spared)
    changes = [
        *_tap_changes(network, measured, effects),
        *_outages(network, schedule, point, measured, effects),
        *_capacitor(network, point, metering, effects),
    ]
    cuts = sorted({0, effects.frames, *(edge for frames, _ in changes for edge in (frames.start, frames.stop))})
    stretches = []
    for first, stop in pairwise(cuts):
        switched = network
        for frames, change in changes:
            switched = change(switched) if frames.start <= first < frames.stop else switched
        solved = point if switched is network else solve_balanced(switched, replace(schedule, start=point.voltages))
        stretches.append(Interval(slice(first, stop), switched, solved))
    return stretches


def largest_shunt(network: Network) -> float:
    """In p.u., so that a shunt sized for a transmission grid does not overwhelm a feeder."""
    return float(0.05 * np.abs(network.load).sum())


def _tap_changes(network: Network, measured: Ints, effects: Effects) -> list[_Change]:
    """Each tap takes two steps away from the case's ratio, and two steps back."""
    candidates = measured[(network.is_transformer & network.in_service)[measured]]
    changes: list[_Change] = []
    for row in effects.places("taps", candidates, _MOVING_TAPS, "a transformer with a CT"):
        rng = effects.streams["taps"]
        step, outer = rng.choice([-TAP_STEP, TAP_STEP]), effects.episode("taps", rng.uniform(0.5, 0.7))
        later, sooner = np.ceil(rng.uniform(0.1, 0.35, 2) * (outer.stop - outer.start)).astype(int).tolist()
        for frames in (outer, slice(outer.start + later, outer.stop - sooner)):
            changes.append((frames, partial(_with_tap_moved, row=row, step=step)))
            _note(effects, frames, "tap", network.branch_name(row), step, -step)
    return changes


def _outages(
    network: Network, schedule: Schedule, point: OperatingPoint, measured: Ints, effects: Effects
) -> list[_Change]:
    if "outages" not in effects:
        return []
    needs = "a loaded line with a CT that the network can do without"
    current = np.abs(terminal_admittance(network, 1) @ point.voltages)[::2]
    candidates = np.intersect1d(measured, network.lines[current[network.lines] > _LEAST_CURRENT])
    rows: list[int] = []
    for row in effects.places("outages", candidates, _MOST_OUTAGES_TRIED, needs):
        if len(rows) < _OUTAGES and _is_secure(network.with_status(np.array([*rows, row]), False), schedule, point):
            rows.append(row)
    if not rows:
        effects.cannot_happen("outages", needs)
    changes: list[_Change] = []
    for row in rows:
        frames = effects.episode("outages", _OUTAGE_SHARE)
        changes.append((frames, partial(Network.with_status, rows=np.array([row]), in_service=False)))
        _note(effects, frames, "status", network.branch_name(row), 0, 1)
    return changes


def _is_secure(network: Network, schedule: Schedule, before: OperatingPoint) -> bool:
    try:
        after = solve_balanced(network, replace(schedule, start=before.voltages))
    except InfeasibleError:
        return False
    change = np.abs(np.abs(after.voltages) - np.abs(before.voltages)).max()
    return bool(after.island.max() == before.island.max() and change < _LARGEST_VOLTAGE_CHANGE)


def _capacitor(network: Network, point: OperatingPoint, metering: Metering, effects: Effects) -> list[_Change]:
    """At a bus without load if there is one, since elsewhere it looks like a change of load."""
    buses = np.intersect1d(metering.bus, np.flatnonzero(point.live & ~network.has_generator))
    unloaded = buses[network.load[buses] == 0]
    changes: list[_Change] = []
    for bus in effects.places("capacitor", unloaded if len(unloaded) else buses, 1, "a PMU at a bus with no generator"):
        size = min(0.01 * abs(bus_admittance(network, 1)[bus, bus]), 0.3, largest_shunt(network))
        frames, mvar = effects.episode("capacitor", 0.4), size * network.base_mva
        changes.append((frames, partial(_with_capacitor, bus=bus, size=size)))
        _note(effects, frames, "shunt", str(network.bus_numbers[bus]), mvar, -mvar)
    return changes


def _note(effects: Effects, frames: slice, kind: str, item: str, at_start: float, at_end: float) -> None:
    effects.events.extend(
        [PlantedEvent(frames.start, kind, item, at_start), PlantedEvent(frames.stop, kind, item, at_end)]
    )


def _with_tap_moved(network: Network, row: int, step: float) -> Network:
    tap = network.tap.copy()
    tap[row] *= 1 + step / abs(tap[row])
    return replace(network, tap=tap)


def _with_capacitor(network: Network, bus: int, size: float) -> Network:
    shunt = network.bus_shunt.copy()
    shunt[bus] += 1j * size
    return replace(network, bus_shunt=shunt)
