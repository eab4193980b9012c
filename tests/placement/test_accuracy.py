"""The error bars that a plan promises."""

import pandas as pd
import pytest

import pmu_quality as pq
from cases.accuracy import FRAMES, ratios


@pytest.fixture(scope="module")
def case():
    return pq.read_case("case14")


def test_the_forecast_is_near_the_audits_own_deviation(case):
    found = ratios(case, pq.place(case, goal="distinguish", frames=FRAMES), seed=0)
    assert len(found) >= 15
    assert found.between(0.5, 2).mean() >= 0.8


def test_better_instruments_and_more_pmus_narrow_it(case):
    few, usual, better = (
        pq.place(case, check=buses, instrument_class=grade).lines
        for buses, grade in (("2,6,7,9", 0.6), ("1-14", 0.6), ("1-14", "0.2S"))
    )
    assert few.x_std_percent[few.status == "unverifiable"].isna().all()
    assert (few.x_std_percent.dropna() > usual.x_std_percent[few.x_std_percent.notna()]).all()
    assert (better.x_std_percent < usual.x_std_percent).all()


def test_every_line_gets_the_accuracy_or_is_named(command, case, tmp_path):
    best = pq.place(case, check="1-14").lines
    asked = round(best.x_std_percent.nlargest(3).iloc[1:].mean(), 3)
    hopeless = best.x_std_percent > asked
    result = command("place", "case14", "--accuracy", asked, "--out", tmp_path)
    lines, buses = pd.read_csv(tmp_path / "line_coverage.csv"), pd.read_csv(tmp_path / "pmus.csv").bus.tolist()
    assert (lines.x_std_percent <= asked).equals(~hopeless)
    assert (lines.status == "identifiable").all()
    assert lines.note[hopeless].str.startswith("no plan gives").all()
    assert all(f"{one}-{other} (at best" in result.out for one, other in best[hopeless][["from", "to"]].to_numpy())
    assert "'distinguish' is not met" in result.out
    for spare in buses[::4]:
        fewer = pq.place(case, check=[bus for bus in buses if bus != spare], goal="distinguish")
        assert not fewer.meets_goal or (fewer.lines.x_std_percent[~hopeless] > asked).any()
    curve = pd.read_csv(tmp_path / "accuracy.csv").query("x_std_percent == @asked")
    assert curve.iloc[[0, -1]][["total_cost", "lines"]].to_numpy().tolist() == [[0, 0], [len(buses), 15]]
    assert "Accuracy against cost" in (tmp_path / "report.html").read_text()


def test_a_budget_buys_as_many_accurate_lines_as_it_can(case):
    plan = pq.place(case, accuracy=1.5, budget=5)
    plain = pq.place(case, budget=5)
    assert (plan.cost <= 5, plan.meets_goal) == (True, False)
    assert (plan.lines.x_std_percent <= 1.5).sum() > (plain.lines.x_std_percent <= 1.5).sum()


@pytest.mark.parametrize("frames", [1, 2, 10**7])
def test_any_length_of_recording_has_a_forecast(case, frames):
    assert pq.place(case, check="1-14", frames=frames).lines.x_std_percent.notna().any()


def test_a_time_limit_gives_a_cheap_plan_and_names_the_lines_that_fall_short(case):
    asked = 1.05 * pq.place(case, check="1-14").lines.x_std_percent.max()
    plan = pq.place(case, accuracy=asked, time_limit=1e-6)
    short = plan.lines[plan.lines.x_std_percent > asked]
    assert len(plan.buses) < 14 and (plan.lines.status == "identifiable").all()
    assert len(short) and not plan.meets_goal and not plan.optimal
    assert all(f"{one}-{other}" in plan.notices[-1] for one, other in short[["from", "to"]].to_numpy())
