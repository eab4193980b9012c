"""The command that reruns the public data sets, on a simulated stand-in for them."""

from dataclasses import replace

import pandas as pd
import pytest

from cases import public_data
from cases.public_data import Run, in_two_files, outside_their_class, with_scaled_ct, with_wrong_line
from pmu_quality.formats.cases import write_case
from pmu_quality.formats.native import write_recording
from pmu_quality.recording.channel import Channel
from tests.studies import study

SOUND = Run("made", "case.m", "recording.csv", most_suspects=0, most_rejected=0)
RUNS = {
    "sound": SOUND,
    "split": replace(SOUND, change=in_two_files, same_as="sound"),
    "line": replace(SOUND, change=with_wrong_line, faults=("2-4",)),
    "unexpected": replace(SOUND, change=with_scaled_ct, faults=("2-4",), same_as="sound", wrong_clocks=(5,)),
    "absent": replace(SOUND, folder="elsewhere"),
    "unreadable": replace(SOUND, case="recording.csv"),
}


def test_each_run_gets_a_row_that_says_where_it_falls_short(tmp_path, monkeypatch, capsys):
    made = study(frames=120)
    (tmp_path / "made").mkdir()
    write_case(made.case, tmp_path / "made/case.m")
    write_recording([made.recording], tmp_path / "made/recording.csv")
    monkeypatch.setattr(public_data, "RUNS", RUNS)
    monkeypatch.setattr(public_data, "PLANTED_LINE", (2, 4))
    monkeypatch.setattr(public_data, "SCALED_CT", Channel.parse("I:1-2:pos"))

    public_data.main([str(tmp_path)])
    printed = capsys.readouterr()
    head, _, *cells = (line[2:-2].split(" | ") for line in printed.out.splitlines())
    table = pd.DataFrame(cells, columns=head).set_index("run")
    assert table.wrong[:4].tolist() == ["none", "none", "2-4", "I:1-2:pos"]
    assert table.shortfall[:3].tolist() == ["none"] * 3
    assert table.shortfall["unexpected"].split("; ") == [
        "missed 2-4",
        "falsely wrong: I:1-2:pos",
        "clocks falsely ok: 5",
        "no wrong clock is named",
        "verdicts differ from sound",
    ]
    assert table.shortfall["unreadable"].startswith("no result")
    assert "absent" not in table.index and "Skipped absent" in printed.err


def test_a_folder_without_the_data_is_an_error(tmp_path, capsys):
    with pytest.raises(SystemExit):
        public_data.main([str(tmp_path)])
    errors = capsys.readouterr().err
    assert errors.count("Skipped") == len(public_data.RUNS) and "holds none of the data sets" in errors


def test_a_ct_may_have_a_larger_angle_error_than_a_vt():
    truth = pd.DataFrame(
        {"channel": ["V:1:pos", "I:1-2:pos", "I:2-1:pos"], "ratio": [1, 1, 0.99], "angle_deg": [0.45, 0.45, 0]}
    )
    assert outside_their_class(truth) == {"V:1:pos", "I:2-1:pos"}
