"""What only a real process shows: signals, terminals and imports."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and pseudo-terminals")
ESTIMATE = ["estimate", "exact/case.m", "exact/recording.csv.gz", "--out", "out"]
MAIN = "from pmu_quality.cli.main import main; main()"
# Stops in the middle of states.csv until a signal comes. A background job would inherit SIGINT as ignored.
PAUSE = """
import signal, time
from pmu_quality.formats import native
signal.signal(signal.SIGINT, signal.default_int_handler)
def pause(block):
    print("writing", flush=True)
    time.sleep(60)
native._lines = pause
"""


@posix_only
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_a_signal_leaves_nothing_half_written(command, snapshot, stop):
    assert command(*ESTIMATE).status == 0
    before = snapshot()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", PAUSE + MAIN, *ESTIMATE], **pipes) as child:
        assert child.stdout.readline() == "writing\n"
        assert len(list(Path().rglob("states.csv"))) == 2
        child.send_signal(stop)
        errors = child.communicate()[1]
    assert (child.returncode, errors.strip()) == (128 + stop, "")
    assert snapshot() == before


@posix_only
@pytest.mark.parametrize(
    ("job", "words"), [(ESTIMATE, b"Estimating"), (["audit", *ESTIMATE[1:]], b"of the fit")], ids=["frames", "fit"]
)
def test_progress_shows_on_a_terminal_only(command, job, words):
    screen, terminal = os.openpty()
    shown, environment = b"", os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    arguments = [sys.executable, "-c", MAIN, *job]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=terminal, env=environment, text=True) as child:
        os.close(terminal)
        with suppress(OSError):  # how Linux says that the child has closed it
            while piece := os.read(screen, 4096):
                shown += piece
        out = child.stdout.read()
    os.close(screen)
    assert words in shown and b"200 frames" in shown
    assert command(*job) == (0, out, "")


def test_help_waits_for_no_numerical_library():
    script = """
import contextlib, sys
from pmu_quality.cli.main import main
for job in ("", "demo", "audit", "estimate", "place", "simulate", "inspect", "convert"):
    with contextlib.suppress(SystemExit):
        main([*job.split(), "--help"])
print([name for name in ("numpy", "pandas", "scipy", "typer") if name in sys.modules])
"""
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert out.count("Usage: pmu-quality") == 8
    assert out.splitlines()[-1] == "['typer']"


def test_the_package_runs_as_a_module():
    result = subprocess.run([sys.executable, "-m", "pmu_quality", "--version"], capture_output=True, text=True)
    assert (result.returncode, result.stdout.split()[0]) == (0, "pmu-quality")
