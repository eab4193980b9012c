"""Algorithms 1 to 3 of Varghese and Pal as printed: plain total least squares, 61 bins, and products along paths."""

from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from pmu_quality.arrays import Complexes, Floats
from pmu_quality.methods.line_ends.lines import MeteredLine, Sensor

STEPS = (0.01, 0.01, 0.01)  # δr, δx and δb, as in the paper's experiments
_BAND = 0.3
_FRAMES_PER_RUN = 1000  # the paper does not say


@dataclass(frozen=True, eq=False)
class Solution:
    values: dict[int, Floats]  # (r, x, b) by branch row
    corrections: dict[Sensor, complex]  # of the instruments that a path ties to a meter


def line_gain(values: Floats) -> Complexes:
    """W = 1 + z jb/2 for [..., (r, x, b)], where b is the total charging (equation 11)."""
    return np.asarray(1 + (values[..., 0] + 1j * values[..., 1]) * 0.5j * values[..., 2])


def quantize(gain: complex, case: Floats, steps: Sequence[float] = STEPS, band: float = _BAND) -> Floats:
    """Algorithm 1: the (r, x, b) of the bin whose W lies nearest the measured one. One bin number serves all three."""
    most = int(band / max(steps) + 1e-9)
    bins = np.array(sorted(range(-most, most + 1), key=abs))  # a tie, as where b = 0, keeps the case
    candidates = case * (1 + np.outer(bins, steps))
    return np.asarray(candidates[np.argmin(np.abs(line_gain(candidates) - gain))])


def coefficients(phasors: Complexes) -> Complexes:
    """θ of equation 10 by total least squares on equations 7 to 9, from [frame, (Vp, Vq, Ip, Iq)]."""
    vp, vq, ip, iq = phasors.T
    zero = np.zeros_like(vp)
    augmented = np.hstack([[vp, -vq, -ip, zero, zero], [zero, vq, zero, -iq, vp]]).T
    null = np.linalg.svd(np.linalg.qr(augmented, mode="r"))[2][-1].conj()
    return np.asarray(-null[:4] / null[4])


def solve_branch(phasors: Complexes, case: Floats, steps: Sequence[float] = STEPS) -> tuple[Floats, Complexes]:
    """Algorithm 2: (r, x, b), and the corrections of (Vp, Vq, Ip, Iq) over that of Vp (equation 12)."""
    theta = coefficients(phasors)
    gain = np.sqrt(theta[0])
    values = quantize(gain, case, steps)
    impedance = complex(values[0], values[1])
    return values, np.append(1, theta[1:] / [gain, gain * impedance, impedance])


def solve_system(lines: Sequence[MeteredLine], sensors: Sequence[Sensor], meters: Sequence[Sensor]) -> Solution:
    """Algorithm 3. Each line is solved from its end nearer the meter, and a tree takes the first of its `meters`.

    The corrections are means over M runs (equations 13, 17 and 18), of which run j has every M-th frame from frame j.
    """
    frames = {line.row: line.phasors() for line in lines}
    runs = max(min(map(len, frames.values()), default=0) // _FRAMES_PER_RUN, 1)
    graph = nx.MultiGraph()
    for line in lines:
        graph.add_edge(*(sensor.channel.bus for sensor in line.sensors[:2]), key=line.row, line=line)
    values: dict[int, Floats] = {}
    factors: dict[Sensor, Complexes] = {}  # run by run
    arrivals: dict[int, Sensor] = {}  # at each bus, the VT by which the path came

    def carry(sensor: Sensor) -> Complexes:
        """To another VT of a bus that the path has reached."""
        if sensor not in factors:
            arrival = arrivals[sensor.channel.bus]
            factors[sensor] = factors[arrival] * _bus_ratios(arrival, sensor, runs)
        return factors[sensor]

    for meter in meters:
        if meter.channel.bus in arrivals or meter.channel.bus not in graph:
            continue
        arrivals[meter.channel.bus], factors[meter] = meter, np.ones(runs, complex)
        for near, far, row in nx.edge_dfs(graph, meter.channel.bus):
            line = graph[near][far][row]["line"]
            order = [0, 1, 2, 3] if line.sensors[0].channel.bus == near else [1, 0, 3, 2]
            ends, phasors = [line.sensors[end] for end in order], frames[row][:, order]
            values[row] = solve_branch(phasors, line.case)[0]
            ratios = np.array([solve_branch(phasors[run::runs], line.case)[1] for run in range(runs)])
            for sensor, factor in zip(ends, carry(ends[0]) * ratios.T, strict=True):
                factors.setdefault(sensor, factor)
            arrivals.setdefault(far, ends[1])
    for sensor in sensors:
        if sensor.channel.kind == "V" and sensor.channel.bus in arrivals:
            carry(sensor)
    values |= {line.row: solve_branch(frames[line.row], line.case)[0] for line in lines if line.row not in values}
    means = {sensor: complex(factor.mean()) for sensor, factor in factors.items()}
    return Solution(values, {sensor: mean for sensor, mean in means.items() if np.isfinite(mean)})


def _bus_ratios(known: Sensor, other: Sensor, runs: int) -> Complexes:
    """Equation 16 for each run: the mean ratio of two readings of one voltage. NaN if they share too few frames."""
    usable = (np.abs(known.values) > 0) & (np.abs(other.values) > 0)
    ratios = known.values[usable] / other.values[usable]
    return np.array([ratios[run::runs].mean() if run < len(ratios) else np.nan for run in range(runs)], complex)
