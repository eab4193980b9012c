"""The constraints of the placement problem, one function for each family."""

from collections import defaultdict
from itertools import chain, pairwise

import numpy as np

from pmu_quality.arrays import Bools
from pmu_quality.placement.exposure import Exposure
from pmu_quality.placement.line_check import NO_RIVAL
from pmu_quality.placement.model import Model, Term, distinct, is_set
from pmu_quality.placement.request import BRANCH, DISTINGUISH, IDENTIFY, PMU
from pmu_quality.placement.verdict import Problem, Verdict


def build_model(problem: Problem) -> Model:
    model, request = Model(problem), problem.request
    limit_channels(model)
    open_sites(model)
    cover_buses(model)
    measure_branches(model)
    if request.survive:
        survive_outages(model)
    if request.goal == IDENTIFY:
        identify_lines(model)
    if request.goal == DISTINGUISH:
        detect_lines(model)
    if request.budget is not None:
        model.require(model.cost() <= request.budget / model.cost_unit)
    return model


def limit_channels(model: Model) -> None:
    """A PMU measures at most K currents, and each current goes to one PMU."""
    limit = model.request.max_channels
    for bus, slots in model.slots_at.items():
        if limit is None or len(slots) < 2:
            continue
        for earlier, later in pairwise(slots):
            model.require(later.present <= earlier.present)
        for terminal in model.topology.terminals_at[bus]:
            model.require(sum(model.measuring([terminal])) <= model.has_pmu(bus))
        for group in [slots] if model.pools_channels else [[slot] for slot in slots]:
            capacity = limit * sum(slot.present for slot in group)
            model.require(sum(group[0].measures.values()) <= capacity)
        for slot in slots[1:]:
            for measures in slot.measures.values():
                model.require(measures <= slot.present)


def open_sites(model: Model) -> None:
    """A PMU needs its substation opened.

    The second rule follows from the others for whole numbers. It keeps the relaxation from covering a bus with
    fractions of several PMUs in one fraction of a site, which would leave the solver a poor bound.
    """
    site_of = model.request.prices.site_of
    for bus in model.topology.buses:
        if model.slots_at[bus] and site_of[bus] in model.opened:
            model.require(model.has_pmu(bus) <= model.opened[site_of[bus]])
    for bus, covered in model.covered.items():
        sites = {site_of[near] for near in model.topology.around(model.reach(bus)) if model.slots_at[near]}
        if sites <= model.opened.keys() and model.request.equations.buses.isdisjoint(model.reach(bus)):
            model.require(sum(model.opened[site] for site in sorted(sites)) >= covered)


def cover_buses(model: Model) -> None:
    """Equation 20, A x ≥ 1, for the buses in scope; with a depth D, its power D + 1.

    Each equation of zero injection or SCADA may stand in for a PMU at one of its buses. Matching equations to buses
    counts them together, as a solver of simultaneous equations would.
    """
    equations, is_target = model.request.equations, {} if model.request.depth else model.covered
    helpers = {bus: model.choice() for bus in sorted(equations.buses) if bus not in is_target}
    observed = is_target | helpers
    solved_for: dict[int, list[Term]] = defaultdict(list)
    for group in equations.groups:
        shares = {bus: model.share() for bus in group}
        for bus, share in shares.items():
            solved_for[bus].append(share)
        # An equation is of use only if all its buses end up observed.
        for each in distinct(observed[bus] for bus in shares):
            model.require(sum(shares.values()) <= each)
    needs = [(model.reach(bus), covered) for bus, covered in model.covered.items()]
    for buses, target in needs + [([bus], helper) for bus, helper in helpers.items()]:
        model.require(sum(distinct(chain(*model.seeing(buses)))) + sum(sum(solved_for[bus]) for bus in buses) >= target)


def measure_branches(model: Model) -> None:
    """Each branch that was named has a PMU on its current."""
    for number, terminals in enumerate(model.request.measure):
        model.require(sum(model.measuring(terminals)) >= model.measured[number])


def survive_outages(model: Model) -> None:
    """For the buses that no equation could help. The others get their rules from `close_blind_spot`."""
    for bus, secure in model.secure.items():
        model.require(secure <= model.covered[bus])
        reach = model.reach(bus)
        if not model.request.equations.buses.isdisjoint(reach):
            continue
        if PMU in model.request.survive:
            model.require(sum(map(model.any_of, model.seeing(reach))) >= 2 * secure)
        if BRANCH in model.request.survive and not model.request.depth:
            _see_over_two_circuits(model, bus, secure)
        elif BRANCH in model.request.survive:
            for branch in (terminal // 2 for terminal in model.topology.terminals_at[bus]):
                left = model.topology.around([bus], model.request.depth, without_branch=branch)
                model.require(sum(distinct(chain(*model.seeing(left, branch)))) >= secure)


def identify_lines(model: Model) -> None:
    """Equation 25: (a) a current on every line, (b) a PMU at each bus or at two neighbours, (c) PMUs along chains."""
    topology = model.topology
    _measure_lines(model)
    every_bus = [(bus, 1) for bus in model.scope]
    for bus, covered in every_bus if model.request.budget is None else _line_ends(model):
        if len(topology.neighbours[bus]) == 2:
            model.require(model.has_pmu(bus) >= covered)
            continue
        watchers = [
            model.any_of(model.measuring(far for far in topology.toward(bus) if topology.near[far] == neighbour))
            for neighbour in topology.neighbours[bus]
        ]
        model.require(2 * model.has_pmu(bus) + sum(watchers) >= 2 * covered)


def detect_lines(model: Model) -> None:
    """What any plan needs for an error to show at all: the line's current, and a second view of both its ends."""
    _measure_lines(model)
    for bus, covered in _line_ends(model):
        _see_over_two_circuits(model, bus, covered)


def close_blind_spots(model: Model, verdict: Verdict) -> bool:
    """Add a rule for each blind spot that the solver's answer overlooked; say whether there was one."""
    return sum(close_blind_spot(model, exposure) for exposure in verdict.exposures) > 0


def close_blind_spot(model: Model, exposure: Exposure) -> bool:
    """Some PMU must see one of its blind buses, and two must if one may fail. No valid plan breaks this rule."""
    targets = model.covered if exposure.contingency is None else model.secure
    claimed = distinct(targets[bus] for bus in exposure.buses if is_set(targets[bus]))
    if not claimed:
        return False
    ways = model.seeing(exposure.blind, exposure.branch)
    always_twice = PMU in model.request.survive and model.request.budget is None and exposure.branch is None
    twice = always_twice or exposure.contingency == PMU
    watchers = sum(map(model.any_of, ways)) if twice else sum(distinct(chain(*ways)))
    for target in claimed:
        model.require(watchers >= (2 if twice else 1) * target)
    return True


def separate_lines(model: Model, verdict: Verdict) -> bool:
    """Ask for one more channel near each line that failed the line check or the accuracy; say whether any did.

    A channel farther off might also do, so these rules can cut off the best plan, and they prove no bound.
    """
    if verdict.margins is None:
        return False
    topology, lines = model.topology, model.problem.lines.tolist()
    has_pmu, has_ct = topology.measured(verdict.pmus)
    failed = [n for n in np.flatnonzero(~verdict.covered_lines).tolist() if is_set(model.covered_line[lines[n]])]
    for index in failed:
        is_confused = verdict.margins.detectable[index] and not verdict.margins.distinguishable[index]
        rival = int(verdict.margins.rival[index]) if is_confused else NO_RIVAL
        ends = sorted({bus for line in (lines[index], rival) if line != NO_RIVAL for bus in topology.ends(line)})
        # The end with the fewest views is nearly always the cause; a rule about it alone settles the line soonest.
        views = {bus: has_ct[topology.toward(bus)].sum() + (np.inf if has_pmu[bus] else 0) for bus in ends}
        weakest = [bus for bus in ends if views[bus] == min(views.values())]
        unused = _unused_channels(model, weakest, has_pmu, has_ct)
        model.require(sum(unused) >= model.covered_line[lines[index]])
    return bool(failed)


def _unused_channels(model: Model, buses: list[int], has_pmu: Bools, has_ct: Bools) -> list[Term]:
    """Those that would see these buses or, if there are none, the nearest buses that have some."""
    while True:
        unused = model.measuring(far for bus in buses for far in model.topology.toward(bus) if not has_ct[far])
        unused += [model.has_pmu(bus) for bus in buses if model.slots_at[bus] and not has_pmu[bus]]
        wider = model.topology.around(buses)
        if unused or wider == buses:
            return distinct(unused)
        buses = wider


def _measure_lines(model: Model) -> None:
    for line, covered in model.covered_line.items():
        model.require(sum(model.measuring([2 * line, 2 * line + 1])) >= covered)


def _line_ends(model: Model) -> list[tuple[int, Term]]:
    ends = ((bus, covered) for line, covered in model.covered_line.items() for bus in model.topology.ends(line))
    return list({(bus, id(covered)): (bus, covered) for bus, covered in ends}.values())


def _see_over_two_circuits(model: Model, bus: int, target: Term) -> None:
    model.require(2 * model.has_pmu(bus) + sum(model.measuring(model.topology.toward(bus))) >= 2 * target)
