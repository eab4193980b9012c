"""The `audit` command on a realistic day with all its events: 1,440 frames, and the `identify` plan."""

from tests.benchmarks.audits import print_table

DAY = "--day --wrong-lines 6 --wrong-channels 4"
JOBS = [("joint", "case118", DAY, 30, None), ("joint", "case2383wp", DAY, 600, 8)]


def main() -> None:
    print_table(JOBS)
