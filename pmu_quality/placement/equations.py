"""What ties bus voltages together without a PMU: zero injection, and flows and injections that SCADA measures.

SCADA gives powers, not phasors, so it tells only how voltages differ. Where there is any, the equations therefore
leave out shunts and taps; otherwise the rank test would find an absolute angle in a line's charging.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Bools, Sparse
from pmu_quality.placement.topology import Topology

Row: TypeAlias = dict[int, complex]

_MOST_UNOBSERVED = 300


@dataclass(frozen=True, eq=False)
class Equations:
    """They take the row numbers of injections in `Topology`, and after those one for each branch."""

    topology: Topology
    injections: tuple[int, ...]  # buses
    flows: tuple[int, ...] = ()  # branches
    series_only: bool = False

    def __len__(self) -> int:
        return len(self.injections) + len(self.flows)

    def flow_row(self, branch: int) -> int:
        return self.topology.injection_row(self.topology.network.bus_count) + branch

    @cached_property
    def groups(self) -> list[list[int]]:
        """The buses of each equation."""
        at_buses = [self.topology.around([bus]) for bus in self.injections]
        return at_buses + [sorted(set(self.topology.ends(branch))) for branch in self.flows]

    @cached_property
    def buses(self) -> frozenset[int]:
        return frozenset(bus for group in self.groups for bus in group)

    @cached_property
    def rows(self) -> dict[int, Row]:
        at_buses = {self.topology.injection_row(bus): self._injection(bus) for bus in self.injections}
        return at_buses | {self.flow_row(branch): self.current(2 * branch) for branch in self.flows}

    def current(self, terminal: int) -> Row:
        """What the current at this terminal adds to the injection of its bus."""
        topology = self.topology
        if not self.series_only:
            return topology.entries(topology.current_row(terminal))
        admittance = complex(1 / topology.network.impedance[terminal // 2])
        return _summed([{topology.near[terminal]: admittance}, {topology.far[terminal]: -admittance}])

    def matrix(self) -> Sparse:
        entries = [(at, bus, value) for at, row in enumerate(self.rows.values()) for bus, value in row.items()]
        rows, buses, values = np.array(entries, complex).reshape(-1, 3).T
        places = (rows.real.astype(int), buses.real.astype(int))
        return sparse.csr_array((values, places), shape=(len(self.rows), self.topology.network.bus_count))

    def for_outages(self, observed: Bools) -> Self:
        """Where hundreds of buses are unobserved, their equations tie one huge group that every outage would touch.

        Such equations help an observed bus only by a coincidence of impedances, so leaving them out errs on the safe
        side.
        """
        topology = self.topology
        if len(topology.buses) - observed.sum() <= _MOST_UNOBSERVED:
            return self
        return replace(
            self,
            injections=tuple(bus for bus in self.injections if observed[topology.around([bus])].all()),
            flows=tuple(branch for branch in self.flows if observed[list(topology.ends(branch))].all()),
        )

    def _injection(self, bus: int) -> Row:
        if not self.series_only:
            return self.topology.entries(self.topology.injection_row(bus))
        return _summed(map(self.current, self.topology.terminals_at[bus]))


def _summed(rows: Iterable[Row]) -> Row:
    total: Row = {}
    for row in rows:
        for bus, value in row.items():
            total[bus] = total.get(bus, 0) + value
    return {bus: value for bus, value in total.items() if value != 0}
