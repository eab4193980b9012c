"""The chi-squares of line errors, and the plans that rest on them."""

import numpy as np
import pytest

import pmu_quality as pq
from cases.distinguish import trial
from pmu_quality.network.model import Network
from pmu_quality.network.power_flow import Schedule, solve_balanced
from pmu_quality.placement import line_check
from pmu_quality.placement.topology import Topology
from tests.placement.oracle import Oracle, build_case


def by_finite_differences(oracle, pmus, draws, frames, noise):
    """Per line, (chi-square, margin) from PYPOWER's admittances and dense least squares."""
    branch, step = oracle.case["branch"], 1e-7
    matrix = oracle.matrix(pmus, oracle.admittances(branch))
    rms = np.sqrt((np.abs(matrix @ np.hstack(list(draws))) ** 2).mean(axis=1, keepdims=True))
    weights = np.sqrt(frames / draws.shape[2]) / (noise * np.maximum(rms, 0.1))
    residual = np.eye(len(matrix)) - (weights * matrix) @ np.linalg.pinv(weights * matrix)

    def signatures(row, column):
        changed = branch.copy()
        changed[row, column] += step
        slope = (oracle.matrix(pmus, oracle.admittances(changed)) - matrix) / step
        return (residual @ (weights * slope) @ draws).reshape(len(draws), -1)

    def left(error, rival):
        # The cut-off keeps the differences' rounding from passing for a second direction.
        return np.linalg.norm(error - rival @ np.linalg.lstsq(rival, error, rcond=1e-5)[0]) ** 2

    rivals = {row: np.stack([signatures(row, 3), signatures(row, 4)], axis=-1) for row in oracle.lines}
    for row in oracle.lines:
        errors = 0.2 * branch[row, 3] * rivals[row][..., 0]
        fits = (
            left(*pair) for other in oracle.lines if other != row for pair in zip(errors, rivals[other], strict=True)
        )
        yield (np.abs(errors) ** 2).sum(axis=1).min(), min(fits)


@pytest.mark.parametrize("frames", [1, 3600])
def test_chi_squares_match_finite_differences(frames):
    case = pq.read_case("case14")
    plan = pq.place(case, check=[2, 4, 5, 6, 8, 9, 11, 13], frames=frames, noise=1e-3)
    network = Network.from_case(case)
    base = solve_balanced(network, Schedule.from_case(case, network))
    draws = line_check.LineCheck.simulate(Topology(network), base, frames, 1e-3).voltages
    oracle = Oracle(case)
    expected = np.array(list(by_finite_differences(oracle, oracle.read(plan), draws, frames, 1e-3)))
    assert plan.lines[["chi_square", "margin"]].to_numpy() == pytest.approx(expected, rel=1e-3, abs=1e-3)
    assert ((plan.lines.status == "identifiable") == (expected[:, 1] >= 25)).all()
    assert ("ambiguous" in set(plan.lines.status)) == (frames == 1)


def test_regions_never_overstate_a_margin(monkeypatch):
    case = pq.read_case("case118")
    whole = pq.place(case, survive="pmu", frames=10)
    monkeypatch.setattr(line_check, "_LINES_AT_ONCE", 0)
    monkeypatch.setattr(line_check, "_LINES_PER_REGION", 10)
    regional = pq.place(case, check=whole.buses, frames=10)
    assert (regional.lines.margin <= whole.lines.margin * (1 + 1e-6) + 1e-6).all()
    assert (regional.lines.margin < whole.lines.margin * 0.999).any()
    assert (regional.lines.status == whole.lines.status).mean() > 0.97


@pytest.mark.parametrize(("name", "most"), [("case39", 26), ("case57", 32), ("case118", 66)])
def test_fewer_pmus_than_equation_25(matpower_cases, name, most):
    plan = pq.place(pq.read_case(matpower_cases / f"{name}.m"), goal="distinguish")
    assert len(plan.buses) <= most
    assert plan.meets_goal
    assert plan.lines.margin.min() >= 25


def test_parallel_circuits_need_more_than_counting_shows():
    """Seen from one end only, two circuits check each other, but nothing says which of them is wrong."""
    case = build_case([1, 2], [(1, 2), (1, 2)])
    case["branch"][1] = case["branch"][0]
    lines = pq.place(case, check=[1]).lines
    assert lines.status.tolist() == ["ambiguous"] * 2
    assert "line 1-2#2 would look the same" in lines.note[0]
    assert pq.place(case, goal="distinguish").buses == [1, 2]
    with pytest.raises(pq.InfeasibleError, match=r"line 1-2 and 1-2#2 could not.*bus 2 excluded"):
        pq.place(case, goal="distinguish", exclude=[2])


def test_a_line_without_current_is_named_and_not_paid_for():
    case = build_case([1, 2, 3], [(1, 2), (2, 3)], quiet=[3])
    case["branch"][1, 4] = 0
    plan = pq.place(case, goal="distinguish")
    assert (plan.buses, plan.meets_goal) == ([1, 2], False)
    assert plan.notices[0].endswith("2-3.")


def test_a_short_recording_needs_more_pmus():
    case = pq.read_case("case118")
    long, short = (pq.place(case, goal="distinguish", frames=frames) for frames in (3600, 5))
    assert short.meets_goal
    assert len(short.buses) > len(long.buses)
    assert not pq.place(case, goal="distinguish", check=long.buses, frames=5).meets_goal


def test_distinguish_combines_with_the_other_options():
    case = pq.read_case("case30")
    options = {"goal": "distinguish", "max_channels": 2, "survive": "pmu", "existing": [1], "exclude": [6]}
    plan, oracle = pq.place(case, zero_injection=True, **options), Oracle(case, zero_injection=True)
    assert oracle.secure(oracle.read(plan), ["pmu"]) == set(oracle.numbers)
    assert (1 in plan.buses, 6 in plan.buses) == (True, False)
    assert (plan.lines.status != "identifiable").sum() <= 1  # line 9-11 carries no current


def test_a_budget_buys_the_most_lines():
    case = pq.read_case("case9")
    plan = pq.place(case, goal="distinguish", budget=2)
    pairs = [[one, other] for one in range(1, 10) for other in range(1, one)]
    most = max((pq.place(case, check=pair).lines.status == "identifiable").sum() for pair in pairs)
    assert (plan.cost, (plan.lines.status == "identifiable").sum()) == (2, most)
    assert pq.place(case, goal="distinguish", budget=99).buses == pq.place(case, goal="distinguish").buses


def test_an_audit_finds_the_line_that_is_hardest_to_distinguish():
    case = pq.read_case("case14")
    plan = pq.place(case, goal="distinguish", frames=300)
    assert len(plan.buses) < len(pq.place(case, goal="identify").buses)
    counts = trial(case, plan, int(plan.lines.margin.idxmin()), instrument_class=0, frames=300, method="joint")
    assert (counts["wrong"], counts["false alarms"]) == (1, 0)
