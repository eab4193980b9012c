"""The solver against every possible plan, on small random networks with random options."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pmu_quality as pq
from tests.placement.oracle import Oracle, random_case


def draw_options(rng, numbers):
    shuffled = rng.permutation(numbers).tolist()
    return {
        "goal": "identify" if rng.random() < 0.3 else "observe",
        "zero_injection": bool(rng.random() < 0.6),
        "survive": [kind for kind in ("pmu", "branch") if rng.random() < 0.35],
        "existing": shuffled[: rng.integers(2)],
        "exclude": shuffled[2 : 2 + rng.integers(3)],
        "costs": {bus: float(rng.choice([1, 1, 1.5, 2.25])) for bus in numbers},
        "budget": float(rng.choice([0, 1, 2.5, 4])) if rng.random() < 0.35 else None,
    }


def draw_project(rng, case):
    """The options of a real project, and in plain terms what they mean."""
    oracle, options = Oracle(case), {}

    def some(items, share):
        return [item for item in items if rng.random() < share]

    def sometimes():
        return rng.random() < 0.5

    case["bus"][:, 9] = [230, *rng.choice([115, 230, 345], len(oracle.numbers) - 1)]
    lines = case["branch"][:, 8] == 0
    kv = dict(zip(oracle.numbers, case["bus"][:, 9], strict=True))
    case["branch"][lines & [kv[one] != kv[other] for one, other in oracle.ends] & (rng.random(len(lines)) < 0.3), 8] = (
        0.98
    )
    scope = set(oracle.numbers)
    if sometimes():
        options["min_kv"], scope = 200, {bus for bus in scope if kv[bus] >= 200}
    if sometimes():
        options["buses"] = oracle.numbers[:1] + some(oracle.numbers[1:], 0.6)
        scope &= set(options["buses"])
    options["depth"] = int(rng.choice([0, 0, 1, 2]))
    measured, flows, injections = (
        some(items, 0.25 * sometimes()) for items in (oracle.live, oracle.live, oracle.numbers)
    )
    options["measure"] = [oracle.name(row) for row in measured]
    options["scada"] = [f"I:{name}:pos" for name in [*map(oracle.name, flows), *injections]]
    sites = []
    if sometimes():
        graph = nx.Graph([oracle.ends[row] for row in np.flatnonzero(case["branch"][:, 8])])
        graph.add_nodes_from(oracle.numbers)
        options |= {"sites": "auto", "site_cost": 1.5}
        sites = [(buses, 1.5) for buses in nx.connected_components(graph)]
    elif sometimes():
        site, costs = rng.integers(3, size=len(oracle.numbers)), rng.choice([0, 0.5, 3], 3)
        options["sites"] = pd.DataFrame({"bus": oracle.numbers, "site": site, "cost": costs[site]})
        sites = [(set(np.array(oracle.numbers)[site == number]), costs[number]) for number in range(3)]
    return options, Project(scope, sites, measured, injections, flows)


class Project(NamedTuple):
    scope: set
    sites: Sequence = ()  # buses, and the cost of opening them
    measured: Sequence = ()
    injections: Sequence = ()
    flows: Sequence = ()


def choices_at(oracle, bus, options):
    """Every way to equip one bus in which no PMU leaves a channel idle that it could use."""
    rows, limit = oracle.branches_at(bus), options.get("max_channels") or 99
    found = set() if bus in options["existing"] else {()}
    for count in range(1, 0 if bus in options["exclude"] else max(-(-len(rows) // limit), 1) + 1):
        for owners in product(range(-1, count), repeat=len(rows)):
            groups = [tuple(row for row, owner in zip(rows, owners, strict=True) if owner == n) for n in range(count)]
            if max(map(len, groups)) <= limit and sum(map(len, groups)) == min(len(rows), count * limit):
                found.add(tuple(sorted((bus, group) for group in groups)))
    return sorted(found)


def score(oracle, pmus, options, project):
    """Lower is better; None if the plan is not allowed."""
    scope, depth, equipped = project.scope, options.get("depth", 0), {bus for bus, _ in pmus}
    cost = sum(options["costs"][bus] for bus, _ in pmus) - sum(options["costs"][bus] for bus in options["existing"])
    cost += sum(price for buses, price in project.sites if buses & equipped and buses.isdisjoint(options["existing"]))
    if options["budget"] is not None and cost > options["budget"]:
        return None
    wanted = {row for row in oracle.lines if set(oracle.ends[row]) <= scope}
    buses, lines = oracle.equation_25(pmus) if options["goal"] == "identify" else (scope, wanted)
    lines, measured = wanted.intersection(lines), {row for _, rows in pmus for row in rows} & set(project.measured)
    follows_rules = scope <= buses and lines == wanted and len(measured) == len(project.measured)
    if not follows_rules and options["budget"] is None:
        return None
    secure = oracle.secure(pmus, options["survive"], depth) & scope
    complete = follows_rules and secure == scope
    if not complete and options["budget"] is None:
        return None
    gains = (measured, lines, secure, oracle.covered(pmus, depth=depth) & scope)
    return (not complete, *(-len(gain) for gain in gains), cost, -oracle.redundancy(pmus, scope))


def compare(seed, size, max_channels=None, is_project=False):
    rng = np.random.default_rng(seed)
    case = random_case(rng, size)
    numbers = case["bus"][:, 0].astype(int).tolist()
    options = draw_options(rng, numbers) | {"max_channels": max_channels}
    more, project = draw_project(rng, case) if is_project else ({}, Project(set(numbers)))
    options |= more
    oracle = Oracle(case, options["zero_injection"], project.injections, project.flows)
    plans = product(*(choices_at(oracle, bus, options) for bus in oracle.numbers))
    scores = [score(oracle, [pmu for at_bus in plan for pmu in at_bus], options, project) for plan in plans]
    best = min(filter(None, scores), default=None)
    if best is None:
        with pytest.raises(pq.InfeasibleError, match=r"(bus|line|branch) \d"):
            pq.place(case, **options)
        return
    plan = pq.place(case, **options)
    pmus, depth = oracle.read(plan), options.get("depth", 0)
    assert score(oracle, pmus, options, project) == best, options
    assert (plan.optimal, plan.meets_goal, plan.cost, plan.redundancy) == (True, not best[0], best[-2], -best[-1])
    assert plan.pmus.cost.sum() == plan.rollout.cost.sum() == plan.cost
    covered = oracle.covered(pmus, depth=depth) & project.scope
    assert set(plan.unobserved) == project.scope - oracle.observed(pmus)
    assert set(plan.within_depth) == covered - oracle.observed(pmus)
    assert set(plan.vulnerable) == covered - oracle.secure(pmus, options["survive"], depth)
    assert set(plan.out_of_scope) == set(numbers) - project.scope
    if len(plan.rollout):
        assert plan.rollout.coverage.iloc[-1] == len(covered) / len(project.scope)
    assert plan.pmus.bus[plan.pmus.existing].tolist() == options["existing"]
    assert not set(plan.buses) & set(options["exclude"])
    assert all(len(rows) <= (max_channels or 99) for _, rows in pmus)


@pytest.mark.parametrize("seed", range(40))
def test_the_plan_is_the_best_of_all(seed):
    compare(seed, size=3 + seed % 5)


@pytest.mark.parametrize("seed", range(20))
def test_the_plan_is_the_best_of_all_with_a_channel_limit(seed):
    compare(1000 + seed, size=4, max_channels=1 + seed % 2)


@pytest.mark.parametrize("seed", range(50))
def test_the_plan_is_the_best_of_all_for_a_scope_sites_a_depth_and_scada(seed):
    limit = None if seed % 5 else 1 + seed % 2
    compare(2000 + seed, size=4 if limit else 3 + seed % 5, max_channels=limit, is_project=True)
