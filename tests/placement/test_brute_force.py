"""The solver against every possible plan, on small random networks with random options."""

from itertools import product

import numpy as np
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


def score(oracle, pmus, options):
    """Lower is better; None if the plan is not allowed."""
    cost = sum(options["costs"][bus] for bus, _ in pmus) - sum(options["costs"][bus] for bus in options["existing"])
    if options["budget"] is not None and cost > options["budget"]:
        return None
    buses, lines = oracle.equation_25(pmus) if options["goal"] == "identify" else (oracle.numbers, oracle.lines)
    follows_rules = len(buses) == len(oracle.numbers) and len(lines) == len(oracle.lines)
    secure = oracle.secure(pmus, options["survive"]) if follows_rules or options["budget"] is not None else ()
    complete = follows_rules and len(secure) == len(oracle.numbers)
    if not complete and options["budget"] is None:
        return None
    return (not complete, -len(lines), -len(secure), -len(oracle.observed(pmus)), cost, -oracle.redundancy(pmus))


def compare(seed, size, max_channels=None):
    rng = np.random.default_rng(seed)
    case = random_case(rng, size)
    options = draw_options(rng, case["bus"][:, 0].astype(int).tolist()) | {"max_channels": max_channels}
    oracle = Oracle(case, options["zero_injection"])
    plans = product(*(choices_at(oracle, bus, options) for bus in oracle.numbers))
    scores = [score(oracle, [pmu for at_bus in plan for pmu in at_bus], options) for plan in plans]
    best = min(filter(None, scores), default=None)
    if best is None:
        with pytest.raises(pq.InfeasibleError, match=r"(bus|line) \d"):
            pq.place(case, **options)
        return
    plan = pq.place(case, **options)
    pmus = oracle.read(plan)
    assert score(oracle, pmus, options) == best, options
    assert (plan.optimal, plan.meets_goal, plan.cost, plan.redundancy) == (True, not best[0], best[4], -best[5])
    assert set(plan.unobserved) == set(oracle.numbers) - oracle.observed(pmus)
    assert set(plan.vulnerable) == oracle.observed(pmus) - oracle.secure(pmus, options["survive"])
    assert plan.pmus.bus[plan.pmus.existing].tolist() == options["existing"]
    assert not set(plan.buses) & set(options["exclude"])
    assert all(len(rows) <= (max_channels or 99) for _, rows in pmus)


@pytest.mark.parametrize("seed", range(40))
def test_the_plan_is_the_best_of_all(seed):
    compare(seed, size=3 + seed % 5)


@pytest.mark.parametrize("seed", range(20))
def test_the_plan_is_the_best_of_all_with_a_channel_limit(seed):
    compare(1000 + seed, size=4, max_channels=1 + seed % 2)
