import numpy as np
import pandas as pd
import pytest

import pmu_quality as pq
from cases.scoring import score, score_folders


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def test_the_folder_holds_the_librarys_study(command, tmp_path):
    options = ["--pmus", "2,6", "--frames", 8, "--seed", 3, "--phases", 3, "--wrong-line", "2-3:x=1.2,r_aa=0.9"]
    assert command("simulate", "case14", "--out", tmp_path, *options).status == 0
    wrong = {"2-3": {"x": 1.2, "r_aa": 0.9}}
    study = pq.simulate(pq.read_case("case14"), pmus=[2, 6], frames=8, seed=3, phases=3, wrong_lines=wrong)
    recording = pq.read_recording(tmp_path / "recording.csv.gz")
    assert recording.channels == study.recording.channels
    assert np.allclose(recording.values, study.recording.values, atol=1e-5)
    assert np.array_equal(pq.read_case(tmp_path / "case.m")["branch"], study.case["branch"])
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "truth/lines.csv"), study.true_lines)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "lines_abc.csv"), study.lines_abc)


def test_a_second_run_gives_the_same_bytes_and_leaves_no_stale_matrices(command, tmp_path):
    command("simulate", "case9", "--pmus", 4, "--out", tmp_path / "one", "--phases", 3)
    for name in ("one", "two"):
        command("simulate", "case9", "--pmus", 4, "--out", tmp_path / name, "--spikes", 2)
    assert files(tmp_path / "one") == files(tmp_path / "two")
    assert len(files(tmp_path / "one")) == 5


def test_a_plan_file_gives_the_channels(command, tmp_path):
    (tmp_path / "pmus.csv").write_text("bus,existing,channels\n4,False,V:4:pos I:4-5:pos\n")
    command("simulate", "case9", "--pmus", tmp_path / "pmus.csv", "--phases", 3, "--out", tmp_path / "study")
    channels = pd.read_csv(tmp_path / "study/truth/channels.csv").channel
    assert channels.tolist() == [f"{name}:{phase}" for name in ("V:4", "I:4-5") for phase in "abc"]


@pytest.mark.parametrize(
    ("options", "text"),
    [
        (["--pmus", "4,77"], "no bus 77"),
        (["--pmus", "absent.csv"], "absent.csv"),
        (["--wrong-line", "4-5"], "as in 30-38:x=1.2"),
        (["--wrong-line", "4-5:x=2", "--wrong-lines", 1], "only one"),
        (["--frames", -1], "at least 1"),
        (["--frames", 10**13, "--rate", 10**4, "--pmus", 4], "memory"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(command, tmp_path, options, text):
    outcome = command("simulate", "case9", "--out", tmp_path / "study", *options)
    assert (outcome.status, text in outcome.err) == (2, True)
    assert not list(tmp_path.iterdir())


def test_the_scorer_counts_what_an_audit_got_wrong(tmp_path):
    wrong = {"1-2": {"x": 1.25}, "2-3": {"x": 0.8}}
    study = pq.simulate(pq.read_case("case14"), pmus=[2], wrong_lines=wrong, spikes=3, instrument_class=0)
    lines = study.true_lines.copy()
    lines.loc[0, ["status", "x"]] = "ok", 0.05917
    lines.loc[5, "status"] = "wrong"
    channels = study.true_channels.assign(ratio=1.002, ratio_std=0.01)
    findings = pq.Findings("test", lines[::-1], channels, bad_data=study.true_bad_data[1:])
    expected = {"lines_missed": 1, "lines_false": 1, "x_max": 20, "x_mean": 10, "vt_mean": 0.2, "samples_missed": 1}
    assert {name: score(study, findings)[name] for name in expected} == pytest.approx(expected)
    (tmp_path / "truth").mkdir()
    study.true_lines.to_csv(tmp_path / "truth/lines.csv")
    lines.to_csv(tmp_path / "lines.csv")
    assert score_folders(tmp_path, tmp_path)["x_max"] == pytest.approx(20)


def test_pmus_may_be_ranges_or_a_list_in_a_file(command, tmp_path):
    (tmp_path / "ours.txt").write_text("2\n6-7\n")
    for number, pmus in enumerate(["2,6-7", tmp_path / "ours.txt"]):
        assert command("simulate", "case14", "--pmus", pmus, "--frames", 2, "--out", tmp_path / str(number)).status == 0
        channels = pq.read_recording(tmp_path / str(number) / "recording.csv.gz").channels
        assert {channel.bus for channel in channels} == {2, 6, 7}
