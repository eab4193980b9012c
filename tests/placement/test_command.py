"""`pmu-quality place`, and what it and `pq.place` refuse."""

import pandas as pd
import pytest

import pmu_quality as pq
from tests.placement.oracle import build_case


def test_every_option_reaches_the_plan(command, tmp_path):
    (tmp_path / "costs.csv").write_text("bus,cost\n6,2.5\n9,4\n")
    flags = "--zero-injection --survive pmu --survive branch --max-channels 3 --existing 1,2 --exclude 5 --budget 6"
    result = command("place", "case14", *flags.split(), "--costs", tmp_path / "costs.csv", "--out", tmp_path)
    options = {"zero_injection": True, "survive": ["pmu", "branch"], "max_channels": 3, "budget": 6}
    plan = pq.place(pq.read_case("case14"), existing=[1, 2], exclude=[5], costs={6: 2.5, 9: 4}, **options)
    assert result.status == 0
    written = pd.read_csv(tmp_path / "pmus.csv")
    pd.testing.assert_frame_equal(written.drop(columns="name"), plan.pmus.drop(columns="name"), check_dtype=False)
    assert "(2 existing)" in result.out
    assert "A PMU costs 1 at 9 buses with no cost" in result.out


def test_a_written_plan_can_be_checked_and_simulated(command, tmp_path):
    assert "5 PMUs" in command("place", "case14", "--max-channels", 2, "--out", tmp_path).out
    pmus = tmp_path / "pmus.csv"
    checked = command("place", "case14", "--check", pmus, "--survive", "pmu", "--out", tmp_path / "check")
    assert (checked.status, "is not met" in checked.out) == (0, True)
    assert (tmp_path / "check" / "pmus.csv").read_text() == pmus.read_text()
    assert (pd.read_csv(tmp_path / "check" / "buses.csv").status == "vulnerable").sum() == 13

    assert command("simulate", "case14", "--pmus", pmus, "--frames", 3, "--out", tmp_path / "study").status == 0
    recording = pq.read_recording(next((tmp_path / "study").glob("recording.*")))
    assert set(map(str, recording.channels)) == set(" ".join(pd.read_csv(pmus).channels).split())

    before = pmus.read_text()
    assert command("place", "case14", "--check", pmus, "--out", tmp_path).status == 2
    assert pmus.read_text() == before


def test_a_list_of_buses_can_be_checked(command, tmp_path):
    result = command("place", "case14", "--check", "1, 14", "--zero-injection-buses", "7", "--out", tmp_path)
    assert "Observed: 6 of 14 buses, in 2 islands" in result.out
    islands = pd.read_csv(tmp_path / "buses.csv").groupby("island").bus.agg(list)
    assert islands.tolist() == [[3, 4, 6, 7, 8, 10, 11, 12], [1, 2, 5], [9, 13, 14]]


def test_the_revenue_meter_goes_to_the_middle_of_a_chain(command, tmp_path):
    case = build_case([1, 2, 3, 4, 5], [(1, 2), (2, 3), (3, 4), (4, 5)])
    options = {"goal": "revenue-meter", "betweenness": True}
    plan = pq.place(case, **options)
    assert (plan.buses, plan.channels, len(plan.ranking)) == ([3], (plan.ranking.channel[0],), 8)
    assert pq.place(case, exclude=[3], **options).buses in ([2], [4])
    assert pq.place(case, existing=[1, 2, 3], **options).buses == [2]
    assert pq.place(case, recording=pq.simulate(case, pmus=[3, 4, 5], frames=2).recording, **options).buses == [4]
    with pytest.raises(pq.InfeasibleError, match="excluded"):
        pq.place(case, exclude=[1, 2, 3, 4, 5], **options)

    command("place", "case14", "--out", tmp_path)
    result = command("place", "case118", "--goal", "revenue-meter", "--kv", 345, "--betweenness", "--out", tmp_path)
    best = pd.read_csv(tmp_path / "ranking.csv").channel[0]
    assert best in result.out
    assert pd.read_csv(tmp_path / "pmus.csv").channels.tolist() == [best]
    assert not (tmp_path / "rollout.csv").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--goal everything", "there is no goal 'everything'"),
        ("--existing 99", "existing: the case has no bus 99"),
        ("--exclude 2,Nowhere", "'Nowhere'"),
        ("--min-kv 200", "baseKV is 0"),
        ("--buses 20-30", "no bus in service from 20 up to 30"),
        ("--accuracy 0", "accuracy is 0"),
        ("--accuracy 1 --goal identify", "accuracy goes with the goal distinguish"),
        ("--instrument-class best", "best"),
        ("--depth -1", "depth is -1"),
        ("--measure 1-14", "the case has no branch '1-14' in service"),
        ("--measure 7-8 --exclude 7,8 --buses 1", "the current of branch 7-8 cannot be measured"),
        ("--scada missing.csv", "missing.csv"),
        ("--sites missing.csv", "missing.csv"),
        ("--site-cost plenty", "site-cost is plenty"),
        ("--goal revenue-meter --depth 1", "depth is about PMUs"),
        ("--existing 2 --exclude 2", "bus 2 is both existing and excluded"),
        ("--survive storm", "survive is 'storm'"),
        ("--max-channels 0", "max-channels is 0"),
        ("--budget -1", "budget is -1"),
        ("--budget nan", "budget is nan"),
        ("--time-limit 0", "time-limit is 0"),
        ("--noise 0", "noise is 0"),
        ("--frames 0", "frames is 0"),
        ("--costs missing.csv", "missing.csv"),
        ("--check missing.csv", "missing.csv"),
        ("--check 2 --budget 0", "check takes the PMUs as they are listed"),
        ("--goal revenue-meter --survive pmu", "survive is about PMUs"),
        ("--kv 345", "kv is about the revenue meter"),
        ("--map map.csv", "--map describes a recording"),
        ("--exclude 7,8", "bus 8 cannot be observed. Allow a PMU nearby (bus 7 and 8 excluded)"),
        ("--exclude 8 --survive branch", "bus 8 cannot stay observed when a circuit opens"),
        ("--exclude 7 --survive pmu", "bus 8 cannot stay observed when a PMU fails"),
        ("--exclude 12 --goal identify", "bus 12 needs a PMU of its own"),
    ],
)
def test_a_refusal_says_why_and_writes_nothing(command, tmp_path, flags, message):
    result = command("place", "case14", *flags.split(), "--out", tmp_path / "out")
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sites": [1, 2]}, "sites must be"),
        ({"sites": pd.DataFrame({"bus": [1, 2], "site": "A", "cost": [5, 6]})}, "site A has different costs"),
        ({"existing": 2}, "not a list of bus numbers"),
        ({"exclude": [2.5]}, "not a list of bus numbers"),
        ({"zero_injection": [10**30]}, "not a list of bus numbers"),
        ({"costs": [1, 2]}, "Give a dict"),
        ({"costs": {2: float("inf")}}, "bus 2 costs inf"),
        ({"costs": {2: "high"}}, "bus 2 costs high"),
        ({"max_channels": 1.5}, "whole number"),
        ({"survive": True}, "survive is True"),
        ({"check": pd.DataFrame({"site": [2]})}, "no column 'bus'"),
        ({"check": pd.DataFrame({"bus": [2], "channels": ["V:2:pos I:3-2:pos"]})}, "I:3-2:pos is not the voltage"),
        ({"check": pd.DataFrame({"bus": [2], "channels": ["I:2-3:pos"]})}, "no voltage channel"),
        ({"check": pd.DataFrame({"bus": 2, "channels": ["V:2:pos I:2-3:pos"] * 2})}, "I:2-3:pos is on two PMUs"),
        ({"goal": "revenue-meter", "recording": "recording.csv"}, "read_recording"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(pq.InputError, match=message):
        pq.place(pq.read_case("case14"), **options)


def test_buses_with_no_branch():
    case = build_case([1, 2, 3], [(1, 2)])
    with pytest.raises(pq.InfeasibleError, match="Bus 3 has no branch in service"):
        pq.place(case, survive="pmu")
    case["bus"][2, 1] = 4
    assert pq.place(case, survive="pmu").buses == [1, 2]
    with pytest.raises(pq.InputError, match="bus 3 is isolated"):
        pq.place(case, existing=[3])
