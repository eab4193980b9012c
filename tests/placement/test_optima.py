"""Published optima on MATPOWER's cases, each plan checked again by a dense rank test."""

import numpy as np
import pytest

import pmu_quality as pq
from tests.benchmarks.placement import CASES, OPTIMA
from tests.placement.oracle import Oracle

SMALL = [
    pytest.param(name, options, count, id=f"{name} {label}")
    for label, (options, counts) in OPTIMA.items()
    for name, count in zip(CASES[:5], counts, strict=False)
]


@pytest.fixture
def load(matpower_cases):
    return lambda name: pq.read_case(matpower_cases / f"{name}.m")


@pytest.mark.parametrize(("name", "options", "count"), SMALL)
def test_proven_optimum(load, name, options, count):
    case = load(name)
    plan = pq.place(case, **options)
    assert (len(plan.pmus), len(plan.buses), plan.cost, plan.optimal, plan.gap) == (count, count, count, True, 0)
    oracle = Oracle(case, options.get("zero_injection"))
    survive = [options.get("survive")] if len(oracle.numbers) < 100 else []
    assert oracle.secure(oracle.read(plan), survive) == set(oracle.numbers)
    assert plan.meets_goal


def test_counting_equations_promises_too_much_on_case39(load):
    """Buses 11 and 13 are tied to buses 10 and 12 by equal impedances, so their two equations cannot give both."""
    case = load("case39")
    uneven = case | {"branch": case["branch"].copy()}
    uneven["branch"][Oracle(case).row_of(10, 11, 1), 3] *= 1.05
    by_counting = pq.place(uneven, survive="pmu", zero_injection=True)
    assert len(by_counting.buses) == 18
    checked = pq.place(case, check=by_counting.buses, survive="pmu", zero_injection=True)
    oracle = Oracle(case, zero_injection=True)
    assert {10, 12} <= set(checked.vulnerable) == set(oracle.numbers) - oracle.secure(oracle.read(checked), ["pmu"])
    assert not checked.meets_goal


def test_the_same_plan_on_every_run_and_in_any_currency(load):
    case = load("case57")
    costs = {bus: 1 + bus % 3 for bus in range(1, 58)}
    first, again = (pq.place(case, costs=costs, max_channels=3) for _ in range(2))
    assert first.pmus.equals(again.pmus)
    assert first.rollout.equals(again.rollout)
    for unit in (1e-9, 4e7):
        scaled = pq.place(case, costs={bus: cost * unit for bus, cost in costs.items()}, max_channels=3)
        assert (scaled.cost / unit, scaled.redundancy) == (pytest.approx(first.cost), first.redundancy)


@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({"zero_injection": True}, 28),
        ({"zero_injection": True, "survive": "branch"}, 53),
        ({"goal": "distinguish"}, 64),
    ],
)
def test_a_time_limit_gives_a_valid_plan_and_a_true_gap(load, options, least):
    plan = pq.place(load("case118"), time_limit=1e-9, **options)
    assert plan.meets_goal
    assert plan.cost * (1 - plan.gap) - 1e-6 <= least
    assert plan.cost < 1.5 * least
    assert plan.optimal == (plan.gap == 0)
    assert any("time limit" in notice for notice in plan.notices)


def test_a_time_limit_keeps_to_the_budget(load):
    case = load("case118")
    plan, best = pq.place(case, budget=10, time_limit=1e-9), pq.place(case, budget=10)
    seen, most = (118 - len(each.unobserved) for each in (plan, best))
    assert plan.cost <= 10
    assert 0.7 * most < seen <= most <= seen / (1 - plan.gap) + 1e-6


def test_money_is_counted_exactly(load):
    case = load("case14")
    assert len(pq.place(case, costs=dict.fromkeys(range(1, 15), 1e7), budget=3e7 - 1).buses) == 2
    assert len(pq.place(case, costs=dict.fromkeys(range(1, 15), 0.1), budget=0.3).buses) == 3
    prohibitive = dict.fromkeys([1, 3, 4, 5, 10, 11, 12, 14], 1e9)
    plan = pq.place(case, costs=prohibitive)
    assert (plan.cost, plan.optimal) == (4, True)


def test_zero_injection_buses_can_be_listed(load):
    case = load("case14")
    assert pq.place(case, zero_injection=[7]).buses == pq.place(case, zero_injection=True).buses == [2, 6, 9]
    assert len(pq.place(case, zero_injection=[]).buses) == 4
    assert "Bus 4 has load" in pq.place(case, zero_injection=np.array([4, 7])).notices[0]
    case["gen"][case["gen"][:, 0] == 8, 7] = 0
    assert pq.place(case, zero_injection=True).settings["zero_injection"] == [7, 8]
