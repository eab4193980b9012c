"""Carry a revenue meter's accuracy to every VT that lines and buses tie to it (Varghese and Pal, algorithm 3).

Each line and each pair of VTs on one bus gives a ratio of two corrections. On a tree, weighted least squares on
their logarithms is the paper's product along the path; it also serves loops and parallel circuits.
"""

from collections import defaultdict
from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pmu_quality.arrays import Bools, Complexes, Floats, Sparse
from pmu_quality.methods.line_ends.lines import Sensor
from pmu_quality.methods.line_ends.plane import LEAST_FRAMES, correlation_inflation
from pmu_quality.methods.slic.branch import BranchFit

_LEAST_VARIANCE = 1e-14  # two channels may be copies of one
_SPLIT_BUS = 0.002  # two VTs whose ratio wanders by more than this, and more than their noise, see different voltages
_LEAST_VOTERS = 3


@dataclass(frozen=True, eq=False)
class Link:
    near: Sensor
    far: Sensor
    ratio: complex  # τ far / τ near
    variance: float  # of each part of its logarithm


@dataclass(frozen=True, eq=False)
class Tree:
    """VTs that are tied to each other, with their corrections."""

    sensors: list[Sensor]
    errors: Complexes  # logarithms of the corrections
    variances: Floats  # [sensor, (ratio, angle)]
    references: list[Sensor]  # those that set the level; without any, the mean of the VTs within their class does
    doubted: list[Sensor]  # references that most other VTs, or the other references, contradict


def calibrate_voltages(fits: list[BranchFit], sensors: list[Sensor]) -> list[Tree]:
    """One Tree for each group of VTs that holds a fitted line."""
    graph = nx.MultiGraph()
    for link in _line_links(fits) + _bus_links(fits, sensors):
        graph.add_edge(link.near, link.far, link=link)
    order = {sensor: index for index, sensor in enumerate(sensors)}
    groups = [sorted(group, key=order.__getitem__) for group in nx.connected_components(graph)]
    return [_calibrate(graph, group) for group in groups]


def _line_links(fits: list[BranchFit]) -> list[Link]:
    return [
        Link(fit.line.sensors[0], fit.line.sensors[1], fit.voltage_ratio, fit.covariance[1, 1].real / 2) for fit in fits
    ]


def _bus_links(fits: list[BranchFit], sensors: list[Sensor]) -> list[Link]:
    """Each VT of a bus against the first one there that it follows."""
    at_bus = defaultdict(list)
    for sensor in dict.fromkeys(sensor for fit in fits for sensor in fit.line.sensors[:2]):
        at_bus[sensor.channel.bus].append(sensor)
    for sensor in sensors:
        if sensor.channel.kind == "V" and sensor not in at_bus.get(sensor.channel.bus, [sensor]):
            at_bus[sensor.channel.bus].append(sensor)
    links = [
        next(filter(None, (_bus_link(near, far) for near in group[:index])), None)
        for group in at_bus.values()
        for index, far in enumerate(group)
    ]
    return [link for link in links if link is not None]


def _bus_link(near: Sensor, far: Sensor) -> Link | None:
    """The mean ratio of two readings of one voltage (equation 16)."""
    usable = (np.abs(near.values) > 0.1) & (np.abs(far.values) > 0.1)
    if usable.sum() < LEAST_FRAMES:
        return None
    ratios = near.values[usable] / far.values[usable]
    scatter = ratios / ratios.mean() - 1
    variance = float(np.mean(np.abs(scatter) ** 2) / 2)
    if not np.sqrt(variance) < max(_SPLIT_BUS, 3 * np.hypot(near.noise, far.noise)):
        return None
    inflation = correlation_inflation(scatter[:, None], np.ones(len(scatter), complex))
    return Link(near, far, ratios.mean(), variance * inflation / len(ratios))


def _calibrate(graph: nx.MultiGraph, sensors: list[Sensor]) -> Tree:
    index = {sensor: position for position, sensor in enumerate(sensors)}
    links = [link for *_, link in graph.edges(sensors, data="link")]
    near, far = np.array([(index[link.near], index[link.far]) for link in links]).T
    weights = 1 / np.maximum([link.variance for link in links], _LEAST_VARIANCE)
    identity = sparse.eye_array(len(sensors), format="csr")
    incidence = identity[far] - identity[near]
    gain = incidence.T @ sparse.diags_array(weights) @ incidence

    # Products along a spanning tree come first, so that a reversed VT cannot wrap the logarithms round a loop.
    start = _path_products(graph, sensors)
    closure = np.log([link.ratio for link in links] * start[near] / start[far])
    grounded = splu((gain + weights.max() * identity[[0]].T @ identity[[0]]).tocsc().astype(complex))
    step = grounded.solve(incidence.T @ (weights * closure))
    loops = len(links) - len(sensors) + 1
    misfit = (weights * np.abs(closure - incidence @ step) ** 2).sum() / (2 * loops) if loops else 1.0
    corrections = start * np.exp(step)
    errors = np.log(corrections * np.exp(-1j * np.angle(np.sum(corrections / np.abs(corrections)))))
    errors -= np.median(errors.real) + 1j * np.median(errors.imag)
    return _levelled(sensors, errors, gain / max(misfit, 1.0))


def _path_products(graph: nx.MultiGraph, sensors: list[Sensor]) -> Complexes:
    products = {sensors[0]: 1 + 0j}
    for parent, child in nx.bfs_edges(graph, sensors[0]):
        link = graph[parent][child][0]["link"]
        products[child] = products[parent] * (link.ratio if link.near is parent else 1 / link.ratio)
    return np.array([products[sensor] for sensor in sensors])


def _levelled(sensors: list[Sensor], errors: Complexes, gain: Sparse) -> Tree:
    """Fix the factor that all corrections share, which no measurement sees. `errors` come with a median of zero."""
    parts = np.column_stack([errors.real, errors.imag])
    limits, spread = (np.array([getattr(sensor, name) for sensor in sensors]) for name in ("limits", "spread"))
    prior = np.maximum(spread**2, _LEAST_VARIANCE)
    # Each VT's uncertainty about the tree's mean: the anchors hold that mean to 1e-4, and leave the rest free.
    blur = np.sqrt(_inverse_diagonal(gain + sparse.diags_array(np.full(len(sensors), 1e8 / len(sensors)))))[:, None]

    def clashing(one: int) -> Bools:
        """Which VTs cannot be within their class if this one is."""
        return np.asarray(
            (np.abs(parts - parts[one]) > limits + limits[one] + 4 * np.hypot(blur, blur[one])).any(axis=1)
        )

    named = [position for position, sensor in enumerate(sensors) if sensor.is_reference]
    outvoted = {one for one in named if clashing(one).sum() >= max(_LEAST_VOTERS, len(sensors) / 2)}
    trusted = [one for one in named if one not in outvoted]
    disputed = {one for one in trusted if clashing(one)[trusted].sum() >= len(trusted) / 2}
    trusted = [one for one in trusted if one not in disputed]

    anchors = np.zeros(parts.shape)
    if trusted:
        anchors[trusted] = 1 / prior[trusted]
    elif (usual := (np.abs(parts) < limits + 4 * blur).all(axis=1)).mean() > 0.5:
        anchors[usual] = 1 / prior[usual]
    else:  # the VTs do not bear out their class, and any of them may be the right one
        anchors[:] = 1 / (len(sensors) * np.maximum(prior, np.mean(parts**2, axis=0)))
    anchored = [sparse.csc_array(gain + sparse.diags_array(anchor)) for anchor in anchors.T]
    ratio, angle = (
        part - splu(m).solve(anchor * part) for m, anchor, part in zip(anchored, anchors.T, parts.T, strict=True)
    )
    variances = np.column_stack([_inverse_diagonal(matrix) for matrix in anchored])
    references, doubted = ([sensors[one] for one in sorted(group)] for group in (trusted, outvoted | disputed))
    return Tree(sensors, ratio + 1j * angle, variances, references, doubted)


def _inverse_diagonal(matrix: Sparse, block: int = 256) -> Floats:
    factor, size = splu(sparse.csc_array(matrix)), matrix.shape[0]
    return np.concatenate(
        [
            np.diagonal(factor.solve(np.eye(size, min(block, size - first), -first)), -first)
            for first in range(0, size, block)
        ]
    )
