"""Bad input gets a remedy, and a run that fails leaves everything as it was."""

from pathlib import Path

import pandas as pd
import pytest

CASE, RECORDING = "faulty/case.m", "faulty/recording.csv.gz"


@pytest.fixture
def fails(command, snapshot):
    """Runs a command over earlier results, checks that it changed nothing, and gives its message."""
    Path("out").mkdir()
    for name in ("lines.csv", "channels.csv", "trends.csv", "bad_data.csv", "states.csv", "recording.csv"):
        Path("out", name).write_text("earlier")

    def run(*arguments, status=2, out="out"):
        before = snapshot()
        outcome = command(*arguments, "--out", out)
        assert (outcome.status, outcome.out) == (status, ""), outcome.err
        assert ("Traceback" in outcome.err) == (status == 3)
        assert snapshot() == before
        return outcome.err

    return run


@pytest.mark.parametrize("job", ["audit", "estimate", "convert"])
def test_inputs_that_cannot_be_used(fails, job):
    table = pd.read_csv(RECORDING, dtype=str)
    table.rename(columns=lambda name: name.replace("V:5:", "V:55:")).to_csv("bus.csv", index=False)
    table.rename(columns=lambda name: name.replace("I:4-5:", "I:4-7:")).to_csv("branch.csv", index=False)
    table.rename(columns=lambda name: name.replace(":", " of ")).to_csv("foreign.csv", index=False)
    table[:0].to_csv("header.csv", index=False)
    Path("empty.csv").touch()
    Path("cut.csv.gz").write_bytes(Path(RECORDING).read_bytes()[:-5000])
    for arguments, cause, remedy in [
        (("gone.m", RECORDING), "gone.m does not exist", "Check the path"),
        (("case99", RECORDING), "case99 is neither", "case9"),
        ((RECORDING, CASE), "not a MATPOWER", "before any recording"),
        ((CASE, "gone.csv"), "gone.csv does not exist", "Check the path"),
        ((CASE, "gone/*.csv"), "matches no recording", "Check the path"),
        ((CASE, RECORDING, "--map", "gone.csv"), "gone.csv does not exist", "Check the path"),
        ((CASE, "bus.csv"), "bus.csv", "bus 55"),
        ((CASE, "branch.csv"), "branch.csv", "I:4-7"),
        ((CASE, "foreign.csv"), "foreign.csv", "--map"),
        ((CASE, "header.csv"), "header.csv", ""),
        ((CASE, "empty.csv"), "empty.csv", ""),
        ((CASE, "cut.csv.gz"), "cut.csv.gz", "Copy it again"),
    ]:
        message = fails(job, *arguments)
        assert message.startswith("Error: ") and cause in message and remedy in message, message


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("--method wls", "'joint'"),
        ("--noise 0", "0.0003"),
        ("--noise nan", "0.0003"),
        ("--instrument-class 0.7", "0.3, 0.6, 1.2"),
        ("--tolerance -1", "in percent"),
        ("--reference V:77:pos", "Choose one that is"),
        ("--reference 4", "V:30:pos"),
        ("--published-rule", "--method dbscan"),
        ("--window 10", "15min"),
        ("--window 5s", "longer --window"),
        ("--workers 0", "at least 1"),
        ("--z0-ratio 0", "about 3"),
        ("--lines-abc faulty/truth/lines.csv", "r_aa"),
    ],
)
def test_options_that_cannot_be_used(fails, options, remedy):
    assert remedy in fails("audit", CASE, RECORDING, *options.split())


def test_no_input_is_written_over(fails):
    Path("out/corrected.m").write_bytes(Path(CASE).read_bytes())
    assert "Choose another --out" in fails("audit", "out/corrected.m", RECORDING)
    assert "Choose another --out" in fails("audit", CASE, RECORDING, out=CASE)
    Path("out/clocks.csv").write_text("4\n")
    assert "Choose another --out" in fails("audit", CASE, RECORDING, "--zero-injection-buses", "out/clocks.csv")
    assert "Choose another --out" in fails("convert", CASE, "faulty", "--format", "csv.gz", out="faulty")


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (OSError(28, "No space left on device"), 2, "free space"),
        (MemoryError(), 2, "out of memory"),
        (KeyboardInterrupt(), 130, ""),
        (ZeroDivisionError(), 3, "Please report it"),
    ],
)
def test_a_failure_after_the_tables_are_written(fails, monkeypatch, error, status, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("pmu_quality.report.pages.write_report", fail)
    assert message in fails("audit", CASE, RECORDING, "--fail-on-findings", status=status)


@pytest.mark.parametrize("moves", range(4))
def test_a_file_that_cannot_be_moved_leaves_no_mix_of_two_runs(fails, monkeypatch, moves):
    """As on Windows, when a spreadsheet holds one of the tables open."""
    move, calls = Path.replace, iter(range(99))

    def locked(source, target):
        if next(calls) == moves:
            raise PermissionError(13, "The file is in use", str(source))
        return move(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    assert "The file is in use" in fails("estimate", CASE, RECORDING)
