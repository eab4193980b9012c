"""The time and size of an audit's report, on made-up findings: python -m tests.benchmarks.report"""

import tempfile
import time
from pathlib import Path

import pmu_quality as pq
from tests.report.made_up import made_up_findings

AUDITS = [("case118", 3, 10), ("case2383wp", 10, 1000), ("case9241pegase", 500, 1_000_000)]


def main() -> None:
    print("| Buses | Channels | Findings | Rejected samples | Processor seconds | MB |" + "\n" + "| --- " * 6 + "|")
    write_report = pq.write_report
    for name, wrong, bad_samples in AUDITS:
        case = pq.read_case(name)
        findings = made_up_findings(case, wrong=wrong, bad_samples=bad_samples)
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            write_report(case, findings, Path(folder) / "report.html")
            seconds, size = time.process_time() - start, (Path(folder) / "report.html").stat().st_size
        counts = " | ".join(f"{n:,}" for n in (len(case["bus"]), len(findings.channels), 2 * wrong, bad_samples))
        print(f"| {counts} | {seconds:.1f} | {size / 1e6:.1f} |")


if __name__ == "__main__":
    main()
