"""What a new user waits for."""

import tempfile

from tests.benchmarks.measuring import print_header, print_row, run_command, verdict


def main() -> None:
    print_header("Command", "Seconds, best of 3", "Goal", "")
    with tempfile.TemporaryDirectory() as folder:
        for arguments, goal in ((["--help"], 0.5), (["demo", "--out", folder], 15)):
            seconds = min(run_command(*arguments).seconds for _ in range(3))
            print_row(f"`pmu-quality {arguments[0]}`", f"{seconds:.2g}", goal, verdict(seconds < goal))
