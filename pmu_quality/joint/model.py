"""The joint model z = diag(gains) · H(lines, taps) · v, and where each unknown sits in one parameter vector."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Bools, Complexes, Floats, Ints, Sparse
from pmu_quality.estimation.elimination import EliminationTree
from pmu_quality.estimation.least_squares import StateSpace
from pmu_quality.estimation.measurement import Metering
from pmu_quality.network.admittance import branch_matrices, terminal_buses, two_ports
from pmu_quality.network.line_model import LineModel, port_currents
from pmu_quality.network.model import Network

BRANCH, TAP, CHANNEL, PHASE_SET, CLOCK = "branch", "tap", "channel", "phase set", "clock"
_TAP_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class JointModel:
    """A gain is exp(log ratio + j angle). A channel has its own, and shares one with its phase set and its PMU."""

    metering: Metering
    lines: LineModel  # every branch that some channel reads
    states: Ints  # the columns of H that are solved for
    has_signal: Bools  # per channel. One that reads only noise has no gain: it could switch the channel off.

    @classmethod
    def of(cls, network: Network, metering: Metering, has_signal: Bools) -> Self:
        read = np.unique(metering.terminal_reading(network).indices // (2 * metering.phases))
        lines = LineModel(network, read[network.in_service[read]], metering.phases)
        return cls(metering, lines, StateSpace.of(metering.matrix(network), metering.phases).columns, has_signal)

    @property
    def network(self) -> Network:
        return self.lines.network

    @cached_property
    def transformers(self) -> LineModel:
        return replace(self.lines, rows=self.lines.rows[self.network.is_transformer[self.lines.rows]])

    @cached_property
    def clock_buses(self) -> Ints:
        """Buses with more than one instrument; with only one, its clock is just its angle error."""
        instruments = {
            (bus, channel.instrument) for bus, channel in zip(self.metering.bus, self.metering.channels, strict=True)
        }
        return np.flatnonzero(np.bincount([bus for bus, _ in instruments]) > 1)

    @cached_property
    def slots(self) -> dict[str, Ints]:
        """For each family, [member, width] positions in the parameter vector."""
        shapes = {
            BRANCH: (len(self.lines.rows), self.lines.width),
            TAP: (len(self.transformers.rows), 2),
            CHANNEL: (len(self.metering), 2),
            PHASE_SET: (len(self.metering.phase_sets), 2),
            CLOCK: (len(self.clock_buses), 1),
        }
        starts = np.cumsum([0, *(count * width for count, width in shapes.values())])
        return {
            name: np.arange(starts[i], starts[i + 1]).reshape(shape) for i, (name, shape) in enumerate(shapes.items())
        }

    @property
    def size(self) -> int:
        return sum(slots.size for slots in self.slots.values())

    @cached_property
    def log_gains(self) -> Sparse:
        """Maps the parameters to each channel's complex log gain."""
        metering, sets = self.metering, self.metering.phase_sets
        timed = np.flatnonzero(np.isin(metering.bus, self.clock_buses))
        paired = np.concatenate([np.arange(len(metering)), sets.ravel()])
        pairs = np.vstack([self.slots[CHANNEL], np.repeat(self.slots[PHASE_SET], 3, axis=0)])
        clocks = self.slots[CLOCK][np.searchsorted(self.clock_buses, metering.bus[timed]), 0]
        weights = np.concatenate([np.ones(len(paired)), np.full(len(paired) + len(timed), 1j)])
        places = np.concatenate([paired, paired, timed]), np.concatenate([pairs[:, 0], pairs[:, 1], clocks])
        return sparse.csr_array((weights * self.has_signal[places[0]], places), shape=(len(metering), self.size))

    @cached_property
    def terminal_reading(self) -> Sparse:
        return self.metering.terminal_reading(self.network)

    def gains(self, parameters: Floats) -> Complexes:
        return np.asarray(np.exp(self.log_gains @ parameters))

    def network_at(self, parameters: Floats) -> Network:
        tap = self.network.tap.copy()
        tap[self.transformers.rows] *= np.exp(parameters[self.slots[TAP]] @ [1, 1j])
        return replace(self.lines.network_at(parameters[self.slots[BRANCH]]), tap=tap)

    def current_jacobian(self, parameters: Floats, network: Network, voltages: Complexes) -> Sparse:
        """[column * terminals + terminal, parameter]: how the branch currents follow the branch parameters."""
        by_lines = self.lines.current_derivatives(
            parameters[self.slots[BRANCH]], network.tap[self.lines.rows], voltages
        )
        pieces = [
            (self.lines, self.slots[BRANCH], by_lines),
            (self.transformers, self.slots[TAP], self._by_taps(network, voltages)),
        ]
        terminals, count = self.terminal_reading.shape[1], voltages.shape[1]
        rows, columns = [], []
        for lines, slots, slopes in pieces:
            rows.append(np.broadcast_to(lines.terminals[:, None, :, None] + terminals * np.arange(count), slopes.shape))
            columns.append(np.broadcast_to(slots[:, :, None, None], slopes.shape))
        values, row, column = (np.concatenate(arrays, axis=None) for arrays in ([p[2] for p in pieces], rows, columns))
        return sparse.csr_array((values, (row, column)), shape=(terminals * count, self.size))

    def _by_taps(self, network: Network, voltages: Complexes) -> Complexes:
        """Central differences in log ratio and shift, so that the π model stays written once."""
        rows = self.transformers.rows
        impedance, charging = (matrix[rows] for matrix in branch_matrices(network, self.lines.phases))

        def ports(step: complex) -> Complexes:
            return two_ports(np.linalg.inv(impedance), charging, network.tap[rows] * np.exp(step))

        slopes = [(ports(step) - ports(-step)) / (2 * _TAP_STEP) for step in (_TAP_STEP, 1j * _TAP_STEP)]
        return port_currents(np.stack(slopes, axis=1), self.transformers.end_voltages(voltages))

    def elimination(self, columns: int) -> EliminationTree:
        """For the unknowns (real parts of all columns' states, imaginary parts, parameters), kept together by bus."""
        network, metering, phases = self.network, self.metering, self.lines.phases
        reading = self.terminal_reading.tocoo()
        ends = terminal_buses(network)[reading.col // (2 * phases)]
        channels = np.concatenate([np.arange(len(metering)), reading.row, reading.row])
        buses = np.concatenate([metering.bus, ends[:, 0], ends[:, 1]])
        touches = sparse.csr_array((np.ones(len(buses)), (channels, buses)), shape=(len(metering), network.bus_count))
        homes = {
            BRANCH: network.from_bus[self.lines.rows],
            TAP: network.from_bus[self.transformers.rows],
            CHANNEL: metering.bus,
            PHASE_SET: metering.bus[metering.phase_sets[:, 0]],
            CLOCK: self.clock_buses,
        }
        parameter_homes = [np.repeat(homes[name], slots.shape[1]) for name, slots in self.slots.items()]
        node_of = np.concatenate([np.tile(self.states // phases, 2 * columns), *parameter_homes])
        return EliminationTree.plan(touches.T @ touches, node_of)
