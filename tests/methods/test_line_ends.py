from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case9

import pmu_quality as pq
from cases.one_method import method_inputs
from cases.scoring import score_folders
from pmu_quality.methods.dbscan import method as dbscan
from pmu_quality.methods.slic import method as slic

pytestmark = pytest.mark.parametrize("method", [slic, dbscan])


def audit(method, case=None, change=lambda values: values, **options):
    study = pq.simulate(case or case9(), **{"pmus": [8, 9], "wrong_lines": {"8-9": {"x": 1.3}}} | options)
    recording = replace(study.recording, values=change(study.recording.values.copy()))
    return method.run(*method_inputs(study.case, recording, references=["V:8:pos"]))


def shuffled(values):
    values[:, -2] *= np.exp(0.1j * np.random.default_rng(0).normal(size=len(values)))
    return values


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"frames": 1}, "too few frames"),
        ({"frames": 10}, "too few frames"),
        ({"load_variation": 0, "frames": 2000}, "does not change"),
        ({"load_variation": 0, "noise": 0}, "does not change"),
        ({"load_variation": 0, "noise": 0, "frequency_offset": 0}, "does not change"),
        ({"change": np.zeros_like}, "too few frames"),
        ({"change": shuffled}, "do not follow one constant line"),
    ],
)
def test_data_that_cannot_decide_give_a_reason_and_no_number(method, options, reason):
    findings = audit(method, **options)
    line = findings.lines.iloc[7]
    assert (line.status, line.x, reason in line.note) == ("unverifiable", 0.161, True)
    assert np.isnan(line.x_std)
    assert set(findings.channels.status) == {"unverifiable"}
    assert (findings.channels.ratio == 1).all()


def test_what_is_out_of_reach_says_which_measurement_would_help(method):
    findings = audit(method, injections=True)
    assert findings.lines.status.tolist() == ["unverifiable"] * 7 + ["wrong", "unverifiable"]
    assert findings.lines.note[8].endswith("Add V:4 and I:4-9")
    notes = findings.channels.set_index("channel").note
    assert notes["I:9-4:pos"].endswith("Add V:4 and I:4-9")
    assert "--method joint" in notes["I:9:pos"]


def test_no_line_measured_at_both_ends_is_a_notice(method):
    findings = audit(method, pmus=[8])
    assert set(findings.lines.status) == {"unverifiable"}
    assert any("can check nothing" in notice for notice in findings.notices)


def test_sequence_components_use_the_positive_one(method):
    findings = audit(method, phases=3, components="sequence")
    assert findings.lines.x[7] == pytest.approx(1.3 * 0.161, rel=0.01)
    assert findings.channels.status[:3].tolist() == ["unverifiable", "ok", "unverifiable"]


@pytest.mark.parametrize("values", [(0, 0.161, 0), (0.001, -0.05, 0)])
def test_lines_without_resistance_or_charging_and_series_capacitors(method, values):
    case = case9()
    case["branch"][7, 2:5] = values
    line = audit(method, case, frames=600).lines.iloc[7]
    assert line.status == "wrong"
    assert line.x == pytest.approx(1.3 * values[1], rel=0.01)
    assert abs(line.b) < 1e-3


def test_an_open_line_is_not_given_an_impedance(method):
    def opened(values):
        values[:, [3, 5]] = 3e-5 * np.random.default_rng(0).normal(size=(len(values), 4)).view(complex)
        return values

    assert audit(method, change=opened).lines.status[7] == "unverifiable"


def test_the_command_audits_a_simulated_folder(method, command, tmp_path):
    study, result, name = tmp_path / "study", tmp_path / "result", method.__name__.split(".")[-2]
    meter = ["--reference", "V:8:pos"]
    faults = ["--wrong-line", "8-9:x=1.2", "--spikes", 2]
    command("simulate", "case9", "--pmus", "7,8,9", "--phases", 3, "--frames", 300, *faults, *meter, "--out", study)
    outcome = command("audit", study / "case.m", study / "recording.csv.gz", "--method", name, *meter, "--out", result)
    figures = score_folders(study, result)
    assert (outcome.status, figures["lines_missed"], figures["lines_false"], figures["channels_false"]) == (0, 0, 0, 0)
    assert pq.read_case(result / "corrected.m")["branch"][7, 3] == pytest.approx(1.2 * 0.161, rel=0.01)
