"""From a case and a request to a checked plan."""

import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pmu_quality.arrays import Case
from pmu_quality.errors import InfeasibleError, PmuQualityError
from pmu_quality.network.model import Network
from pmu_quality.placement.assessment import assess
from pmu_quality.placement.feasibility import require_feasible, without_hopeless_lines
from pmu_quality.placement.given import given_pmus
from pmu_quality.placement.line_check import LineCheck
from pmu_quality.placement.plan import Plan
from pmu_quality.placement.request import DISTINGUISH, OBSERVE, REVENUE_METER, Request, check_options
from pmu_quality.placement.search import Outcome, search
from pmu_quality.placement.verdict import Problem
from pmu_quality.placement.wiring import Wiring
from pmu_quality.prose import counted, listed
from pmu_quality.recording.recording import Recording


def place(
    case: Case,
    *,
    goal: str = "observe",
    zero_injection: bool | Iterable[int] = False,
    survive: str | Iterable[str] | None = None,
    max_channels: int | None = None,
    existing: Iterable[int] | None = None,
    exclude: Iterable[int] | None = None,
    costs: Mapping[int, float] | None = None,
    budget: float | None = None,
    check: Iterable[int] | pd.DataFrame | None = None,
    frames: int = 3600,
    noise: float = 3e-4,
    time_limit: float | None = 300.0,
    kv: float | None = None,
    recording: Recording | None = None,
    betweenness: bool = False,
) -> Plan:
    """The cheapest PMUs that meet the goal, and among those the most redundant, with a check of the result.

    `goal` is "observe", "identify", "distinguish" or "revenue-meter"; `survive` is "pmu", "branch" or both.
    `check` takes bus numbers or a table like `Plan.pmus`, and checks those PMUs instead of choosing any.
    `frames` and `noise` describe the recording on which lines would be audited. The last three options are for
    the revenue meter. docs/placement.md describes them all.

    Raises InputError for options that make no sense, and InfeasibleError if no plan can meet them.
    """
    check_options(locals())
    deadline = time.monotonic() + (np.inf if time_limit is None else time_limit)
    wiring = Wiring(Network.from_case(case))
    request = Request.checked(
        wiring.network,
        goal=goal,
        zero_injection=zero_injection,
        survive=survive,
        max_channels=max_channels,
        existing=existing,
        exclude=exclude,
        costs=costs,
        budget=budget,
    )
    settings = _settings(wiring, request)
    if goal == REVENUE_METER:
        from pmu_quality.placement.meter_plan import meter_plan  # it runs the simulator, which calls `place`

        settings |= {"kv": kv and float(kv), "betweenness": bool(betweenness)}
        return replace(meter_plan(case, wiring, request, kv, recording, betweenness), settings=settings)

    settings |= {"frames": int(frames), "noise": float(noise), "check": check is not None}
    given = None if check is None else given_pmus(wiring, request, check)
    whole, notices = _problem(case, wiring, request, frames, noise)
    if given is not None:
        found = assess(whole, whole.judge(given))
        return Plan(goal, optimal=False, gap=None, notices=tuple(notices), settings=settings, **found)
    problem = without_hopeless_lines(whole)
    outcome = _solve(problem, deadline)
    notices += _search_notices(whole, problem, outcome)
    found = assess(whole, outcome.verdict)
    found["meets_goal"] &= len(problem.lines) == len(whole.lines)
    return Plan(goal, optimal=outcome.gap == 0, gap=outcome.gap, notices=tuple(notices), settings=settings, **found)


def _problem(case: Case, wiring: Wiring, request: Request, frames: int, noise: float) -> tuple[Problem, list[str]]:
    notices, line_check = list(request.notices), None
    wiring.matrix  # noqa: B018 - a fault in the branches is the caller's error, unlike a power flow that fails
    try:
        line_check = LineCheck.simulate(case, wiring, frames, noise)
    except PmuQualityError as error:
        if request.goal == DISTINGUISH:
            raise InfeasibleError(f"distinguish needs the case's power flow, but {error}") from error
        notices.append(f"Which lines an audit could verify is not known, because {error}")
    if request.zero_injection and request.goal != OBSERVE:
        notices.append(
            "Zero-injection buses count toward observing buses only: the check of a line never rests on them."
        )
    if request.survive and request.goal != OBSERVE:
        notices.append("After an outage the buses stay observed. The lines are checked with everything in service.")
    lines = wiring.network.lines[:0] if request.goal == OBSERVE else wiring.network.lines
    return Problem(wiring, request, lines, line_check), notices


def _solve(problem: Problem, deadline: float) -> Outcome:
    budget = problem.request.budget
    if budget is None:
        require_feasible(problem)
    elif problem.request.goal != OBSERVE:
        # A budget that buys the whole goal should give the same plan as none.
        with suppress(InfeasibleError):
            unlimited = replace(problem, request=replace(problem.request, budget=None))
            outcome = _solve(unlimited, (time.monotonic() + deadline) / 2)
            if outcome.verdict.cost <= budget:
                return replace(outcome, gap=0.0, ties_settled=outcome.ties_settled and not outcome.gap)
    return search(problem, deadline)


def _search_notices(whole: Problem, problem: Problem, outcome: Outcome) -> list[str]:
    notices = []
    if (hopeless := np.setdiff1d(whole.lines, problem.lines)).size:
        names = listed(map(whole.wiring.network.branch_name, hopeless.tolist()))
        notices.append(
            f"Even PMUs at every bus could not distinguish {counted(len(hopeless), 'line')} in such a recording, "
            f"so the plan spends nothing on that: {names}."
        )
    if outcome.timed_out:
        notices.append("The time limit ended the search. This is the best plan so far, and another run may differ.")
    elif not outcome.ties_settled and not outcome.gap:
        notices.append("Among the plans that are as good, this is the best that was found, but it is not proven best.")
    return notices


def _settings(wiring: Wiring, request: Request) -> dict[str, Any]:
    return {
        "bus_count": len(wiring.buses),
        "zero_injection": wiring.numbers(request.zero_injection),
        "survive": list(request.survive),
        "max_channels": request.max_channels and int(request.max_channels),
        "exclude": wiring.numbers(request.exclude),
        "budget": None if request.budget is None else float(request.budget),
    }
