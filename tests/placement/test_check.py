"""The check of a list of PMUs: critical parts, islands, the roll-out and the next PMU, against the dense oracle."""

import copy

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pmu_quality as pq
from pmu_quality.placement import equations
from tests.placement.oracle import Oracle, build_case, random_case


def lost_by(oracle, pmus):
    """What each single loss costs, keyed as in Plan.critical."""
    before, after = oracle.observed(pmus), {}
    for index, (bus, rows) in enumerate(pmus):
        others = pmus[:index] + pmus[index + 1 :]
        after["pmu", bus] = oracle.observed(others)
        after["voltage", bus] = oracle.observed(pmus, no_voltage=bus)
        for row in rows:
            after["current", bus, row] = oracle.observed([*others, (bus, [other for other in rows if other != row])])
    after |= {("branch", row): oracle.observed(pmus, row) for row in oracle.live}
    return {key: before - seen for key, seen in after.items() if before - seen}


def key_of(oracle, kind, name):
    parts = [int(part) for part in name.strip("VI:pos").replace("#", "-").split("-")]
    if len(parts) == 1:
        return ("pmu" if kind == "pmu" else "voltage", parts[0])
    row = oracle.row_of(*[*parts, 1][:3])
    return ("branch", row) if kind == "branch" else ("current", parts[0], row)


@pytest.mark.parametrize("seed", range(20))
def test_everything_that_follows_from_rank(seed):
    rng = np.random.default_rng(seed)
    case = random_case(rng, 12)
    oracle = Oracle(case, zero_injection=seed % 3 > 0)
    buses = rng.choice(oracle.numbers, rng.integers(1, 6), replace=False).tolist()
    plan = pq.place(case, check=buses[1:], existing=buses[:1], zero_injection=seed % 3 > 0)
    pmus = oracle.full(buses)
    observed = oracle.observed(pmus)
    assert (plan.buses, set(plan.unobserved)) == (sorted(buses), set(oracle.numbers) - observed)

    graph = nx.Graph([oracle.ends[row] for row in oracle.live])
    graph.add_nodes_from(oracle.numbers)
    assert sorted(plan.islands) == sorted(
        tuple(sorted(part)) for part in nx.connected_components(graph.subgraph(observed))
    )

    found = {key_of(oracle, *row[:2]): set(map(int, row[2].split())) for row in plan.critical.to_numpy()}
    assert found == lost_by(oracle, pmus)
    assert set(plan.critical_pmus) == {key[1] for key in found if key[0] == "pmu"}

    order = [buses[0], *plan.rollout.bus]
    assert sorted(order) == plan.buses
    steps = range(2, len(order) + 1)
    assert plan.rollout.buses_observed.tolist() == [len(oracle.observed(oracle.full(order[:n]))) for n in steps]
    assert plan.rollout.total_cost.tolist() == list(range(1, len(order)))

    gains = {bus: len(oracle.observed(oracle.full([*buses, bus]))) - len(observed) for bus in oracle.numbers}
    assert plan.next_pmus.buses_gained.tolist() == [gains[bus] for bus in plan.next_pmus.bus]
    assert plan.next_pmus.buses_gained[0] == max(gains.values())


def test_the_rollout_starts_with_the_best_buy_and_ends_at_the_plan():
    case = pq.read_case("case14")
    plan = pq.place(case, check=[2, 4, 6, 9], costs={2: 1, 4: 3, 6: 0.5, 9: 2})
    assert plan.rollout.bus.tolist() == [6, 2, 9, 4]
    assert plan.rollout.total_cost.tolist() == [0.5, 1.5, 3.5, 6.5]
    assert plan.rollout.buses_observed.tolist() == [5, 9, 13, 13]
    assert plan.pmus.bus[plan.rollout.pmu - 1].tolist() == plan.rollout.bus.tolist()
    assert plan.rollout.lines_checked.iloc[-1] == (plan.lines.chi_square > 0).sum()


def test_the_next_pmu_gains_the_lines_that_it_promises_and_minds_exclusions():
    case, buses = pq.read_case("case14"), [2, 6, 7, 9]

    def identifiable(sites):
        return (pq.place(case, check=sites).lines.status == "identifiable").sum()

    table = pq.place(case, check=buses).next_pmus
    before = identifiable(buses)
    gains = {bus: identifiable([*buses, bus]) - before for bus in range(1, 15) if bus not in buses}
    assert table.lines_gained.tolist() == [gains[bus] for bus in table.bus]
    assert table.lines_gained[0] == max(gains.values())
    assert table.bus[0] not in pq.place(case, check=buses, exclude=[table.bus[0]]).next_pmus.bus.tolist()


def test_a_plan_checks_out_as_itself_with_several_pmus_at_a_bus():
    case = build_case([1, 2, 3, 4, 5], [(1, 2), (1, 3), (1, 4), (1, 5)])
    plan = pq.place(case, max_channels=2, existing=[1])
    assert (plan.buses, plan.pmus.existing.tolist(), plan.cost, len(plan.channels)) == ([1, 1], [True, False], 1, 5)
    again = pq.place(case, check=plan.pmus)
    assert again.pmus.equals(plan.pmus)
    assert again.critical.equals(plan.critical)
    assert (again.cost, again.optimal, again.gap, again.meets_goal) == (1, False, None, True)
    assert pq.place(case, max_channels=2, existing=[1, 1]).cost == 0


def test_a_table_may_name_phases_or_only_a_voltage():
    table = pd.DataFrame({"bus": [2, 9], "channels": ["V:2:a V:2:b I:2-1:a I:2-1:b", None]})
    assert pq.place(pq.read_case("case14"), check=table).islands == ((1, 2), (9,))


def test_leaving_out_equations_of_large_blind_areas_changes_no_verdict(monkeypatch):
    case, options = pq.read_case("case118"), {"check": range(5, 70, 4), "zero_injection": True, "survive": "branch"}
    exact = pq.place(case, **options)
    monkeypatch.setattr(equations, "_MOST_UNOBSERVED", 0)
    quick = pq.place(case, **options)
    assert quick.vulnerable == exact.vulnerable != ()
    assert quick.critical.equals(exact.critical)


def test_isolated_buses_idle_branches_and_islands():
    case = build_case([10, 20, 30, 40, 50, 60], [(10, 20), (20, 10), (20, 30), (40, 50), (50, 60)], [40, 50], idle=[0])
    case["bus"][5, 1] = 4
    before = copy.deepcopy(case)
    plan = pq.place(case, zero_injection=True)
    assert plan.pmus.channels[0] == "V:20:pos I:20-10#2:pos I:20-30:pos"
    assert plan.buses[1:] in ([40], [50])  # equations alone do not observe a dead island
    assert (plan.islands, plan.unobserved) == (((10, 20, 30), (40, 50)), ())
    assert all(np.array_equal(case[key], before[key]) for key in case)


@pytest.mark.parametrize("goal", ["observe", "identify", "distinguish"])
@pytest.mark.parametrize("budget", [None, 0, 5])
def test_a_case_of_one_bus(goal, budget):
    plan = pq.place(build_case([7], []), goal=goal, budget=budget)
    assert (plan.buses, plan.meets_goal) == (([], False) if budget == 0 else ([7], True))


def test_a_case_without_a_power_flow_is_still_planned():
    case = pq.read_case("case14")
    case["bus"][:, 2] *= 100
    plan = pq.place(case, goal="identify")
    assert (len(plan.buses), set(plan.lines.status)) == (11, {"unknown"})
    assert "does not converge" in plan.notices[0]
    with pytest.raises(pq.InfeasibleError, match="distinguish needs the case's power flow"):
        pq.place(case, goal="distinguish")
