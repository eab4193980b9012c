"""Which buses a set of PMUs leaves open, by the rank of the measurement matrix, intact and after an outage.

A bus whose voltage is measured, or that a PMU sees through a branch current, is a pivot that can be eliminated at
sight. What is left falls into small connected components that the other rows tie together, and an outage changes only
the components next to it. So the rank under thousands of outages takes thousands of small factorizations, not large
ones.
"""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pmu_quality.arrays import Bools, Complexes
from pmu_quality.placement.equations import Equations, Row
from pmu_quality.placement.topology import Pmu

_TOLERANCE = 1e-9
_NONE = -1
_MOST_SOLVED_TOGETHER = 60

BlindSpot = tuple[int, ...]  # buses whose voltages can change together unnoticed, until a PMU sees one of them


class Outage(NamedTuple):
    rows: frozenset[int] = frozenset()  # the channels that are lost
    branch: int = _NONE  # the branch that opens


INTACT = Outage()


class RankCheck:
    """The rows of some PMUs and of the equations that hold without them."""

    def __init__(self, equations: Equations, pmus: Sequence[Pmu]) -> None:
        topology = self._topology = equations.topology
        self._equations, self._quiet = equations, frozenset(equations.injections)
        self._pmus_at = Counter(pmu.bus for pmu in pmus)
        self._rows = equations.rows | {row: topology.entries(row) for row in topology.rows(pmus)}
        self._rows_at: list[list[int]] = [[] for _ in range(topology.network.bus_count)]
        for row, entries in self._rows.items():
            for bus in entries:
                self._rows_at[bus].append(row)

    def pmu_failure(self, pmu: Pmu) -> Outage:
        voltage, *currents = self._topology.rows([pmu])
        return Outage(frozenset(currents if self._pmus_at[pmu.bus] > 1 else [voltage, *currents]))

    def channel_failure(self, row: int) -> Outage:
        return Outage(frozenset([] if self._pmus_at[row] > 1 else [row]))

    def branch_opening(self, branch: int) -> Outage:
        currents = (self._topology.current_row(2 * branch + end) for end in (0, 1))
        return Outage(frozenset([*currents, self._equations.flow_row(branch)]), branch)

    def blind_spots(self, outage: Outage = INTACT, buses: Iterable[int] | None = None) -> list[BlindSpot]:
        """Those at these buses; by default all those of the intact network, or those next to an outage.

        Together they hold every bus left open there.
        """
        components = self._components(self._touched(outage) if buses is None else buses, outage)
        return [spot for component in components for spot in self._spots_in(component, outage)]

    def observed(self) -> Bools:
        """In the intact network."""
        observed = self._topology.network.bus_in_service.copy()
        observed[[bus for spot in self.blind_spots() for bus in spot]] = False
        return observed

    def solved_near(self, start: int, unknown: Container[int]) -> set[int]:
        """The unknown buses near this one that the rows determine. Only the nearest few dozen are tried."""
        ball, rows = [start], {}
        for bus in ball:
            for row in self._rows_at[bus]:
                more = [other for other in self._rows[row] if other in unknown and other not in ball]
                if len(ball) + len(more) <= _MOST_SOLVED_TOGETHER:
                    ball += more
                    rows[row] = self._rows[row]
        return set(ball).difference(*_blind_spots(ball, list(rows.values()))) if rows else set()

    def _components(self, buses: Iterable[int], outage: Outage) -> Iterator[list[int]]:
        """The groups of buses that no PMU sees directly and that rows tie to these buses."""
        visited: set[int] = set()

        def is_new(bus: int) -> bool:
            first_visit = bus not in visited
            visited.add(bus)
            return first_visit and not self._is_seen(bus, outage)

        for start in filter(is_new, buses):
            component = [start]
            for bus in component:
                for row in self._rows_at[bus]:
                    if bus in (entries := self._entries(row, outage)):
                        component.extend(filter(is_new, entries))
            yield sorted(component)

    def _spots_in(self, component: list[int], outage: Outage) -> list[BlindSpot]:
        members = set(component)
        nearby = {row: self._entries(row, outage) for bus in component for row in self._rows_at[bus]}
        rows = {row: entries for row, entries in nearby.items() if not members.isdisjoint(entries)}
        if not rows or self._is_dead_island(component, rows):
            return [tuple(component)]
        return _blind_spots(component, list(rows.values()))

    def _entries(self, row: int, outage: Outage) -> Row:
        if row in outage.rows:
            return {}
        for terminal in (2 * outage.branch, 2 * outage.branch + 1) if outage.branch != _NONE else ():
            if row == self._topology.injection_row(self._topology.near[terminal]):
                lost, whole = self._equations.current(terminal), self._rows[row]
                left = {bus: whole.get(bus, 0) - lost.get(bus, 0) for bus in whole}
                return {bus: value for bus, value in left.items() if abs(value) > 1e-12 * abs(whole[bus])}
        return self._rows[row]

    def _touched(self, outage: Outage) -> list[int]:
        if outage is INTACT:
            return self._topology.buses
        touched = {bus for row in outage.rows for bus in self._rows.get(row, ())}
        # A lost voltage unsettles every bus that was seen from it, and an open branch the equations at its ends.
        centres = [row for row in outage.rows if row < self._topology.network.bus_count]
        if outage.branch != _NONE:
            centres += self._quiet.intersection(self._topology.ends(outage.branch))
        return sorted(touched.union(self._topology.around(centres)))

    def _is_seen(self, bus: int, outage: Outage) -> bool:
        def works(row: int) -> bool:
            return row in self._rows and row not in outage.rows

        topology = self._topology
        return works(bus) or any(
            works(topology.current_row(far)) and works(topology.near[far]) for far in topology.toward(bus)
        )

    def _is_dead_island(self, component: list[int], rows: dict[int, Row]) -> bool:
        """Equations alone would make such an island's voltage zero. That is an assumption, not an observation."""
        return (
            self._quiet.issuperset(component)
            and min(rows) >= self._topology.injection_row(0)
            and set().union(*rows.values()) <= set(component)
        )


def _blind_spots(buses: list[int], rows: list[Row]) -> list[BlindSpot]:
    column = {bus: index for index, bus in enumerate(buses)}
    block = np.zeros((len(rows), len(buses)), complex)
    for index, entries in enumerate(rows):
        for bus in entries.keys() & column.keys():
            block[index, column[bus]] = entries[bus]
    return [tuple(buses[index] for index in support) for support in _null_supports(block)]


def _null_supports(block: Complexes) -> list[list[int]]:
    """For each vector of a sparse basis of the null space, the columns in which it is not zero."""
    if block.shape[1] == 1:
        return []
    scaled = block / np.abs(block).max(axis=1, keepdims=True)
    upper, order = linalg.qr(scaled / np.abs(scaled).max(axis=0), mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(upper.diagonal()) > _TOLERANCE * abs(upper[0, 0]))
    if rank == len(order):
        return []
    follows = np.abs(linalg.solve_triangular(upper[:rank, :rank], upper[:rank, rank:], check_finite=False)) > _TOLERANCE
    return [
        sorted([int(free), *order[:rank][tied].tolist()]) for free, tied in zip(order[rank:], follows.T, strict=True)
    ]
