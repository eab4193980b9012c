"""How often the joint method's intervals hold the truth, and how often it cries wolf: python -m cases.joint_draws"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle

import numpy as np
import pandas as pd

import pmu_quality as pq
from cases.scoring import alarms, markdown, score

FAULTS = {"wrong_lines": 3, "wrong_channels": 2}
FIELD = {"line_spread": 0.02, "gaps": 0.002, "dropouts": 2, "spikes": 5, "dead_channels": 1}
VERDICTS = {"missed": "missed", "wrongly ok": "wrong_called_ok", "false": "false"}
KINDS = {"clean": {}, "faulty": FAULTS, "field": FAULTS | FIELD}


def draw(kind: str, name: str, seed: int) -> dict[str, float]:
    study = pq.simulate(pq.read_case(name), frames=600, seed=seed, **KINDS[kind])
    findings = pq.audit(study.case, study.recording)
    figures = score(study, findings) | {"alarm": bool(alarms(findings))}
    wrong_lines = study.true_lines.status == "wrong"
    intervals = [
        *((name, study.true_lines, findings.lines, name) for name in "rxb"),
        ("x of wrong lines", study.true_lines[wrong_lines], findings.lines[wrong_lines], "x"),
        ("ratio", study.true_channels, findings.channels, "ratio"),
        ("angle", study.true_channels, findings.channels, "angle_deg"),
    ]
    for title, truth, found, column in intervals:
        stated = found[f"{column}_std"].notna()
        figures[f"stated {title}"] = stated.sum()
        figures[f"held {title}"] = ((found[column] - truth[column]).abs() < 1.96 * found[f"{column}_std"]).sum()
    return figures


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=100, help="of each kind")
    parser.add_argument("--seed", type=int, default=1000, help="of the first draw")
    parser.add_argument("--cases", nargs="+", default=["case14", "case30", "case39", "case57", "case118"])
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args(arguments)
    seeds, coverage, verdicts = range(options.seed, options.seed + options.draws), [], []
    with ProcessPoolExecutor(options.processes) as pool:
        for kind in KINDS:
            draws = pd.DataFrame(pool.map(draw, cycle([kind]), cycle(options.cases), seeds))
            total = draws.sum()
            titles = [column.removeprefix("held ") for column in draws if column.startswith("held ")]
            held = {t: 100 * total[f"held {t}"] / total[f"stated {t}"] if total[f"stated {t}"] else "" for t in titles}
            coverage.append({"draws": kind} | held)
            verdicts.append(
                {
                    "draws": kind,
                    "audits with an alarm": int(total.alarm),
                    **{
                        f"{part} {title}": int(total[f"{part}_{column}"])
                        for part in ("lines", "channels")
                        for title, column in VERDICTS.items()
                    },
                    "samples missed": int(total.get("samples_missed", 0)),
                    "x: median, worst": _spread(draws.get("x_max")),
                    "VT": draws.vt_mean.mean(),
                    "CT": draws.ct_mean.mean(),
                }
            )
    print(f"Percent of 95 % intervals that hold the truth:\n\n{markdown(pd.DataFrame(coverage))}\n")
    print(f"Verdicts, and errors in percent:\n\n{markdown(pd.DataFrame(verdicts), 2)}")


def _spread(errors: pd.Series | None) -> str:
    return "" if errors is None else f"{np.median(errors):.2g}, {errors.max():.2g}"


if __name__ == "__main__":
    main()
