"""All four methods on the same simulated studies: python -m cases.four_methods"""

import argparse

import pandas as pd

import pmu_quality as pq
from cases.scoring import markdown, score

METER = ["V:30-38:pos"]
TREE = {"kv": 345, "frames": 3600, "wrong_lines": 10, "references": METER}
FAULTS = {"frames": 600, "wrong_lines": 6, "wrong_channels": 4}
# What is simulated on IEEE 118, and what each audit is told.
STUDIES = {
    "exact, three phases": (
        {"phases": 3, "instrument_class": 0, "untransposed": 1 / 8, "wrong_lines": 5, "spikes": 6},
        {"instrument_class": 0},
    ),
    "healthy": ({"frames": 600}, {}),
    "uncalibrated": (FAULTS, {}),
    "field": (FAULTS | {"line_spread": 0.02, "gaps": 0.002, "dropouts": 3, "spikes": 10, "dead_channels": 1}, {}),
    "tree, common drift": (TREE | {"line_error": "common"}, {"references": METER}),
    "tree, free drift": (TREE | {"line_error": "free"}, {"references": METER}),
    "one line, an offset": (
        {
            "channels": ["V:30:pos", "V:38:pos", "I:30-38:pos", "I:38-30:pos"],
            "frames": 1800,
            "instrument_class": 0,
            "independent_load": 0.1,
            "independent_voltage": 0.02,
            "wrong_lines": {"30-38": {"x": 0.88}},
            "wrong_channels": {"I:38-30:pos": {"mag_offset": 0.01}},
        },
        {"instrument_class": 0},
    ),
}


def compared(name: str, seed: int) -> list[dict]:
    simulated, told = STUDIES[name]
    study, rows = pq.simulate(pq.read_case("case118"), seed=seed, **simulated), []
    wrong = sum((table.status == "wrong").sum() for table in (study.true_lines, study.true_channels))
    for method in ("joint", "nlm", "slic", "dbscan"):
        findings = pq.audit(study.case, study.recording, lines_abc=study.lines_abc, method=method, **told)
        figures = score(study, findings)
        both = {kind: int(figures[f"lines_{kind}"] + figures[f"channels_{kind}"]) for kind in ("missed", "false")}
        rows.append(
            {
                "study": name if method == "joint" else "",
                "method": method,
                "found": f"{wrong - both['missed']} of {wrong}",
                "false": both["false"],
                "suspects": sum((table.status == "suspect").sum() for table in (findings.lines, findings.channels)),
                "lines ok": (findings.lines.status == "ok").sum(),
                **{key: figures.get(f"{key.lower()}_mean", "") for key in ("r", "x", "VT", "CT")},
            }
        )
    return rows


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--studies", nargs="+", default=list(STUDIES), choices=list(STUDIES))
    options = parser.parse_args(arguments)
    print(markdown(pd.DataFrame([row for name in options.studies for row in compared(name, options.seed)]), 2))


if __name__ == "__main__":
    main()
