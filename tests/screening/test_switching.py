from dataclasses import replace

import numpy as np
import pytest

import pmu_quality as pq
from cases.scoring import alarms
from tests.studies import STATUS, channel_row, column_of, edited, line_row, study

CASE = pq.read_case("case14")
OPEN = edited(CASE, (2, 4), STATUS, 0)
CHANNELS = study().recording.channels


def switched_midway(first, last, channels=CHANNELS, **options):
    closed, opened = (study(case=case, channels=channels, **options).recording for case in (CASE, OPEN))
    values = closed.values.copy()
    values[first:last] = opened.values[first:last]
    return replace(closed, values=values)


@pytest.mark.parametrize("exact_zero", [False, True])
def test_an_open_line_is_named_and_its_neighbours_are_not_blamed(exact_zero):
    recording = study(case=OPEN, channels=CHANNELS).recording
    if exact_zero:
        recording.values[:, [column_of(recording, name) for name in ("I:2-4:pos", "I:4-2:pos")]] = 0
    findings = pq.audit(CASE, recording)
    assert alarms(findings) == {"2-4": "wrong"}
    assert "open throughout" in line_row(findings, 2, 4).note
    assert findings.bad_data.empty
    assert np.array_equal(findings.corrected(CASE)["branch"], CASE["branch"])


def test_a_line_that_carries_current_is_not_out_of_service():
    findings = pq.audit(OPEN, study(injections=True).recording)
    assert alarms(findings) == {"2-4": "wrong"}
    assert "closed throughout" in findings.branches.note[0]
    assert len(findings.lines) == len(pq.audit(CASE, study().recording).lines) - 1


def test_a_line_that_is_out_in_the_case_and_in_truth_is_no_finding():
    findings = pq.audit(OPEN, study(case=OPEN, channels=CHANNELS).recording)
    assert alarms(findings) == {}
    assert channel_row(findings, "I:2-4:pos").status == "unverifiable"


@pytest.mark.parametrize(("first", "last"), [(120, 200), (20, 170), (50, 54)])
@pytest.mark.parametrize("without", ["", "I:4-2:pos"])
def test_switching_during_the_recording_is_dated(first, last, without):
    recording = switched_midway(first, last, [channel for channel in CHANNELS if str(channel) != without])
    findings = pq.audit(CASE, recording)
    assert alarms(findings) == {}
    assert findings.branches.status.tolist() == ["ok"]
    assert f"open from 2026-01-01 00:{first // 60:02}:{first % 60:02}" in findings.branches.note[0]
    assert findings.bad_data.empty


def test_one_silent_ct_cannot_tell_an_open_line_from_its_own_fault():
    channels = [channel for channel in CHANNELS if str(channel) != "I:4-2:pos"]
    findings = pq.audit(CASE, study(case=OPEN, channels=channels).recording)
    assert alarms(findings) == {"2-4": "suspect", "I:2-4:pos": "suspect"}


@pytest.mark.parametrize(("truth", "case"), [(OPEN, CASE), (CASE, OPEN)])
def test_injections_reveal_the_state_of_a_line_without_cts(truth, case):
    channels = [channel for channel in CHANNELS if {channel.bus, channel.far_bus} != {2, 4}]
    findings = pq.audit(case, study(case=truth, channels=[*channels, "I:2:pos", "I:4:pos"]).recording)
    assert alarms(findings) == {"2-4": "wrong"}
    assert findings.branches.finding.tolist() == ["status"]


def test_states_follow_the_switching():
    options = {"noise": 1e-5, "instrument_class": 0}
    channels = [*CHANNELS, "I:2:pos", "I:4:pos"]
    states = pq.estimate(CASE, switched_midway(120, 200, channels, **options))
    truth = study(case=OPEN, channels=channels, **options).true_voltages
    assert np.abs(states.voltages - truth)[120:].max() < 3e-5
    assert any("2-4" in notice for notice in states.notices)
