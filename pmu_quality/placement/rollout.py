"""The order in which to install a plan's PMUs: at each step the one that adds most for its cost."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmu_quality.placement.rank import RankCheck
from pmu_quality.placement.request import OBSERVE, Request
from pmu_quality.placement.topology import Pmu, Topology

_COLUMNS = ["step", "bus", "pmu", "cost", "total_cost", "buses_observed", "coverage", "lines_checked", "site"]
_TIE_WEIGHT = 1e-4


class Gain(NamedTuple):
    """What one more PMU adds, by counting alone."""

    buses: int  # in scope, that it covers and that were not covered
    lines: int  # whose current becomes measured and redundant
    backed_up: int  # buses that it is the second PMU to see
    currents: int  # that were asked for by name


class Coverage:
    """What the PMUs installed so far cover. A line is checked once a current on it is not a critical channel."""

    def __init__(self, topology: Topology, request: Request, pmus: Sequence[Pmu]) -> None:
        self._topology, self._request, self._equations = topology, request, RankCheck(request.equations, [])
        self._lines = set(request.lines.tolist())
        self._sights = [0] * topology.network.bus_count
        self._views = [0] * topology.network.bus_count  # channels rather than PMUs: parallel circuits count apart
        self._measured: set[int] = set()
        self._with_pmu: set[int] = set()
        self.checked_lines: set[int] = set()
        for pmu in pmus:
            self._count_in(pmu)
        self.unobserved = set().union(*RankCheck(request.equations, pmus).blind_spots())
        self.uncovered = set(request.scope).difference(
            topology.around(set(topology.buses) - self.unobserved, request.depth)
        )

    def gain(self, pmu: Pmu) -> Gain:
        seen = self._topology.seen_by(pmu)
        backed_up = sum(self._sights[bus] == 1 for bus in seen & self._request.scope)
        currents = sum(
            self._measured.isdisjoint(ends) and not set(ends).isdisjoint(pmu.terminals)
            for ends in self._request.measure
        )
        return Gain(len(self.covered_by(seen & self.unobserved)), len(self._newly_checked(pmu)), backed_up, currents)

    def covered_by(self, newly_observed: set[int]) -> set[int]:
        return self.uncovered.intersection(self._topology.around(newly_observed, self._request.depth))

    def install(self, pmu: Pmu) -> set[int]:
        """Returns the buses whose coverage has changed."""
        self._count_in(pmu)
        gained = self.newly_observed(pmu)
        covered = self.covered_by(gained)
        self.unobserved -= gained
        self.uncovered -= covered
        return gained | covered | self._topology.seen_by(pmu)

    def newly_observed(self, pmu: Pmu) -> set[int]:
        """With the buses that the equations would then give."""
        fresh = self._topology.seen_by(pmu) & self.unobserved
        unknown = self.unobserved - fresh
        while fresh:
            starts, fresh = self._topology.around(fresh, 2), set()
            for start in filter(unknown.__contains__, starts):
                fresh |= self._equations.solved_near(start, unknown)
                unknown -= fresh
        return self.unobserved - unknown

    def _count_in(self, pmu: Pmu) -> None:
        self.checked_lines |= self._newly_checked(pmu)
        for bus in self._viewed_by(pmu):
            self._views[bus] += 1
        for bus in self._topology.seen_by(pmu):
            self._sights[bus] += 1
        self._measured.update(pmu.terminals)
        self._with_pmu.add(pmu.bus)

    def _viewed_by(self, pmu: Pmu) -> list[int]:
        return [pmu.bus] * (pmu.bus not in self._with_pmu) + [
            self._topology.far[terminal] for terminal in pmu.terminals
        ]

    def _newly_checked(self, pmu: Pmu) -> set[int]:
        viewed = self._viewed_by(pmu)
        redundant = [bus for bus in viewed if self._views[bus] + viewed.count(bus) >= 2]
        toward = (terminal for bus in redundant for terminal in self._topology.toward(bus))
        branches = {terminal // 2 for terminal in toward if terminal in self._measured or terminal in pmu.terminals}
        return (branches & self._lines) - self.checked_lines


def rollout_table(topology: Topology, request: Request, pmus: Sequence[Pmu]) -> pd.DataFrame:
    """A row for each new PMU. The totals count the existing PMUs in; `pmu` is the row of pmus.csv, from 1."""
    existing, prices = [pmu for pmu in pmus if pmu.existing], request.prices
    coverage, open_sites = Coverage(topology, request, existing), prices.open_sites(existing)
    waiting = {index for index, pmu in enumerate(pmus) if not pmu.existing}
    line_weight = _TIE_WEIGHT if request.goal == OBSERVE else 1
    watching, at_site = defaultdict(list), defaultdict(list)
    for index in waiting:
        at_site[prices.site_of[pmus[index].bus]].append(index)
        for bus in topology.around(topology.seen_by(pmus[index]), request.depth):
            watching[bus].append(index)

    worth, stale = np.full(len(pmus), -1.0), set(waiting)
    rows, total = [], 0.0
    for step in range(1, len(waiting) + 1):
        for index in stale:
            gain = coverage.gain(pmus[index])
            value = gain.currents + gain.buses + line_weight * gain.lines + _TIE_WEIGHT**2 * gain.backed_up
            worth[index] = value / prices.divisor(pmus[index].bus, open_sites)
        best = int(worth.argmax())
        waiting.remove(best)
        worth[best], bus = -1, pmus[best].bus
        cost, site = prices.added(bus, open_sites), prices.site_of[bus]
        open_sites.add(site)
        stale = {index for near in coverage.install(pmus[best]) for index in watching[near]}.union(at_site[site])
        stale &= waiting
        total, scope = total + cost, len(request.scope)
        observed = scope - len(request.scope & coverage.unobserved)
        covered = (observed, (scope - len(coverage.uncovered)) / scope, len(coverage.checked_lines))
        number = int(topology.network.bus_numbers[bus])
        rows.append((step, number, best + 1, cost, total, *covered, prices.site_names[site]))
    return pd.DataFrame(rows, columns=_COLUMNS)
