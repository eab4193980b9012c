"""Time and memory of a job, and the table that shows them."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float  # by the clock
    megabytes: float  # peak resident memory
    cpu_seconds: float


def run_command(*arguments) -> Cost:
    """`pmu-quality` as a user runs it: start-up, reading and writing included."""
    command = [Path(sys.executable).with_name("pmu-quality"), *map(str, arguments)]
    # A child inherits its parent's peak memory, so a small process in between takes the measure.
    done = subprocess.run([sys.executable, __file__, *command], check=True, stdout=subprocess.PIPE, text=True)
    return Cost(*map(float, done.stdout.split()))


def best_of(repeats, job):
    """The least processor time in seconds, which other work on the machine hardly changes; and the job's result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = job()
        times.append(time.process_time() - start)
    return min(times), result


def print_header(*titles):
    print_row(*titles)
    print_row(*["---"] * len(titles))


def print_row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def verdict(met) -> str:
    return "met" if met else "MISSED"


if __name__ == "__main__":
    began = time.perf_counter()
    child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    print(time.perf_counter() - began, usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime)
    sys.exit(os.waitstatus_to_exitcode(status))
