"""Where one revenue-class VT serves SLIC best (Varghese and Pal, algorithm 4, and their betweenness shortcut)."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd

from pmu_quality.arrays import Case, Complexes
from pmu_quality.errors import InfeasibleError, InputError
from pmu_quality.estimation.measurement import Metering
from pmu_quality.methods.line_ends.lines import MeteredLine, Sensor, metered_lines
from pmu_quality.methods.line_ends.plane import UnverifiableError
from pmu_quality.methods.slic.branch import fit_branch
from pmu_quality.methods.slic.published import quantize
from pmu_quality.methods.slic.voltages import calibrate_voltages
from pmu_quality.network.model import Network
from pmu_quality.network.power_flow import Schedule, solve_balanced
from pmu_quality.recording.channel import OTHER_SEQUENCES, POSITIVE, Channel
from pmu_quality.recording.instruments import DEFAULT_CLASS, REVENUE_CLASS, class_limits, noise_deviation, rms_magnitude
from pmu_quality.simulation.channels import as_channels, line_end_channels, lines_at_level
from pmu_quality.simulation.instruments import Instruments, true_phasors
from pmu_quality.simulation.line_faults import with_line_errors
from pmu_quality.simulation.operating_points import LoadModel, true_voltages

_NOISE, _FRAMES = 3e-4, 600
_DRAWS_PER_LOAD = 20
_LINE_FITS = 2000  # sets the default number of draws
_MOST_SOURCES = 300  # beyond so many buses, betweenness is sampled


def rank_revenue_meters(
    case: Case,
    *,
    kv: float | None = None,
    channels: Iterable[str | Channel] | None = None,
    search: bool = True,
    seed: int = 0,
    draws: int | None = None,
) -> pd.DataFrame:
    """The VTs of the lines measured at both ends, best first within each tree; every tree needs its own meter.

    The lines are those that `channels` measure, those of one voltage level, or by default those of the highest.
    Columns: `tree` (1 is the largest), `rank`, `channel`, `bus`, `lines` (in the tree) and `betweenness`.
    The search adds `error_percent`, SLIC's mean error over simulated draws with the meter there, and `as_good`,
    which is true where the draws cannot tell a place from the best.
    """
    if seed < 0 or (draws is not None and draws < 2):
        raise InputError("the seed must not be negative, and the search needs at least 2 draws.")
    network = Network.from_case(case)
    lines = _lines(network, kv, channels)
    table = _centrality(lines, seed)
    order = {"tree": True, "betweenness": False, "line_betweenness": False}
    if search:
        count = draws or int(np.clip(_LINE_FITS // len(lines), 10, 200))
        errors = pd.DataFrame(list(_draw_errors(case, network, lines, count, seed)), columns=table.channel)
        table = table.join(_compared(errors, table.set_index("channel").tree), on="channel")
        order = {"tree": True, "error_percent": True} | order
    table = table.sort_values(list(order), ascending=list(order.values()), kind="stable", ignore_index=True)
    table.insert(1, "rank", table.groupby("tree").cumcount() + 1)
    return table.drop(columns="line_betweenness")


def _lines(network: Network, kv: float | None, names: Iterable[str | Channel] | None) -> list[MeteredLine]:
    levels = network.base_kv[network.from_bus[network.lines]]
    levels = levels[levels == network.base_kv[network.to_bus[network.lines]]]
    rows = network.lines
    if kv is not None or (names is None and levels.size):
        rows = lines_at_level(network, levels.max() if kv is None else kv)
    if names is None:
        channels = line_end_channels(network, rows)
    else:
        located = Metering.locate(network, as_channels(names)).channels
        channels = [c._replace(phase=POSITIVE) for c in located if c.phase not in OTHER_SEQUENCES]
    sensors = [Sensor(channel, np.zeros(0, complex), 0, DEFAULT_CLASS, None) for channel in dict.fromkeys(channels)]
    chosen = set(rows.tolist())
    if not (lines := [line for line in metered_lines(network, sensors)[0] if line.row in chosen]):
        raise InfeasibleError(
            "no line has a voltage and a current at both ends, so a revenue meter would calibrate nothing. "
            "Add PMUs at both ends of a line, or rank the lines of a voltage level instead."
        )
    return lines


def _centrality(lines: list[MeteredLine], seed: int) -> pd.DataFrame:
    """A row per VT. The betweenness of its line orders the VTs of one bus."""
    ends = [(line.sensors[0].channel, line.sensors[1].channel) for line in lines]
    whole = nx.MultiGraph([(near.bus, far.bus) for near, far in ends])
    parts = sorted((whole.subgraph(buses) for buses in nx.connected_components(whole)), key=lambda part: -part.size())
    of_bus = {}
    of_line: dict[frozenset[int], float] = {}
    for number, part in enumerate(parts, 1):
        graph, sources = nx.Graph(part), _MOST_SOURCES if len(part) > _MOST_SOURCES else None
        for bus, share in nx.betweenness_centrality(graph, sources, seed=seed).items():
            of_bus[bus] = (number, bus, part.size(), round(share, 12))
        of_line |= {
            frozenset(e): share for e, share in nx.edge_betweenness_centrality(graph, sources, seed=seed).items()
        }
    rows = [(str(end), *of_bus[end.bus], of_line[frozenset(c.bus for c in pair)]) for pair in ends for end in pair]
    table = pd.DataFrame(rows, columns=["channel", "tree", "bus", "lines", "betweenness", "line_betweenness"])
    return table.drop_duplicates("channel")[["tree", *table.columns.drop("tree")]]


def _draw_errors(
    case: Case, network: Network, lines: list[MeteredLine], draws: int, seed: int
) -> Iterator[dict[str, float]]:
    """Per draw of load, line drift and noise, SLIC's mean error for a meter at each VT. All places share the draws."""
    rng = np.random.default_rng(seed)
    channels = list(dict.fromkeys(sensor.channel for line in lines for sensor in line.sensors))
    schedule, metering = Schedule.from_case(case, network), Metering.locate(network, channels)
    exact = Instruments.draw(channels, np.zeros(len(channels)), rng)  # SLIC's errors do not depend on the class
    for first in range(0, draws, _DRAWS_PER_LOAD):
        drift = {line.name: rng.uniform(0.9, 1.1) for line in lines}  # more could collapse a weak network
        wrong = {name: dict.fromkeys("rxb", factor) for name, factor in drift.items()}
        truth = with_line_errors(network, wrong)[0]
        voltages = true_voltages(truth, solve_balanced(truth, schedule), LoadModel(), _FRAMES, 1, rng.spawn(1)[0])
        phasors = true_phasors(truth, metering, voltages)
        noise = noise_deviation(_NOISE, rms_magnitude(phasors))
        for _ in range(min(_DRAWS_PER_LOAD, draws - first)):
            readings = zip(channels, exact.read(phasors, _NOISE, rng).T, noise, strict=True)
            sensors = {c: Sensor(c, values, deviation, DEFAULT_CLASS, None) for c, values, deviation in readings}
            drawn = [replace(line, sensors=tuple(sensors[s.channel] for s in line.sensors)) for line in lines]
            yield _errors_by_place(drawn, list(sensors.values()), drift)


def _errors_by_place(lines: list[MeteredLine], sensors: list[Sensor], drift: dict[str, float]) -> dict[str, float]:
    """The mean of the lines' and the corrections' mean errors, in percent, over each VT's tree."""
    fits = defaultdict(list)
    for line in lines:
        with suppress(UnverifiableError):
            fit = fit_branch(line)
            fits[line.sensors[0]].append(fit)
    errors = {}
    for tree in calibrate_voltages([fit for group in fits.values() for fit in group], sensors):
        line_errors, corrections = [], list(tree.errors)
        for sensor, voltage_error in zip(tree.sensors, tree.errors, strict=True):
            for fit in fits.get(sensor, ()):
                impedance = complex(*quantize(fit.gain, fit.line.case)[:2])
                line_errors.append(abs(impedance / complex(*fit.line.case[:2]) / drift[fit.line.name] - 1))
                corrections += list(np.log(fit.impedances / impedance) + voltage_error)
        for sensor, own in zip(tree.sensors, tree.errors, strict=True):
            correction_error = _mean_distance(np.array(corrections) - own)
            errors[str(sensor.channel)] = 100 * float(np.mean(line_errors) + correction_error) / 2
    return errors


def _mean_distance(errors: Complexes) -> float:
    """Their mean size once the meter's own error, which is spread evenly over its class, is added to each."""
    ratio, angle = class_limits(REVENUE_CLASS, "V")
    steps = np.array([-0.75, -0.25, 0.25, 0.75])
    return float(np.abs(errors[:, None, None] + ratio * steps + 1j * angle * steps[:, None]).mean())


def _compared(errors: pd.DataFrame, tree: pd.Series) -> pd.DataFrame:
    """From [draw, VT] errors. A VT that a draw could not tie to any line calibrates nothing in it."""
    reached = errors.notna().mean() >= 0.5
    errors = errors.T.fillna(errors.T.groupby(tree).transform("max")).T
    mean = errors.mean().where(reached)
    best = mean.fillna(np.inf).groupby(tree).transform("idxmin")
    lag = errors - errors[best.to_numpy()].to_numpy()
    return pd.DataFrame({"error_percent": mean, "as_good": reached & (lag.mean() <= 2 * lag.sem())})
