"""Solve, check the answer outside the solver, add the rules that it broke, and solve again."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.contrib.appsi.base import TerminationCondition
from pyomo.contrib.appsi.solvers import Highs

from pmu_quality.placement.interrupts import interrupts_passed_on
from pmu_quality.placement.model import Model, Term, is_set
from pmu_quality.placement.room import pmus_everywhere, with_spare_channels_used
from pmu_quality.placement.rules import build_model, close_blind_spots, separate_lines
from pmu_quality.placement.topology import Pmu
from pmu_quality.placement.verdict import Problem, Verdict

_SLACK = 1e-6
_HURRIED_GAP = 0.2  # good enough once the time is up
_HURRIED_SECONDS = 2.0  # for each further answer then, unless the solver finds none so soon
# Where there is no optimum to prove, work is limited rather than time, so that every run gives the same plan.
_MOST_NODES = 200
_MOST_ROUNDS = 25
_NO_LIMIT = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Outcome:
    verdict: Verdict
    gap: float  # of the first aim
    timed_out: bool
    ties_settled: bool  # every later aim is proven too


class Aim(NamedTuple):
    """Something to minimize, as the solver computes it and as a verdict gives it."""

    expression: Callable[[], Term]
    value: Callable[[Verdict], float]


class Answer(NamedTuple):
    found: bool
    proven: bool
    bound: float
    out_of_time: bool


def search(problem: Problem, deadline: float) -> Outcome:
    """The best plan by each aim in turn. Without a budget, the fullest plan must meet the request."""
    return _Search(build_model(problem), deadline).run()


def _aims(model: Model) -> list[Aim]:
    cheap = Aim(model.cost, lambda verdict: verdict.cost / model.cost_unit)
    redundant = Aim(lambda: -model.redundancy(), lambda verdict: -verdict.redundancy)
    if model.request.budget is None:
        return [cheap] if model.request.accuracy else [cheap, redundant]
    lines = Aim(lambda: -sum(model.covered_line.values()), lambda verdict: -int(verdict.covered_lines.sum()))
    secure = Aim(lambda: -sum(model.secure.values()), lambda verdict: -int(verdict.secure.sum()))
    covered = Aim(lambda: -sum(model.covered.values()), lambda verdict: -int(verdict.covered.sum()))
    measured = Aim(lambda: -sum(model.measured.values()), lambda verdict: -int(verdict.measured.sum()))
    optional = [(measured, model.measured), (lines, model.covered_line), (secure, model.request.survive)]
    return [*(aim for aim, is_asked in optional if is_asked), covered, cheap, redundant]


def _gap(value: float, bound: float) -> float:
    if value <= bound + _SLACK + 1e-12 * abs(value):
        return 0.0
    return min((value - bound) / max(abs(value), abs(bound)), 1.0)


class _Search:
    def __init__(self, model: Model, deadline: float) -> None:
        self.model, self.deadline, self.aims = model, deadline, _aims(model)
        self.solver = Highs()
        self.solver.config.load_solution = False
        self.guessed = self.timed_out = False  # guessed: the model has rules that a valid plan might break
        self.has_budget = model.request.budget is not None
        self.margin = _SLACK
        self.problem = model.problem  # what an answer must pass
        self.best = self.fallback = self.problem.judge(self._fallback())

    def run(self) -> Outcome:
        gaps = []
        for rank, aim in enumerate(self.aims):
            if self.timed_out:
                gaps.append(1.0)
                break
            expression = aim.expression()
            if not pyo.is_potentially_variable(expression):
                gaps.append(0.0)
                continue
            self.model.pyomo.del_component("objective")
            self.model.pyomo.objective = pyo.Objective(expr=expression)
            bound = self._minimize(aim, first=rank == 0)
            if self.model.request.accuracy and not self.has_budget and _gap(aim.value(self.best), bound):
                self._prune()
            value = aim.value(self.best)
            gaps.append(_gap(value, bound))
            self.model.require(expression <= value + _SLACK)
        if self.problem is not self.model.problem:
            return Outcome(self.model.problem.judge(self.best.pmus), gaps[0], True, False)
        return Outcome(self.best, gaps[0], self.timed_out, not any(gaps[1:]))

    def _fallback(self) -> list[Pmu]:
        """A plan that needs no solver: everything, or with a budget nothing new."""
        topology, request = self.model.topology, self.model.request
        pmus = [pmu for pmu in pmus_everywhere(topology, request) if pmu.existing or not self.has_budget]
        return with_spare_channels_used(topology, request.max_channels, pmus)

    def _minimize(self, aim: Aim, first: bool) -> float:
        """Improve `best` until an answer passes the check. Returns a lower bound on the aim."""
        bound, settled = -float(_NO_LIMIT), False
        last: list[Pmu] = []
        for rounds in count(1):
            proving = first and not self.guessed
            seconds, nodes = max(self.deadline - time.monotonic(), 0), _NO_LIMIT if proving else _MOST_NODES
            answer = self._solve(seconds, 0, nodes, warm=not first and rounds == 1)
            bound = bound if self.guessed else max(bound, answer.bound)
            settled = answer.found and self._check()
            last = self._present() if answer.proven or (answer.found and seconds > _HURRIED_SECONDS) else last
            self.timed_out = time.monotonic() >= self.deadline and not (settled and answer.proven)
            if settled or self.timed_out or not answer.found or (not proving and rounds >= _MOST_ROUNDS):
                break
        # A hurried search cannot beat an answer that passed after a longer one.
        is_poor = _gap(aim.value(self.best), bound) > _HURRIED_GAP and not (settled and seconds > _HURRIED_SECONDS)
        if first and ((last and not settled) or (self.timed_out and is_poor)):
            bound = max(bound, self._complete(last))
        return bound

    def _complete(self, kept: list[Term]) -> float:
        """Add to the last answer until it passes. Keeping its PMUs makes the rounds few and quick."""
        bound, seconds = -float(_NO_LIMIT), _HURRIED_SECONDS
        while not (self.has_budget and kept):
            for present in kept:
                present.setlb(1)
            answer = self._solve(seconds, 0 if kept else _HURRIED_GAP, 1, warm=False)
            if answer.out_of_time and not answer.found:
                seconds *= 4
                continue
            bound = bound if kept or self.guessed else answer.bound
            self.guessed |= bool(kept)
            if not answer.found or self._check():
                break
            kept = self._present()
        return bound

    def _prune(self) -> None:
        """Drop each PMU that the plan can do without, the dearest first. Accuracy comes from afar, so rules overask."""
        problem, prices = self.model.problem, self.model.request.prices
        new = [pmu for pmu in self.best.pmus if not pmu.existing]
        for pmu in sorted(new, key=lambda pmu: (-prices.added(pmu.bus, ()), len(pmu.terminals))):
            if time.monotonic() >= self.deadline:
                self.timed_out = True
                return
            if (verdict := problem.judge([other for other in self.best.pmus if other is not pmu])).meets_request:
                self.best = verdict

    def _present(self) -> list[Term]:
        return [slot.present for slot in self.model.slots if is_set(slot.present)]

    def _solve(self, seconds: float, gap: float, nodes: int, warm: bool) -> Answer:
        self.solver.highs_options = {"time_limit": float(seconds), "mip_rel_gap": float(gap), "mip_max_nodes": nodes}
        self.solver.config.warmstart = warm
        with interrupts_passed_on():
            results = self.solver.solve(self.model.pyomo)
        found = results.best_feasible_objective is not None
        if found:
            results.solution_loader.load_vars()
        proven = results.termination_condition == TerminationCondition.optimal
        bound = results.best_feasible_objective if proven and not gap else results.best_objective_bound
        out_of_time = results.termination_condition == TerminationCondition.maxTimeLimit
        return Answer(found, proven, bound if found and bound is not None else -float(_NO_LIMIT), out_of_time)

    def _check(self) -> bool:
        """Keep the solver's answer if it is the best yet. Say whether it is all that the solver took it for."""
        self._drop_accuracy_if_late()
        verdict = self.problem.judge(self.model.chosen())
        budget = self.model.request.budget
        if budget is not None and verdict.cost > budget * (1 + 1e-12):
            # The solver's tolerance let it overspend by a hair.
            self.margin *= 10
            self.model.require(self.model.cost() <= max(budget / self.model.cost_unit - self.margin, 0))
            return False
        if (self.has_budget or verdict.meets_request) and self._score(verdict) <= self._score(self.best):
            self.best = verdict
        blind, confused = close_blind_spots(self.model, verdict), separate_lines(self.model, verdict)
        self.guessed |= confused or (blind and verdict.overcautious)
        return not (blind or confused)

    def _drop_accuracy_if_late(self) -> None:
        """The last lines may take hundreds of slow rounds, and a plan that lacks them beats a PMU at every bus."""
        is_unsolved = self.model.request.accuracy and not self.has_budget and self.best is self.fallback
        if is_unsolved and time.monotonic() >= self.deadline:
            self.problem = replace(self.problem, forecast=None)

    def _score(self, verdict: Verdict) -> list[float]:
        return [round(aim.value(verdict), 6) for aim in self.aims]
