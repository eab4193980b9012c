"""The check that every plan gets, whether the solver made it or the user did."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from pmu_quality.arrays import Bools, Ints
from pmu_quality.estimation.observability import observability
from pmu_quality.placement.line_check import NO_RIVAL, Margins
from pmu_quality.placement.next_pmu import next_pmu_table
from pmu_quality.placement.plan import AMBIGUOUS, IDENTIFIABLE, UNKNOWN, UNVERIFIABLE
from pmu_quality.placement.rank import Outage, RankCheck, equations_for_outages
from pmu_quality.placement.request import BRANCH, PMU
from pmu_quality.placement.rollout import rollout_table
from pmu_quality.placement.verdict import Problem, Verdict
from pmu_quality.placement.wiring import Pmu, Wiring

CHANNEL = "channel"


def assess(problem: Problem, verdict: Verdict) -> dict[str, Any]:
    """The fields of a Plan that follow from its PMUs."""
    wiring, network = problem.wiring, problem.wiring.network
    pmus = sorted(verdict.pmus, key=lambda pmu: (network.bus_numbers[pmu.bus], not pmu.existing, pmu.terminals))
    observed = verdict.observed & _observable_by_estimator(problem, pmus)
    critical = pd.DataFrame(list(_critical(problem, pmus, observed)), columns=["kind", "name", "lost_buses"])
    lines = _line_table(problem, pmus)
    buses = [int(network.bus_numbers[pmu.bus]) for pmu in pmus]
    names = [" ".join(str(wiring.channels[row]) for row in wiring.rows([pmu])) for pmu in pmus]
    return {
        "buses": buses,
        "pmus": pd.DataFrame({"bus": buses, "existing": [pmu.existing for pmu in pmus], "channels": names}),
        "channels": tuple(str(wiring.channels[row]) for row in wiring.rows(pmus)),
        "cost": verdict.cost,
        "meets_goal": verdict.meets_request and bool(observed[wiring.buses].all()),
        "redundancy": verdict.redundancy,
        "unobserved": tuple(wiring.numbers(np.flatnonzero(network.bus_in_service & ~observed))),
        "vulnerable": tuple(wiring.numbers(np.flatnonzero(observed & ~verdict.secure))),
        "islands": _islands(wiring, np.flatnonzero(observed)),
        "critical_pmus": tuple(int(name) for name in critical.name[critical.kind == PMU]),
        "critical_channels": tuple(critical.name[critical.kind == CHANNEL]),
        "critical": critical,
        "lines": lines,
        "next_pmus": next_pmu_table(problem, pmus, network.lines[(lines.status != IDENTIFIABLE).to_numpy(bool)]),
        "rollout": rollout_table(wiring, problem.request, pmus),
    }


def _observable_by_estimator(problem: Problem, pmus: Sequence[Pmu]) -> Bools:
    """The state estimator's own rank test on the whole matrix has the last word."""
    wiring = problem.wiring
    rows = [*wiring.rows(pmus), *map(wiring.injection_row, problem.request.zero_injection)]
    return observability(wiring.matrix[np.array(rows, np.int64)]).observable


def _critical(problem: Problem, pmus: Sequence[Pmu], observed: Bools) -> Iterator[tuple[str, str, str]]:
    """Each PMU, channel and branch whose loss alone leaves an observed bus unobserved."""
    wiring, network = problem.wiring, problem.wiring.network
    check = RankCheck(wiring, equations_for_outages(wiring, problem.request.zero_injection, observed), pmus)
    outages: list[tuple[str, object, Outage]] = [
        *((PMU, network.bus_numbers[pmu.bus], check.pmu_failure(pmu)) for pmu in pmus),
        *((CHANNEL, wiring.channels[row], check.channel_failure(row)) for row in wiring.rows(pmus)),
        *((BRANCH, network.branch_name(row), check.branch_opening(row)) for row in wiring.branches),
    ]
    for kind, name, outage in outages:
        if lost := {bus for spot in check.blind_spots(outage) for bus in spot if observed[bus]}:
            yield kind, str(name), " ".join(map(str, wiring.numbers(lost)))


def _islands(wiring: Wiring, observed: Ints) -> tuple[tuple[int, ...], ...]:
    count, island = connected_components(wiring.graph[observed][:, observed], directed=False)
    groups = [tuple(wiring.numbers(observed[island == number])) for number in range(count)]
    return tuple(sorted(groups, key=lambda buses: (-len(buses), buses)))


def _line_table(problem: Problem, pmus: Sequence[Pmu]) -> pd.DataFrame:
    wiring, lines = problem.wiring, problem.wiring.network.lines
    margins = problem.line_check.margins(pmus) if problem.line_check else None
    has_pmu, has_ct = wiring.measured(pmus)
    rows = []
    for index, line in enumerate(lines.tolist()):
        if reason := _structural_gap(wiring, line, has_pmu, has_ct):
            rows.append((UNVERIFIABLE, 0.0, 0.0, reason))
        elif margins is None:
            rows.append((UNKNOWN, np.nan, np.nan, "its current is measured redundantly, but its flow is not known"))
        else:
            status, note = _numerical_status(wiring, margins, index)
            rows.append((status, margins.chi_square[index], margins.margin[index], note))
    found = pd.DataFrame(rows, columns=["status", "chi_square", "margin", "note"])
    return pd.DataFrame(wiring.network.branch_keys(lines)).join(found)


def _structural_gap(wiring: Wiring, line: int, has_pmu: Bools, has_ct: Bools) -> str:
    """Why no recording could check this line, if that is so."""
    ends = wiring.ends(line)
    if not has_ct[2 * line : 2 * line + 2].any():
        one, other = wiring.numbers(ends)
        return f"its current is not measured; measure it at bus {one} or {other}"
    for bus in ends:
        if not has_pmu[bus] and has_ct[wiring.toward(bus)].sum() < 2:
            where = "there or at another of its neighbours" if len(wiring.neighbours[bus]) > 1 else "there"
            return f"bus {wiring.network.bus_numbers[bus]} is seen through this line alone; add a PMU {where}"
    return ""


def _numerical_status(wiring: Wiring, margins: Margins, index: int) -> tuple[str, str]:
    if margins.distinguishable[index]:
        return IDENTIFIABLE, ""
    if margins.detectable[index] and margins.rival[index] != NO_RIVAL:
        rival = wiring.network.branch_name(int(margins.rival[index]))
        return AMBIGUOUS, f"an error would show, but one in line {rival} would look the same"
    return UNVERIFIABLE, "the voltage across it is too small for the noise; a longer recording or more load would help"
