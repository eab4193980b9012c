"""Whether some PMUs meet a request. Nothing here knows of the solver."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pmu_quality.arrays import Bools, Ints
from pmu_quality.placement.accuracy import Forecast
from pmu_quality.placement.exposure import Exposure, exposures
from pmu_quality.placement.line_check import LineCheck, Margins
from pmu_quality.placement.rank import RankCheck
from pmu_quality.placement.request import BRANCH, DISTINGUISH, IDENTIFY, PMU, Request
from pmu_quality.placement.topology import Pmu, Topology


@dataclass(frozen=True, eq=False)
class Verdict:
    pmus: tuple[Pmu, ...]
    cost: float
    redundancy: int  # summed over the buses in scope: how many PMUs see each directly
    covered: Bools  # in scope, and observed or within the depth
    secure: Bools  # covered under every contingency asked for, too
    exposures: list[Exposure]
    overcautious: bool  # some equations were left out, so an exposure may not be real
    measured: Bools  # per current that was asked for
    covered_lines: Bools  # per line of the problem
    margins: Margins | None  # of those lines, for `distinguish`
    failing_buses: list[int]

    @property
    def meets_request(self) -> bool:
        return not self.failing_buses and bool(self.covered_lines.all() and self.measured.all())


@dataclass(frozen=True, eq=False)
class Problem:
    topology: Topology
    request: Request
    lines: Ints  # rows of the lines that the goal is about
    line_check: LineCheck | None = None
    forecast: Forecast | None = None
    out_of_reach: frozenset[int] = frozenset()  # lines that no plan gives to the accuracy that was asked for

    def judge(self, pmus: Sequence[Pmu]) -> Verdict:
        topology, request, scope = self.topology, self.request, sorted(self.request.scope)
        intact = RankCheck(request.equations, pmus)
        found = list(exposures(topology, request, intact))
        covered = np.isin(np.arange(topology.network.bus_count), scope)
        covered[[bus for exposure in found for bus in exposure.buses]] = False
        equations = request.equations.for_outages(intact.observed()) if request.survive else request.equations
        if request.survive:
            found += dict.fromkeys(self._outage_exposures(RankCheck(equations, pmus), pmus))
        secure = covered.copy()
        secure[[bus for exposure in found for bus in exposure.buses]] = False
        bus_passes, line_passes, margins = secure, np.ones(len(self.lines), bool), None
        if request.goal == IDENTIFY:
            follows_rules, line_passes = _equation_25(topology, pmus, self.lines)
            bus_passes = secure & follows_rules
        elif request.goal == DISTINGUISH and self.line_check:
            margins = self.line_check.margins(pmus, self.lines)
            line_passes = margins.distinguishable
            if request.accuracy and self.forecast:
                is_accurate = self.forecast.x_std_percent(pmus)[self.lines] <= request.accuracy
                line_passes &= is_accurate | np.isin(self.lines, list(self.out_of_reach))
        has_ct = topology.measured(pmus)[1]
        return Verdict(
            pmus=tuple(pmus),
            cost=float(request.prices.itemized(pmus).sum()),
            redundancy=int(topology.sights(pmus)[scope].sum()),
            covered=covered,
            secure=secure,
            exposures=found,
            overcautious=len(equations) < len(request.equations),
            measured=np.array([has_ct[list(terminals)].any() for terminals in request.measure], bool),
            covered_lines=line_passes,
            margins=margins,
            failing_buses=[bus for bus in scope if not bus_passes[bus]],
        )

    def _outage_exposures(self, check: RankCheck, pmus: Sequence[Pmu]) -> Iterator[Exposure]:
        if PMU in self.request.survive:
            for pmu in pmus:
                yield from exposures(self.topology, self.request, check, check.pmu_failure(pmu), PMU)
        if BRANCH in self.request.survive:
            for row in self.topology.branches:
                yield from exposures(self.topology, self.request, check, check.branch_opening(row), BRANCH)


def _equation_25(topology: Topology, pmus: Sequence[Pmu], lines: Ints) -> tuple[Bools, Bools]:
    """Which buses follow rules (b) and (c), and which lines follow rule (a) between two such buses."""
    has_pmu, has_ct = topology.measured(pmus)
    follows = has_pmu.copy()
    for bus in np.flatnonzero(~has_pmu).tolist():
        watchers = {topology.near[terminal] for terminal in topology.toward(bus) if has_ct[terminal]}
        follows[bus] = len(watchers) >= 2 and len(topology.neighbours[bus]) != 2
    ends_follow = follows[topology.network.from_bus[lines]] & follows[topology.network.to_bus[lines]]
    return follows, (has_ct[2 * lines] | has_ct[2 * lines + 1]) & ends_follow
