"""The true voltages and phasors of a grid that is switched and whose lines drift."""

from dataclasses import dataclass

import numpy as np

from pmu_quality.arrays import Complexes, Floats, Ints
from pmu_quality.estimation.measurement import Metering
from pmu_quality.network.admittance import terminal_admittance
from pmu_quality.network.model import Network
from pmu_quality.network.power_flow import Schedule, solve_balanced
from pmu_quality.simulation.effects import Effects
from pmu_quality.simulation.instruments import in_states, true_phasors
from pmu_quality.simulation.line_drift import LINE_EFFECTS, ExtraCurrents, draw_line_drift
from pmu_quality.simulation.operating_points import LoadModel, frame_blocks, switched_voltages
from pmu_quality.simulation.switching import Interval, draw_stretches


@dataclass(frozen=True, eq=False)
class TrueGrid:
    network: Network  # with the lines' values as a perfect audit would give them
    voltages: Complexes  # [frame, bus, phase]
    phasors: Complexes  # [frame, channel], as exact instruments would read them
    resistance: Floats | None  # [frame, line], if it moves


def run_grid(
    network: Network,
    schedule: Schedule,
    metering: Metering,
    wrong_rows: Ints,
    load: LoadModel,
    phases: int,
    rotation: Complexes,
    effects: Effects,
    rng: np.random.Generator,
) -> TrueGrid:
    """Every frame is a power flow with its own switching, taps and temperatures, turned by its `rotation`."""
    stretches = draw_stretches(network, schedule, solve_balanced(network, schedule), metering, wrong_rows, effects)
    drift = None
    if any(name in effects for name in LINE_EFFECTS):
        drift = draw_line_drift(network, metering, wrong_rows, lambda: _loading(stretches, load, rng), effects)
    voltages = switched_voltages(stretches, load, phases, rng, drift)
    voltages *= rotation[:, None, None]
    pieces = [true_phasors(stretch.network, metering, voltages[stretch.frames]) for stretch in stretches]
    phasors = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
    if drift is None:
        return TrueGrid(network, voltages, phasors, None)
    reading = in_states(metering, phases).terminal_reading(network)
    for stretch in stretches:
        for block in frame_blocks(stretch, phases):
            extra = ExtraCurrents(stretch.network, phases, drift, block)
            phasors[block] += (reading @ extra.into_terminals(voltages[block].T)).T
    operated, lines = drift.as_operated(network), network.lines
    resistance = None
    if "heating" in effects:
        resistance = operated.rxb[lines, 0] + network.rxb[lines, 0] * drift.warming[lines].T
    return TrueGrid(operated, voltages, phasors, resistance)


def _loading(stretches: list[Interval], load: LoadModel, rng: np.random.Generator) -> Floats:
    """[branch, frame] squared currents before heating, which changes them too little to matter to the temperature."""
    voltages = switched_voltages(stretches, load, 1, rng)[..., 0]
    ends = (terminal_admittance(stretch.network, 1) @ voltages[stretch.frames].T for stretch in stretches)
    return np.concatenate([np.abs(currents[::2] - currents[1::2]) ** 2 / 4 for currents in ends], axis=1)
