"""The network as a planner sees it: where a PMU can stand, and what it can measure there.

Every possible channel has a row number: first each bus's voltage, then the current at each terminal
(2 * branch + end), then each bus's injection.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Bools, Ints, Sparse
from pmu_quality.estimation.measurement import Metering
from pmu_quality.network.admittance import terminal_buses
from pmu_quality.network.model import Network
from pmu_quality.recording.channel import Channel


class Pmu(NamedTuple):
    """Measures the voltage of its bus, and the currents at these terminals of that bus."""

    bus: int  # position in the network
    terminals: tuple[int, ...]
    existing: bool = False


class Topology:
    """Buses and branches in service. Bus-by-bus loops read Python lists faster than arrays, hence the lists."""

    def __init__(self, network: Network) -> None:
        self.network = network
        ends = terminal_buses(network)
        self.near: list[int] = ends.ravel().tolist()  # per terminal, as is far
        self.far: list[int] = ends[:, ::-1].ravel().tolist()
        self.buses: list[int] = np.flatnonzero(network.bus_in_service).tolist()
        self.branches: list[int] = np.flatnonzero(network.in_service).tolist()
        self.terminals_at: list[list[int]] = [[] for _ in range(network.bus_count)]
        for terminal in np.flatnonzero(np.repeat(network.in_service, 2)).tolist():
            self.terminals_at[self.near[terminal]].append(terminal)
        self.neighbours = [sorted({self.far[terminal] for terminal in own}) for own in self.terminals_at]

    def toward(self, bus: int) -> list[int]:
        """The far terminals of the bus's branches: a PMU that measures one of them sees this bus."""
        return [terminal ^ 1 for terminal in self.terminals_at[bus]]

    def ends(self, branch: int) -> tuple[int, int]:
        return self.near[2 * branch], self.far[2 * branch]

    def around(self, buses: Iterable[int], hops: int = 1, without_branch: int | None = None) -> list[int]:
        """These buses and all that are at most this many branches away."""
        region = set(buses)
        edge = set(region)
        while edge and hops:
            edge = {self.far[own] for bus in edge for own in self.terminals_at[bus] if own // 2 != without_branch}
            edge -= region
            region |= edge
            hops -= 1
        return sorted(region)

    def numbers(self, buses: Iterable[int]) -> list[int]:
        """The case's numbers of these buses, sorted."""
        return sorted(self.network.bus_numbers[list(buses)].tolist())

    def current_row(self, terminal: int) -> int:
        return self.network.bus_count + terminal

    def injection_row(self, bus: int) -> int:
        return self.network.bus_count + len(self.near) + bus

    def rows(self, pmus: Iterable[Pmu]) -> list[int]:
        """What these PMUs measure, in their order. Two PMUs at one bus share its voltage channel."""
        return list(dict.fromkeys(row for pmu in pmus for row in (pmu.bus, *map(self.current_row, pmu.terminals))))

    def entries(self, row: int) -> dict[int, complex]:
        """A row of the matrix, by bus."""
        span = slice(self.matrix.indptr[row], self.matrix.indptr[row + 1])
        pairs = zip(self.matrix.indices[span].tolist(), self.matrix.data[span].tolist(), strict=True)
        return {bus: value for bus, value in pairs if value != 0}

    def measured(self, pmus: Sequence[Pmu]) -> tuple[Bools, Bools]:
        """Whether each bus has a PMU, and whether each terminal's current is measured."""
        taken = np.zeros(self.injection_row(0), bool)
        taken[self.rows(pmus)] = True
        return taken[: self.network.bus_count], taken[self.network.bus_count :]

    def sights(self, pmus: Iterable[Pmu]) -> Ints:
        """How many PMUs see each bus directly."""
        seen = [bus for pmu in pmus for bus in self.seen_by(pmu)]
        return np.bincount(np.array(seen, np.int64), minlength=self.network.bus_count)

    def seen_by(self, pmu: Pmu) -> set[int]:
        return {pmu.bus, *(self.far[terminal] for terminal in pmu.terminals)}

    @cached_property
    def channels(self) -> list[Channel]:
        """The channel of each row."""
        numbers, circuits = self.network.bus_numbers.tolist(), np.repeat(self.network.circuit, 2).tolist()
        currents = [
            Channel("I", numbers[near], numbers[far], circuit)
            for near, far, circuit in zip(self.near, self.far, circuits, strict=True)
        ]
        return [*(Channel("V", bus) for bus in numbers), *currents, *(Channel("I", bus) for bus in numbers)]

    @cached_property
    def matrix(self) -> Sparse:
        """The measurement matrix of all rows."""
        return Metering.locate(self.network, self.channels).matrix(self.network)

    @cached_property
    def graph(self) -> Sparse:
        """[bus, bus], with an entry for each branch in service."""
        live = self.network.in_service
        ends = (self.network.from_bus[live], self.network.to_bus[live])
        return sparse.csr_array((np.ones(live.sum()), ends), shape=(self.network.bus_count,) * 2)
