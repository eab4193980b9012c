"""The metered network, which every kind of unknown is built on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Bools, Ints, Sparse
from pmu_quality.estimation.elimination import EliminationTree
from pmu_quality.estimation.measurement import Metering
from pmu_quality.network.admittance import terminal_buses
from pmu_quality.network.line_model import LineModel
from pmu_quality.network.model import Network

_UNIT_CHARGING = 0.003  # of an ordinary current; less charging than this counts as none


@dataclass(frozen=True, eq=False)
class MeteredNetwork:
    """Unknowns live at nodes, by which the sparse factor is ordered: the buses, the branches, and each bus's VTs."""

    network: Network  # a branch is in service if it is so at any time of the recording
    metering: Metering
    has_signal: Bools  # per channel. One that reads only noise has no gain: it could switch the channel off.
    current_scale: float = 1 / 3  # an ordinary current in p.u., so that no prior depends on the MVA base

    @property
    def phases(self) -> int:
        return self.metering.phases

    @cached_property
    def terminal_reading(self) -> Sparse:
        return self.metering.terminal_reading(self.network)

    @cached_property
    def branches(self) -> Ints:
        """Rows of the branches in service that some channel reads."""
        read = np.unique(self.terminal_reading.indices // (2 * self.phases))
        return np.asarray(read[self.network.in_service[read]])

    @cached_property
    def lines(self) -> LineModel:
        """Those branches, lines and transformers alike, as functions of their parameters."""
        return LineModel(self.network, self.branches, self.phases, _UNIT_CHARGING * self.current_scale)

    @cached_property
    def transformers(self) -> Ints:
        return np.asarray(self.branches[self.network.is_transformer[self.branches]])

    @cached_property
    def loaded_cts(self) -> Ints:
        """Channels of currents that carry load; not the zero or negative sequence."""
        return np.flatnonzero(~self.metering.is_voltage & self.metering.reads_power & self.has_signal)

    @cached_property
    def pmus(self) -> Ints:
        """Buses with more than one instrument; with only one, its clock is just its angle error."""
        metering = self.metering
        instruments = {
            (bus, channel.instrument)
            for bus, channel, live in zip(metering.bus, metering.channels, self.has_signal, strict=True)
            if live
        }
        return np.flatnonzero(np.bincount([bus for bus, _ in instruments], minlength=1) > 1)

    @cached_property
    def islands(self) -> Ints:
        """Per bus, the number of its connected component in the network of metered branches."""
        return self.network.islands(np.isin(np.arange(self.network.branch_count), self.branches))

    def by_bus(self, buses: Ints) -> Sparse:
        """[channel, bus]: 1 where a channel with a signal is at one of these ascending buses."""
        channels = np.flatnonzero(np.isin(self.metering.bus, buses) & self.has_signal)
        places = channels, np.searchsorted(buses, self.metering.bus[channels])
        return sparse.csr_array((np.ones(len(channels)), places), shape=(len(self.metering), len(buses)))

    def branches_at(self, buses: Ints, rows: Ints) -> Ints:
        """Those of these branches that have an end at one of these buses."""
        return np.asarray(rows[np.isin(terminal_buses(self.network)[rows], buses).any(axis=1)])

    def with_neighbours(self, buses: Ints) -> Ints:
        """These buses, and those that a metered branch joins to them."""
        return np.union1d(buses, terminal_buses(self.network)[self.branches_at(buses, self.branches)])

    def injection_reading(self, buses: Ints) -> Sparse:
        """[channel, place * phases + phase]: what the channels read of currents drawn at these buses."""
        metering = self.metering
        injections = np.flatnonzero(metering.is_injection)
        which, place = np.nonzero(metering.bus[injections, None] == buses)
        channels, columns = injections[which], place[:, None] * self.phases + np.arange(self.phases)
        entries = metering.phase_weights[channels].ravel(), (np.repeat(channels, self.phases), columns.ravel())
        return sparse.csr_array(entries, shape=(len(metering), len(buses) * self.phases))

    def end_reading(self, rows: Ints) -> Sparse:
        """[channel, (branch, end, phase)]: what the channels read of currents into these branches."""
        return sparse.csr_array(self.terminal_reading[:, self.terminals(rows).ravel()])

    def series_reading(self, rows: Ints) -> Sparse:
        """[channel, (branch, phase)]: what the channels read of currents through these lines."""
        entering, leaving = self.terminals(rows).reshape(len(rows), 2, self.phases).swapaxes(0, 1)
        return sparse.csr_array(self.terminal_reading[:, entering.ravel()] - self.terminal_reading[:, leaving.ravel()])

    def terminals(self, rows: Ints) -> Ints:
        """[branch, end * phases + phase] columns of `terminal_reading`."""
        return np.asarray(2 * self.phases * rows[:, None] + np.arange(2 * self.phases))

    def branch_nodes(self, rows: Ints) -> Ints:
        return rows + self.network.bus_count

    def channel_nodes(self, channels: Ints) -> Ints:
        metering, network = self.metering, self.network
        beside_bus = metering.bus + network.bus_count + network.branch_count
        return np.asarray(np.where(metering.is_flow, self.branch_nodes(metering.branch), beside_bus)[channels])

    def buses_of(self, nodes: Ints) -> Ints:
        """[node, 2]: the ends of a branch's node, or twice the bus of any other."""
        own = np.repeat(np.arange(self.network.bus_count)[:, None], 2, axis=1)
        return np.asarray(np.vstack([own, terminal_buses(self.network), own])[nodes])

    def elimination(self, nodes: Ints) -> EliminationTree:
        """For variables that live at these nodes."""
        everyone, reading = np.arange(len(self.metering)), self.terminal_reading.tocoo()
        rows = reading.col // (2 * self.phases)
        ends = terminal_buses(self.network)[rows]
        channels = np.concatenate([everyone, everyone, reading.row, reading.row, reading.row])
        touched = np.concatenate([self.metering.bus, self.channel_nodes(everyone), self.branch_nodes(rows), *ends.T])
        count = 2 * self.network.bus_count + self.network.branch_count
        touches = sparse.csr_array((np.ones(len(touched)), (channels, touched)), shape=(len(everyone), count))
        return EliminationTree.plan(touches.T @ touches, nodes)
