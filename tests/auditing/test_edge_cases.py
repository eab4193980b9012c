"""Thin recordings and unusual networks, for every method."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pmu_quality as pq
from cases.scoring import alarms
from pmu_quality.report.terminal import audit_summary
from tests.archives import with_channels
from tests.studies import STATUS, TAP, edited, line_row, study

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
every_method = pytest.mark.parametrize("method", ["joint", "nlm", "slic", "dbscan"])
R, X, B, SHIFT = 2, 3, 4, 9
BUS_COLUMNS = {"bus": [0], "gen": [0], "branch": [0, 1]}


@cache
def faulty(phases=1, **options):
    return study("case9", phases=phases, wrong_lines={"8-9": {"x": 1.25}}, **options)


def assert_nothing_checked(findings, reason):
    assert set(findings.lines.status) == set(findings.channels.status) == {"unverifiable"}
    assert findings.lines.note.str.contains(reason).all()
    assert (findings.channels.note != "").all()
    np.testing.assert_array_equal(findings.lines[["r", "x", "b"]], findings.lines[["r_case", "x_case", "b_case"]])
    assert audit_summary(findings).startswith("No line could be checked")


@every_method
@pytest.mark.parametrize("phases", [1, 3])
def test_voltages_alone_check_nothing(method, phases):
    made = faulty(phases)
    voltages = with_channels(made.recording, lambda channel: channel.kind == "V")
    assert_nothing_checked(pq.audit(made.case, voltages, method=method), "I:")


@every_method
@pytest.mark.parametrize("name", ["V:8:pos", "I:8-9:pos"])
def test_a_single_channel_checks_nothing(method, name):
    made = faulty()
    one = with_channels(made.recording, lambda channel: str(channel) == name)
    assert_nothing_checked(pq.audit(made.case, one, method=method), "V:")


@every_method
@pytest.mark.parametrize("frames", [1, 5])
def test_a_few_frames_give_no_false_verdict(method, frames):
    made = faulty()
    found = pq.audit(made.case, made.recording.take_frames(slice(frames)), method=method)
    assert any("fewer than 12 frames" in notice for notice in found.notices)
    if method in ("slic", "dbscan"):
        assert_nothing_checked(found, "too few frames")
    else:
        assert "8-9" in alarms(found)
        assert {name for name, status in alarms(found).items() if status == "wrong"} <= {"8-9"}


@every_method
@pytest.mark.parametrize("phases", [1, 3])
def test_load_that_never_changes(method, phases):
    """In three phases the unbalance still changes, which must not pass for a change of load."""
    made = faulty(phases, load_variation=0)
    found = pq.audit(made.case, made.recording, method=method)
    if method in ("slic", "dbscan"):
        assert found.lines.note.str.contains("load on it does not change").all()
        assert set(found.lines.status) == {"unverifiable"}
    assert line_row(found, 8, 9).status != "ok"
    assert {name for name, status in alarms(found).items() if status == "wrong"} <= {"8-9"}


@every_method
@pytest.mark.parametrize("factor", [np.nan, 0])
def test_a_recording_with_no_usable_sample_is_refused(method, factor):
    made = faulty()
    with pytest.raises(pq.InputError, match="no usable samples"):
        pq.audit(made.case, replace(made.recording, values=made.recording.values * factor), method=method)


def renumbered(case, number_of):
    tables = {name: np.array(case[name], float) for name in BUS_COLUMNS}
    for name, columns in BUS_COLUMNS.items():
        tables[name][:, columns] = number_of(tables[name][:, columns])
    return {"baseMVA": case["baseMVA"]} | tables


def two_islands(case):
    other = renumbered(case, lambda number: number + 100)
    return other | {name: np.vstack([case[name], other[name]]) for name in BUS_COLUMNS}


def three_circuits(case):
    """Beside 8-9 lie a circuit that is out of service and one that is written the other way round."""
    idle, backwards = case["branch"][[7, 7]]
    idle[STATUS], backwards[:2], backwards[X] = 0, (9, 8), 0.2
    return case | {"branch": np.vstack([case["branch"], idle, backwards])}


def changed(*changes):
    def change(case):
        for branch, column, value in changes:
            case = edited(case, branch, column, value)
        return case

    return change


# How the case is made, and the line whose x is then a quarter too large.
NETWORKS = {
    "islands": (two_islands, (108, 109, 1)),
    "any bus numbers": (lambda case: renumbered(case, lambda number: 900_000 - 1013 * number), (891896, 890883, 1)),
    "parallel and idle circuits": (three_circuits, (9, 8, 3)),
    "phase shifter": (changed(((5, 6), SHIFT, 5), ((5, 6), TAP, 1.02)), (8, 9, 1)),
    "series capacitor": (changed(((8, 9), X, -0.06), ((8, 9), R, 0), ((8, 9), B, 0)), (8, 9, 1)),
    "no r, no b": (changed(((8, 9), R, 0), ((4, 5), B, 0), ((5, 6), R, 0), ((5, 6), B, 0)), (8, 9, 1)),
}


@every_method
@pytest.mark.parametrize("network", NETWORKS)
def test_the_wrong_line_is_found_in_an_unusual_network(method, network):
    make, key = NETWORKS[network]
    case, grade = make(pq.read_case("case9")), 0 if method == "nlm" else 0.6
    options = {"pmus": case["bus"][:, 0].astype(int), "instrument_class": grade}
    made = study(case=case, wrong_lines={"{}-{}#{}".format(*key): {"x": 1.25}}, **options)
    found = pq.audit(made.case, made.recording, method=method, instrument_class=grade)
    lines = found.lines.set_index(["from", "to", "circuit"])
    assert lines.index.equals(made.true_lines.set_index(["from", "to", "circuit"]).index)
    assert lines.status[lines.status != "ok"].to_dict() == {key: "wrong"}
    assert lines.x[key] == pytest.approx(1.25 * lines.x_case[key], rel=0.02)
    assert found.branches.empty and not found.channels.status.isin(["wrong", "suspect"]).any()
    rows = np.flatnonzero((found.corrected(made.case)["branch"] != made.case["branch"]).any(axis=1))
    assert made.case["branch"][rows, :2].tolist() == [list(key[:2])]
