"""What the joint method finds, how often it cries wolf, and how well its intervals hold: python -m cases.joint_draws"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle

import numpy as np
import pandas as pd

import pmu_quality as pq
from cases.scoring import event_counts, line_errors, markdown

FAULTS = {"wrong_lines": 4, "wrong_channels": 2}
FIELD = {"frames": 600, "line_spread": 0.02, "gaps": 0.002, "dropouts": 2, "spikes": 5, "dead_channels": 1}
KINDS = {
    "eventful": FAULTS | {"day": True},
    "healthy": {"day": True, "without": ["jump"]},
    "backbone": FAULTS | {"day": True},
    "slow": FAULTS | {"day": True, "effects": ["slow"]},
    "heat": FAULTS | {"day": True, "effects": ["heating"]},
    "historian": FAULTS | {"day": True, "effects": ["rough-noise", "historian"]},
    "constant": FAULTS | FIELD,
}
STATUSES = ("wrong", "suspect", "unverifiable", "ok")
INTERVALS = {"r": "lines", "x": "lines", "ratio": "channels"}


def simulated(kind: str, name: str, seed: int) -> pq.Study:
    case, options = pq.read_case(name), KINDS[kind]
    if kind == "backbone":  # PMUs at a quarter of the buses: those of the highest voltage, then with the most branches
        buses = case["bus"][:, 0].astype(int)
        branches = (case["branch"][:, :2, None] == buses).sum(axis=(0, 1))
        options = options | {"pmus": buses[np.lexsort((-branches, -case["bus"][:, 9]))[: len(buses) // 4]].tolist()}
    return pq.simulate(case, seed=seed, **options)


def counts(study: pq.Study, findings: pq.Findings) -> dict[str, float]:
    """A channel without one true ratio, such as one on a slipping clock, is no false alarm whatever it is called."""
    truth = pd.concat([study.true_lines, study.true_channels], keys=["lines", "channels"])
    found = pd.concat([findings.lines, findings.channels], keys=["lines", "channels"])
    faulty = truth.status == "wrong"
    steady = truth.get("steady", pd.Series(True, truth.index)).ne(False)
    figures = {f"faults {status}": (found.status[faulty] == status).sum() for status in STATUSES}
    others = pd.concat([found.status[~faulty & steady], findings.branches.status])
    figures |= {"false": (others == "wrong").sum(), "suspects": (others == "suspect").sum()}
    figures["lines ok"] = 100 * (found.status[~faulty]["lines"] == "ok").mean()
    named = (faulty & (found.status == "wrong"))["lines"].to_numpy()
    figures["x"] = line_errors(study.true_lines, findings.lines).x[named].tolist()
    for column, table in INTERVALS.items():
        deviation = found[f"{column}_std"][steady & (truth[column] > 0)][table].dropna()
        error = (found[column] - truth[column])[table][deviation.index].abs()
        figures |= {f"stated {column}": len(deviation), f"held {column}": (error < 1.96 * deviation).sum()}
    return figures | event_counts(study.true_events, findings.events)


def draw(kind: str, name: str, seed: int) -> dict[str, float]:
    study = simulated(kind, name, seed)
    return counts(study, pq.audit(study.case, study.recording))


def summary(kind: str, draws: pd.DataFrame) -> dict[str, object]:
    total, errors = draws.drop(columns="x").sum(), np.concatenate(draws.x.tolist())
    faults = [int(total[f"faults {status}"]) for status in STATUSES]
    return {
        "draws": f"{len(draws)} {kind}",
        "faults: wrong, suspect, unverifiable, ok": ", ".join(map(str, faults)) if sum(faults) else "",
        "false wrong": int(total.false),
        "sound suspects an audit": total.suspects / len(draws),
        "sound lines ok, %": round(draws["lines ok"].mean()),
        "error of x: median, worst, %": f"{np.median(errors):.1f}, {errors.max():.1f}" if len(errors) else "",
        "events found": f"{total['events found']:.0f} of {total.events:.0f}" if total.events else "",
        "false events": int(total["false events"]),
        "intervals that hold r, x, ratio, %": ", ".join(
            f"{100 * total[f'held {column}'] / max(total[f'stated {column}'], 1):.0f}" for column in INTERVALS
        ),
    }


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=12, help="of each kind")
    parser.add_argument("--seed", type=int, default=1000, help="of the first draw")
    parser.add_argument("--kinds", nargs="+", default=list(KINDS), choices=list(KINDS))
    parser.add_argument("--cases", nargs="+", default=["case24_ieee_rts", "case39", "case57", "case118"])
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args(arguments)
    rows = []
    with ProcessPoolExecutor(options.processes) as pool:
        for kind in options.kinds:
            first = options.seed + list(KINDS).index(kind) * options.draws
            draws = pool.map(draw, cycle([kind]), cycle(options.cases), range(first, first + options.draws))
            rows.append(summary(kind, pd.DataFrame(draws)))
    print(markdown(pd.DataFrame(rows), 2))


if __name__ == "__main__":
    main()
