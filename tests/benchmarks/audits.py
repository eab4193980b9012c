"""The `audit` command on large networks with the `identify` plan: start-up, reading and the report included."""

import tempfile
from pathlib import Path

from cases.scoring import score_folders
from tests.benchmarks.measuring import print_header, print_row, run_command, verdict

JOINT = "--frames 600 --wrong-lines 6 --wrong-channels 4"
NLM = "--frames 120 --phases 3 --instrument-class 0 --untransposed 0.125 --wrong-lines 5 --spikes 6"
JOBS = [  # the options of `simulate`, and the goals in seconds and gigabytes
    ("joint", "case118", JOINT, 10, None),
    ("joint", "case2383wp", JOINT, 300, 4),
    ("joint", "case9241pegase", JOINT, None, 16),
    ("nlm", "case3375wp", NLM, 120, 4),
]


def audited(method: str, name: str, faults: str, folder: Path):
    study, result = folder / "study", folder / "result"
    run_command("simulate", name, *faults.split(), "--seed", 1, "--out", study)
    options = ["--lines-abc", study / "lines_abc.csv", "--instrument-class", 0] if method == "nlm" else []
    cost = run_command(
        "audit", study / "case.m", study / "recording.csv.gz", "--method", method, *options, "--out", result
    )
    return cost, score_folders(study, result)


def print_table(jobs: list[tuple]) -> None:
    print_header("Method", "Case", "Processor seconds", "Peak GB", "Lines, channels missed", "False alarms", "Goal")
    for method, name, faults, seconds, gigabytes in jobs:
        with tempfile.TemporaryDirectory() as folder:
            cost, figures = audited(method, name, faults, Path(folder))
        goals = [(cost.cpu_seconds, seconds, "s"), (cost.megabytes / 1024, gigabytes, "GB")]
        print_row(
            method,
            name,
            f"{cost.cpu_seconds:.1f}",
            f"{cost.megabytes / 1024:.1f}",
            f"{figures['lines_missed']:.0f}, {figures['channels_missed']:.0f}",
            f"{figures['lines_false'] + figures['channels_false']:.0f}",
            ", ".join(f"{goal} {unit}: {verdict(value < goal)}" for value, goal, unit in goals if goal),
        )


def main() -> None:
    print_table(JOBS)
