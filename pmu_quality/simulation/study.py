"""A study: a database, a recording of a network that differs from it, and the truth."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pmu_quality.arrays import Case, Complexes, Floats, Ints
from pmu_quality.errors import InputError
from pmu_quality.estimation.measurement import Metering, pmu_channels
from pmu_quality.findings import OK, WRONG, line_phase_table
from pmu_quality.network.admittance import terminal_admittance
from pmu_quality.network.case import checked_case
from pmu_quality.network.model import Network
from pmu_quality.network.phase_table import with_phase_table
from pmu_quality.network.power_flow import Schedule, solve_balanced
from pmu_quality.recording.channel import POSITIVE, Channel
from pmu_quality.recording.instruments import DEFAULT_CLASS, REVENUE_CLASS, checked_class
from pmu_quality.recording.recording import Recording
from pmu_quality.simulation import line_faults
from pmu_quality.simulation.channels import (
    as_channels,
    in_components,
    line_end_channels,
    lines_at_level,
    with_injections,
)
from pmu_quality.simulation.checks import check_options, check_size, checked_load_scale
from pmu_quality.simulation.instruments import ChannelErrors, Instruments, true_phasors
from pmu_quality.simulation.operating_points import LoadModel, common_rotation, true_voltages
from pmu_quality.simulation.sample_faults import SampleFaults, pick_strong

START = np.datetime64("2026-01-01T00:00:00", "us")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What an audit is given (`case`, `recording`, `lines_abc`), and what it should find."""

    case: Case
    recording: Recording
    lines_abc: pd.DataFrame | None  # the database's phase matrices
    true_lines: pd.DataFrame
    true_channels: pd.DataFrame
    true_bad_data: pd.DataFrame
    true_lines_abc: pd.DataFrame | None
    true_voltages: Complexes  # [frame, bus], or [frame, bus, phase]


def simulate(
    case: Case,
    *,
    frames: int = 120,
    seed: int = 0,
    phases: int = 1,
    components: str = "abc",
    pmus: Iterable[int] | None = None,
    channels: Iterable[str | Channel] | None = None,
    kv: float | None = None,
    injections: bool = False,
    noise: float = 3e-4,
    instrument_class: float = DEFAULT_CLASS,
    references: Iterable[str | Channel] = (),
    wrong_lines: int | line_faults.LineErrors = 0,
    line_error: str = "x",
    line_spread: float = 0.0,
    wrong_channels: int | ChannelErrors = 0,
    spikes: int = 0,
    gaps: float = 0.0,
    dropouts: int = 0,
    dead_channels: int = 0,
    load_variation: float = 0.1,
    load_patterns: int = 4,
    independent_load: float = 0.0,
    independent_voltage: float = 0.0,
    load_scale: ArrayLike | None = None,
    unbalance: float = 0.05,
    untransposed: float = 0.0,
    lines_abc: pd.DataFrame | None = None,
    z0_ratio: float = 3.0,
    b0_ratio: float = 1 / 3,
    rate: float = 1.0,
    frequency_offset: float = 0.008,
) -> Study:
    """Record a network that differs from `case` by the chosen faults. The same seed gives the same study.

    The case stays as it is and plays the database; the errors go into the simulated network.
    `wrong_lines` is a count, or true / database factors such as {"30-38": {"x": 1.2}}; `wrong_channels` is a count,
    or true corrections such as {"V:30:pos": {"ratio": 1.03}}. docs/simulation.md describes every option.
    """
    check_options(locals())
    # One stream for each kind of draw, so that adding a fault leaves the load and the noise as they were.
    tower_rng, line_rng, load_rng, turn_rng, class_rng, noise_rng, sample_rng = np.random.default_rng(seed).spawn(7)
    case = checked_case(case)
    database = Network.from_case(case, z0_ratio=z0_ratio, b0_ratio=b0_ratio)
    if lines_abc is not None:
        database = with_phase_table(database, lines_abc)
    database = line_faults.with_untransposed(database, untransposed, tower_rng)

    chosen = _chosen_channels(case, database, pmus, channels, kv)
    if not chosen:
        raise InputError("the study would have no channel. Give at least one PMU or channel.")
    chosen = with_injections(chosen) if injections else chosen
    metering = Metering.locate(
        database, in_components(chosen, components) if phases == 3 else chosen, "the channel list"
    )
    phases = max(phases, metering.phases)
    classes = _classes(metering.channels, instrument_class, as_channels(references))
    check_size(frames, database.bus_count * phases + 2 * len(metering))

    schedule = Schedule.from_case(case, database)
    if not isinstance(wrong_lines, Mapping):
        rows = _pick_lines(database, schedule, metering, wrong_lines, line_rng)
        wrong_lines = line_faults.draw_line_errors(database, rows, line_error, line_rng)
    truth, wrong_rows = line_faults.with_line_errors(database, wrong_lines)
    truth = line_faults.with_spread(truth, line_spread, tower_rng) if line_spread else truth

    scale = checked_load_scale(load_scale, frames, database.bus_count)
    load = LoadModel(load_variation, load_patterns, independent_load, unbalance, scale, independent_voltage)
    voltages = true_voltages(truth, solve_balanced(truth, schedule), load, frames, phases, load_rng)
    voltages *= common_rotation(turn_rng, frames, rate, frequency_offset)[:, None, None]

    values = true_phasors(truth, metering, voltages)
    instruments = _instruments(metering.channels, classes, np.abs(values[0]), wrong_channels, class_rng)
    values = instruments.read(values, noise, noise_rng)
    faults = SampleFaults(spikes, gaps, dropouts, dead_channels)
    values, bad_frames, bad_columns = faults.apply(values, metering.channels, sample_rng)
    times = START + np.round(np.arange(frames) * 1e6 / rate).astype("timedelta64[us]")
    recording = Recording(times, metering.channels, values)
    return Study(
        case=case,
        recording=recording,
        lines_abc=_phase_matrices(database) if phases == 3 or lines_abc is not None else None,
        true_lines=_true_lines(truth, wrong_rows),
        true_channels=instruments.table(),
        true_bad_data=_true_bad_data(recording, bad_frames, bad_columns),
        true_lines_abc=_phase_matrices(truth) if metering.phases == 3 else None,
        true_voltages=voltages if phases == 3 else voltages[..., 0],
    )


def _chosen_channels(
    case: Case, network: Network, pmus: Iterable[int] | None, names: Iterable[str | Channel] | None, kv: float | None
) -> list[Channel]:
    if names is not None:
        return as_channels(names)
    if pmus is None and kv is None:
        from pmu_quality.placement.planner import place  # Pyomo is slow to import, and only this path needs it

        pmus = place(case, goal="identify").buses
    at_buses = [] if pmus is None else pmu_channels(network, network.require_buses(pmus, "pmus"))
    on_lines = [] if kv is None else line_end_channels(network, lines_at_level(network, kv))
    return list(dict.fromkeys(at_buses + on_lines))


def _classes(channels: tuple[Channel, ...], instrument_class: float, references: list[Channel]) -> Floats:
    """A reference named by its positive sequence stands for all the phases of its instrument."""
    classes = np.full(len(channels), checked_class(instrument_class))
    for reference in references:
        named = [reference in (channel, channel._replace(phase=POSITIVE)) for channel in channels]
        if not any(named):
            raise InputError(f"reference {reference} is not recorded. Name a channel that is, such as {channels[0]}.")
        classes[named] = min(REVENUE_CLASS, instrument_class)
    return classes


def _pick_lines(network: Network, schedule: Schedule, metering: Metering, count: int, rng: np.random.Generator) -> Ints:
    """Among the lines that have a CT."""
    if count == 0:
        return np.zeros(0, np.int64)
    rows = np.intersect1d(network.lines, metering.branch[metering.is_flow])
    ends = (terminal_admittance(network, 1) @ solve_balanced(network, schedule).voltages).reshape(-1, 2)[rows]
    return rows[pick_strong(np.abs(ends[:, 0] - ends[:, 1]) / 2, count, "wrong lines", rng)]


def _instruments(
    channels: tuple[Channel, ...], classes: Floats, level: Floats, wrong: int | ChannelErrors, rng: np.random.Generator
) -> Instruments:
    instruments = Instruments.draw(channels, classes, rng)
    if not isinstance(wrong, Mapping):
        ordinary = np.flatnonzero(classes == classes.max())
        wrong = instruments.draw_errors(ordinary[pick_strong(level[ordinary], wrong, "wrong channels", rng)], rng)
    return instruments.with_errors(wrong)


def _phase_matrices(network: Network) -> pd.DataFrame:
    return line_phase_table(network, network.phase_impedance, network.phase_charging)


def _true_lines(truth: Network, wrong_rows: Ints) -> pd.DataFrame:
    status = np.where(np.isin(truth.lines, wrong_rows), WRONG, OK)
    values = dict(zip("rxb", truth.rxb[truth.lines].T, strict=True))
    return pd.DataFrame({**truth.branch_keys(truth.lines), "status": status, **values})


def _true_bad_data(recording: Recording, frames: Ints, columns: Ints) -> pd.DataFrame:
    names = pd.Series([str(recording.channels[column]) for column in columns], dtype=str)
    return pd.DataFrame({"channel": names, "time": pd.to_datetime(recording.times[frames], utc=True)})
