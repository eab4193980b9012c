"""A real project: a scope, substations, SCADA and the files that describe them."""

import os
import signal

import pandas as pd
import pytest
from highspy import Highs

import pmu_quality as pq
from pmu_quality.network.model import Network
from tests.benchmarks.placement import PROJECT_CASES, PROJECT_OPTIMA, counted_in
from tests.formats.psse_files import raw
from tests.placement.oracle import build_case


def chain(size, **more):
    return build_case(list(range(1, size + 1)), [(bus, bus + 1) for bus in range(1, size)], **more)


@pytest.mark.parametrize("label", PROJECT_OPTIMA)
def test_proven_optimum(matpower_cases, label):
    options, optima = PROJECT_OPTIMA[label]
    plan = pq.place(pq.read_case(matpower_cases / f"{PROJECT_CASES[-1]}.m"), **options)
    assert (counted_in(plan), plan.optimal, plan.meets_goal) == (optima[-1], True, True)


def test_only_the_scope_is_counted_and_drawn(command, matpower_cases, tmp_path):
    result = command("place", "case_ACTIVSg200", "--min-kv", 200, "--exclude", "Ellsworth 2 0", "--out", tmp_path)
    assert "Observed: 17 of 17 buses in scope" in result.out
    assert (len(pd.read_csv(tmp_path / "buses.csv")), len(pd.read_csv(tmp_path / "line_coverage.csv"))) == (17, 21)
    assert pd.read_csv(tmp_path / "rollout.csv").coverage.iloc[-1] == 1
    case = pq.read_case(matpower_cases / "case_ACTIVSg200.m")
    plan = pq.place(case, min_kv=200, exclude=[55])
    assert plan.buses == pd.read_csv(tmp_path / "pmus.csv").bus.tolist()
    traces = {trace.name: trace for trace in pq.figures(case, plan)["network"].data}
    assert "Unobserved bus" not in traces
    assert len(traces["Bus out of scope"].x) == 183
    assert set(traces["Bus labels"].text) == set(plan.pmus.name)


def test_a_site_is_paid_once_and_not_where_a_pmu_exists(command, tmp_path):
    rows = "".join(f"{bus};{'North' if bus < 6 else 'south ' if bus < 10 else 'Ｓouth'};;x\n" for bus in range(1, 14))
    (tmp_path / "sites.csv").write_text(f"Bus;Site;Cost;Owner\n{rows}13;South;12.000,50 €;x\n", encoding="utf-8")
    flags = ["--sites", tmp_path / "sites.csv", "--site-cost", "$1,500,000", "--existing", 1]
    result = command("place", "case14", *flags, "--out", tmp_path / "plan")
    assert result.out.startswith("WARNING: The column 'Owner' of sites.csv is not used")
    assert "WARNING: No site is given for 1 bus, so each counts as a site of its own: 14" in result.out
    assert "is not used" in (tmp_path / "plan" / "report.html").read_text()
    bill = pd.read_csv(tmp_path / "plan" / "pmus.csv")
    assert bill.groupby("site").site_cost.sum().to_dict() == {"North": 0, "south": 12000.5}
    assert bill.cost.sum() == 12000.5 + len(bill) - 1 == pd.read_csv(tmp_path / "plan" / "rollout.csv").total_cost.max()


@pytest.mark.parametrize(
    "cells",
    [
        ["$1500", "$18000.5", "$0"],
        ['"$1,500"', '"$18,000.50 "', " $-   "],
        ["1.500 €", '"18.000,50 €"', "0 €"],
        ["USD 1500", '"USD 18,000.5"', "0"],
        ["CHF 1'500", "CHF 18'000.50", "CHF 0"],
    ],
)
def test_money_as_spreadsheets_save_it(tmp_path, cells):
    text = "bus,cost\n" + "".join(f"{bus},{cell}\n" for bus, cell in enumerate(cells, 1))
    (tmp_path / "costs.csv").write_text(text, encoding="utf-8")
    plan = pq.place(chain(3), costs=tmp_path / "costs.csv", check="1-3")
    assert (plan.pmus.cost.tolist(), plan.warnings) == ([1500, 18000.5, 0], ())


def test_two_currencies_are_not_added_up(tmp_path):
    (tmp_path / "costs.csv").write_text("bus,cost\n1,$5\n2,€5\n", encoding="utf-8")
    with pytest.raises(pq.InputError, match="one currency"):
        pq.place(chain(3), costs=tmp_path / "costs.csv")


def test_scada_extends_a_pmu_but_cannot_replace_the_last_one(tmp_path):
    (tmp_path / "scada.csv").write_text("channel\nI:1-2:pos\nI:3-2:pos\nI:3:pos\nI:4-5\nV:5:pos\n")
    plan = pq.place(chain(5), scada=tmp_path / "scada.csv")
    assert (len(plan.buses), plan.meets_goal) == (1, True)
    assert any("not V:5:pos" in notice for notice in plan.notices)
    assert pq.place(chain(5), scada=tmp_path / "scada.csv", check=[]).unobserved == (1, 2, 3, 4, 5)


def test_a_current_is_measured_at_the_end_that_was_named(tmp_path):
    assert pq.place(chain(3), measure="1-2").buses == [2]
    assert pq.place(chain(3), measure="I:1-2:pos").buses == [1, 2]
    (tmp_path / "lines.csv").write_text("from,to,circuit,status\n3,2,1,suspect\n")
    assert pq.place(chain(3), measure=tmp_path / "lines.csv", check=[1]).unmeasured == ("2-3",)


def test_a_dc_terminal_is_no_zero_injection_bus():
    case = chain(4, quiet=[3])
    assert len(pq.place(case, zero_injection=True).buses) == 1
    case["dcline"] = [[3, 1, 1, 10, 9, 0, 0, 1, 1, 0, 100, -50, 50, -50, 50, 0, 0]]
    assert len(pq.place(case, zero_injection=True).buses) == 2


def test_a_star_point_takes_no_pmu_and_need_not_be_observed(tmp_path):
    (tmp_path / "grid.raw").write_text(raw())
    case = pq.read_case(tmp_path / "grid.raw")
    network = Network.from_case(case)
    (star,) = network.bus_numbers[network.is_star_point].tolist()
    cheap_there = {int(bus): 0.1 if bus == star else 1 for bus in network.bus_numbers}
    for goal in ("observe", "identify"):
        plan = pq.place(case, goal=goal, costs=cheap_there)
        assert (plan.meets_goal, star in plan.buses, plan.out_of_scope) == (True, False, (star,))
    with pytest.raises(pq.InputError, match="star point"):
        pq.place(case, check=[star])


def test_lines_with_a_ratio_of_one_are_planned_for():
    case = pq.read_case("case9")
    usual = pq.place(case, goal="distinguish")
    case["branch"][:, 8] = 1
    plan = pq.place(case, goal="distinguish")
    assert (plan.buses, len(plan.lines)) == (usual.buses, 9)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_an_interrupt_of_the_solver_keeps_the_earlier_plan(command, tmp_path, monkeypatch, stop):
    assert command("place", "case14", "--out", tmp_path).status == 0
    before, run, pending = {path: path.read_bytes() for path in tmp_path.iterdir()}, Highs.run, [stop]

    def interrupted(solver):
        solver.cbMipInterrupt += lambda _: pending and signal.raise_signal(pending.pop())
        return run(solver)

    monkeypatch.setattr(Highs, "run", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it as ignored
    try:
        status = command("place", "case57", "--survive", "pmu", "--out", tmp_path).status
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert status == 128 + stop
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
