"""Whether some PMUs meet a request. Nothing here knows of the solver."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmu_quality.arrays import Bools, Ints
from pmu_quality.placement.line_check import LineCheck, Margins
from pmu_quality.placement.rank import BlindSpot, RankCheck, equations_for_outages
from pmu_quality.placement.request import BRANCH, DISTINGUISH, IDENTIFY, PMU, Request
from pmu_quality.placement.wiring import Pmu, Wiring


class Exposure(NamedTuple):
    """A blind spot, and the contingency under which it appears."""

    buses: BlindSpot
    contingency: str | None = None  # None in the intact network
    branch: int | None = None


@dataclass(frozen=True, eq=False)
class Verdict:
    pmus: tuple[Pmu, ...]
    cost: float
    redundancy: int  # summed over the buses: how many PMUs see each directly
    observed: Bools
    secure: Bools  # observed under every contingency asked for, too
    exposures: list[Exposure]
    overcautious: bool  # some equations were left out, so an exposure may not be real
    covered_lines: Bools  # per line of the problem
    margins: Margins | None  # of those lines, for `distinguish`
    failing_buses: list[int]

    @property
    def meets_request(self) -> bool:
        return not self.failing_buses and bool(self.covered_lines.all())


@dataclass(frozen=True, eq=False)
class Problem:
    wiring: Wiring
    request: Request
    lines: Ints  # rows of the lines that the goal is about
    line_check: LineCheck | None

    def judge(self, pmus: Sequence[Pmu]) -> Verdict:
        wiring, request = self.wiring, self.request
        exposures = list(map(Exposure, RankCheck(wiring, request.zero_injection, pmus).blind_spots()))
        observed = wiring.network.bus_in_service.copy()
        observed[[bus for spot in exposures for bus in spot.buses]] = False
        equations = equations_for_outages(wiring, request.zero_injection, observed)
        if request.survive:
            exposures += dict.fromkeys(self._outage_exposures(RankCheck(wiring, equations, pmus), pmus))
        secure = observed.copy()
        secure[[bus for spot in exposures for bus in spot.buses]] = False
        bus_passes, line_passes, margins = secure, np.ones(len(self.lines), bool), None
        if request.goal == IDENTIFY:
            follows_rules, line_passes = _equation_25(wiring, pmus, self.lines)
            bus_passes = secure & follows_rules
        elif request.goal == DISTINGUISH and self.line_check:
            margins = self.line_check.margins(pmus, self.lines)
            line_passes = margins.distinguishable
        return Verdict(
            pmus=tuple(pmus),
            cost=float(sum(request.costs[pmu.bus] for pmu in pmus if not pmu.existing)),
            redundancy=int(wiring.sights(pmus).sum()),
            observed=observed,
            secure=secure,
            exposures=exposures,
            overcautious=bool(request.survive) and len(equations) < len(request.zero_injection),
            covered_lines=line_passes,
            margins=margins,
            failing_buses=[bus for bus in wiring.buses if not bus_passes[bus]],
        )

    def _outage_exposures(self, check: RankCheck, pmus: Sequence[Pmu]) -> Iterator[Exposure]:
        if PMU in self.request.survive:
            for pmu in pmus:
                yield from (Exposure(spot, PMU) for spot in check.blind_spots(check.pmu_failure(pmu)))
        if BRANCH in self.request.survive:
            for row in self.wiring.branches:
                yield from (Exposure(spot, BRANCH, row) for spot in check.blind_spots(check.branch_opening(row)))


def _equation_25(wiring: Wiring, pmus: Sequence[Pmu], lines: Ints) -> tuple[Bools, Bools]:
    """Which buses follow rules (b) and (c), and which lines follow rule (a) between two such buses."""
    has_pmu, has_ct = wiring.measured(pmus)
    follows = has_pmu.copy()
    for bus in np.flatnonzero(~has_pmu).tolist():
        watchers = {wiring.near[terminal] for terminal in wiring.toward(bus) if has_ct[terminal]}
        follows[bus] = len(watchers) >= 2 and len(wiring.neighbours[bus]) != 2
    ends_follow = follows[wiring.network.from_bus[lines]] & follows[wiring.network.to_bus[lines]]
    return follows, (has_ct[2 * lines] | has_ct[2 * lines + 1]) & ends_follow
