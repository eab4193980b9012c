import pytest

import pmu_quality as pq


def buses_drawn(figure, name):
    return [
        int(tip.split()[1].partition("<")[0])
        for trace in figure.select_traces({"name": name})
        for tip in trace.hovertext
    ]


def test_the_command_writes_a_report(command, tmp_path):
    assert command("place", "case14", "--out", tmp_path).status == 0
    page = (tmp_path / "report.html").read_text()
    assert "<title>PMU placement for case14</title>" in page
    assert "<h1>4 PMUs observe all 14 buses</h1>" in page


def test_the_diagram_and_the_coverage_show_the_plan(text_of, case):
    plan = pq.place(case, check=[2, 1, 9], existing=[9])
    figures = pq.figures(case, plan)
    # Bus 2 sees all that bus 1 does, and none of the three sees 6, 8, 11, 12 or 13.
    expected = {"New PMU": [1], "New PMU, critical": [2], "Existing PMU, critical": [9]}
    for name, buses in (expected | {"Unobserved bus": [6, 8, 11, 12, 13]}).items():
        assert buses_drawn(figures["network"], name) == buses
    observed = figures["coverage"].data[0]
    assert (observed.x, observed.y) == ((1, 2), pytest.approx([900 / 14] * 2, rel=1e-4))
    text = text_of(case, plan)
    assert "3 PMUs observe 9 of 14 buses; the goal is not met" in text
    assert "Which 9 4 7, 9, 10, 14 2 1 3" in text


@pytest.mark.parametrize(
    ("options", "sentence"),
    [
        ({"survive": "pmu"}, "No PMU is critical"),
        ({"budget": 0}, "0 PMUs observe 0 of 14 buses"),
        ({"existing": [2, 6, 7, 9]}, "The plan adds no PMU."),
        ({"max_channels": 1}, "7 PMUs observe all 14 buses"),
        ({"goal": "distinguish"}, "The goal 'distinguish' is"),
        ({"survive": "branch", "check": [2, 6, 7, 9]}, "one outage can hide bus"),
        ({"goal": "revenue-meter"}, "SLIC's mean error"),
    ],
)
def test_every_kind_of_plan_has_a_report(text_of, case, options, sentence):
    assert sentence in text_of(case, pq.place(case, **options))


def test_islands_and_a_case_without_a_power_flow(text_of, case):
    case["branch"][[7, 8, 9], 10] = 0
    case["gen"][:, 7] = 0
    text = text_of(case, pq.place(case))
    assert "in 2 islands" in text and "Which lines an audit could verify is not known" in text


def test_the_best_place_for_the_meter_is_marked(text_of):
    case = pq.read_case("case118")
    plan = pq.place(case, goal="revenue-meter", betweenness=True)
    assert buses_drawn(pq.figures(case, plan)["network"], "Best place") == plan.buses
    assert f"--reference {plan.channels[0]}" in text_of(case, plan)
