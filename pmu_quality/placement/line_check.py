"""Would a 20 % error in a line's reactance show in a recording, and could it be blamed on another line?

An error in a line adds a signature to the currents at its two terminals, frame by frame. The state estimator
absorbs part of it. The squared norm of the rest, in units of the noise, is the error's chi-square. Its margin is
what remains of that after the best-fitting error in any one other line has been taken out. Instruments are exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pmu_quality.arrays import Bools, Complexes, Floats, Ints, Sparse
from pmu_quality.network.power_flow import OperatingPoint
from pmu_quality.placement.topology import Pmu, Topology
from pmu_quality.recording.instruments import noise_deviation, rms_magnitude
from pmu_quality.simulation.operating_points import LoadModel, true_voltages

ERROR_SIZE = 0.2
LEAST_CHI_SQUARE = 25.0
NO_RIVAL = -1

_LOAD_DRAWS = 3  # a line must pass under each, so that no plan rests on one lucky load
_POINTS_PER_DRAW = 24  # they stand for all the frames: the load curves are smooth
_LINES_AT_ONCE = 500  # a larger network is checked region by region, which can only understate a margin
_LINES_PER_REGION = 60
_REGION_HOPS = 3
_ROUNDING = 1e-11  # a signature with less than this share of its energy left is absorbed entirely


@dataclass(frozen=True, eq=False)
class Margins:
    """Per line asked about, under the least favourable load."""

    chi_square: Floats
    margin: Floats
    rival: Ints  # row of the line that explains the error best

    @property
    def detectable(self) -> Bools:
        return self.chi_square >= LEAST_CHI_SQUARE

    @property
    def distinguishable(self) -> Bools:
        return self.margin >= LEAST_CHI_SQUARE


class _Region(NamedTuple):
    lines: Ints
    rivals: Ints  # the lines that could take the blame for those, and those themselves
    rows: Ints  # the channels that could decide between them


@dataclass(frozen=True, eq=False)
class LineCheck:
    """A recording of a given length and noise, over the simulator's changing load."""

    topology: Topology
    voltages: Complexes  # [draw, bus, point]
    weights: Floats  # per row: one over its noise
    weighted: Sparse  # the measurement matrix in units of the noise
    frames_per_point: float

    @classmethod
    def simulate(cls, topology: Topology, base: OperatingPoint, frames: int, noise: float) -> Self:
        """Raises InfeasibleError if the power flow fails as the load changes."""
        network, points = topology.network, min(frames, _POINTS_PER_DRAW)
        streams = np.random.default_rng(0).spawn(_LOAD_DRAWS)
        voltages = np.array([true_voltages(network, base, LoadModel(), points, 1, rng)[..., 0].T for rng in streams])
        weights = 1 / noise_deviation(noise, rms_magnitude((topology.matrix @ np.hstack(list(voltages))).T))
        return cls(
            topology, voltages, weights, (sparse.diags_array(weights) @ topology.matrix).tocsr(), frames / points
        )

    @property
    def is_regional(self) -> bool:
        return len(self.topology.network.lines) > _LINES_AT_ONCE

    def margins(self, pmus: Sequence[Pmu], lines: Ints | None = None) -> Margins:
        """For these branch rows, or for all the lines."""
        lines = self.topology.network.lines if lines is None else lines
        has_pmu, has_ct = self.topology.measured(pmus)
        result = Margins(np.zeros(len(lines)), np.zeros(len(lines)), np.full(len(lines), NO_RIVAL))
        metered = has_ct[::2] | has_ct[1::2]
        measured = np.concatenate([has_pmu, has_ct])
        for region in self._regions:
            if (asked := np.flatnonzero(np.isin(lines, region.lines) & metered[lines])).size:
                rivals, rows = region.rivals[metered[region.rivals]], region.rows[measured[region.rows]]
                found = self._compare(np.searchsorted(rivals, lines[asked]), rivals, rows)
                result.chi_square[asked], result.margin[asked], result.rival[asked] = found
        return result

    @cached_property
    def _regions(self) -> list[_Region]:
        """They do not depend on the PMUs, so that a line's margin never falls when one is added."""
        topology, network, lines = self.topology, self.topology.network, self.topology.network.lines
        if not self.is_regional:
            return [_Region(lines, lines, np.arange(topology.injection_row(0)))]
        walk = np.argsort(list(nx.dfs_preorder_nodes(nx.from_scipy_sparse_array(topology.graph))))
        in_order = lines[np.argsort(walk[network.from_bus[lines]], kind="stable")]
        regions = []
        for group in np.array_split(in_order, -(-len(lines) // _LINES_PER_REGION)):
            ends = [bus for line in group.tolist() for bus in topology.ends(line)]
            inside = set(topology.around(ends, _REGION_HOPS))
            terminals = [own for bus in inside for own in topology.terminals_at[bus] if topology.far[own] in inside]
            rivals = np.intersect1d(lines, [terminal // 2 for terminal in terminals])
            regions.append(_Region(group, rivals, np.sort([*inside, *map(topology.current_row, terminals)])))
        return regions

    def _compare(self, own: Ints, rivals: Ints, rows: Ints) -> tuple[Floats, Floats, Ints]:
        """Chi-square, margin and closest rival of the lines `rivals[own]`."""
        network = self.topology.network
        terminal_rows = network.bus_count + _terminals(rivals)
        left = _left_in_residual(self.weighted[rows], rows, terminal_rows)
        weights = self.weights[terminal_rows, None] * np.sqrt(self.frames_per_point)
        impedance = network.impedance[rivals, None]
        size = np.abs(ERROR_SIZE * impedance.imag / impedance)[own, 0] ** 2
        energies, margins = [], []
        for voltages in self.voltages:
            start, end = voltages[network.from_bus[rivals]], voltages[network.to_bus[rivals]]
            current = (start - end) / impedance
            series = np.stack([current, -current], axis=1).reshape(len(weights), -1) * weights
            shunt = np.stack([start, end], axis=1).reshape(len(weights), -1) * weights
            energy, explained = _explained(left, series, shunt, own)
            energies.append(size * energy)
            margins.append(size * (energy - explained))
        worst = np.min(margins, axis=0)
        rival = np.where(worst.min(axis=0) < np.min(energies, axis=0), rivals[worst.argmin(axis=0)], NO_RIVAL)
        return np.min(energies, axis=0), np.maximum(worst.min(axis=0), 0), rival


def _terminals(branches: Ints) -> Ints:
    return np.column_stack([2 * branches, 2 * branches + 1]).ravel()


def _left_in_residual(matrix: Sparse, rows: Ints, wanted: Ints) -> Complexes:
    """The block of I − H (Hᴴ H)⁻¹ Hᴴ at the wanted rows; zero for those that are not among `rows`."""
    matrix = matrix[:, np.unique(matrix.indices)]
    adjoint = matrix.conj().T.tocsr()
    gain = splu((adjoint @ matrix).tocsc())
    measured = np.flatnonzero(np.isin(wanted, rows))
    places = np.searchsorted(rows, wanted[measured])
    residual = np.zeros((len(rows), len(places)), complex)
    residual[places, np.arange(len(places))] = 1
    for _ in range(2):  # the second pass removes the rounding that very short lines leave in the first
        residual -= matrix @ gain.solve(adjoint @ residual)
    block = np.zeros((len(wanted),) * 2, complex)
    block[np.ix_(measured, measured)] = residual[places]
    return block


def _explained(left: Complexes, series: Complexes, shunt: Complexes, own: Ints) -> tuple[Floats, Floats]:
    """The energy of each own line's series signature, and [line, own] how much of it another line's two explain.

    Signatures are [terminal, point], with the two terminals of each line side by side.
    """
    count, points = len(series) // 2, series.shape[1]
    itself = left.reshape(count, 2, count, 2)[np.arange(count), :, np.arange(count)]
    columns = _terminals(own)

    def within(one: Complexes, other: Complexes) -> Complexes:
        return np.asarray(
            (one.conj().reshape(-1, 2, points) * (itself @ other.reshape(-1, 2, points))).sum(axis=(1, 2))
        )

    def energy(signature: Complexes, whole: Complexes) -> Floats:
        value = within(signature, signature).real
        return np.where(value > _ROUNDING * (np.abs(whole) ** 2).reshape(count, -1).sum(axis=1), value, 0)

    series_energy = energy(series, series)
    overlap = within(series, shunt) / np.where(series_energy > 0, series_energy, np.inf)
    shunt_alone = shunt - np.repeat(overlap, 2)[:, None] * series
    explained = np.zeros((count, len(own)))
    for signature, norm in ((series, series_energy), (shunt_alone, energy(shunt_alone, shunt))):
        by_terminal = left[:, columns] * (signature.conj() @ series[columns].T)
        by_line = by_terminal[::2] + by_terminal[1::2]
        explained += np.abs(by_line[:, ::2] + by_line[:, 1::2]) ** 2 / np.where(norm > 0, norm, np.inf)[:, None]
    explained[own, np.arange(len(own))] = 0
    return series_energy[own], explained
