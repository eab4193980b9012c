"""The experiments of Varghese and Pal (arXiv:2503.21202) on the 345 kV tree of IEEE 118: python -m cases.slic_paper"""

import argparse

import numpy as np
import pandas as pd

import pmu_quality as pq
from cases.one_method import method_inputs
from cases.scoring import correction_errors, line_errors, markdown
from pmu_quality.methods import slic
from pmu_quality.methods.line_ends.lines import find_sensors, metered_lines
from pmu_quality.methods.slic.branch import fit_branch, quantize
from pmu_quality.methods.slic.voltages import calibrate_voltages
from pmu_quality.placement.revenue_meter import rank_revenue_meters

METER = "V:30-38:pos"
# Tables V and VI, with the meter at METER: the mean errors of x, of the two VTs and of the two CTs, in percent
PAPER = {
    "8-9": (0.385, 0.126, 0.374),
    "9-10": (0.381, 0.133, 0.399),
    "8-30": (0.459, 0.118, 0.907),
    "26-30": (0.356, 0.121, 0.358),
    "30-38": (0.675, 0.145, 1.372),
    "63-64": (0.526, 0.165, 0.966),
    "38-65": (0.365, 0.152, 0.316),
    "64-65": (0.383, 0.162, 0.577),
    "65-68": (1.65, 0.160, 4.345),
    "68-81": (2.11, 0.177, 4.86),
}


def tree_study(seed: int, frames: int, meter: str = METER, free: bool = False, **options) -> pq.Study:
    """A morning rise of load, with every line of the tree off by one factor within ±30 %, or each parameter freely."""
    rng = np.random.default_rng(seed)
    drift = {name: dict.fromkeys("rxb", rng.uniform(0.7, 1.3)) for name in PAPER}
    faults = {"wrong_lines": len(PAPER), "line_error": "free"} if free else {"wrong_lines": drift}
    rise = {"load_scale": np.linspace(0.8, 1.1, frames), "load_variation": 0.05}
    case = pq.read_case("case118")
    return pq.simulate(case, kv=345, frames=frames, seed=seed, references=[meter], **faults, **rise, **options)


def published_slic(network, recording, noise, settings) -> pq.Findings:
    """Algorithms 1 to 3 as printed: 61 bins, W alone picks one, and nothing is tested."""
    sensors = find_sensors(recording, noise, settings)
    fits = [fit_branch(line) for line in metered_lines(network, sensors)[0]]
    factors = {}
    for tree in calibrate_voltages(fits, sensors):
        factors |= dict(zip(tree.sensors, np.exp(tree.errors), strict=True))
    values = [quantize(fit) for fit in fits]
    for fit, (r, x, _) in zip(fits, values, strict=True):
        currents = fit.impedances * factors[fit.line.sensors[0]] / complex(r, x)
        factors |= dict(zip(fit.line.sensors[2:], currents, strict=True))
    lines = pd.DataFrame(values, columns=list("rxb")).assign(
        **network.branch_keys(np.array([f.line.row for f in fits]))
    )
    channels = [(str(sensor.channel), abs(k), np.angle(k, deg=True)) for sensor, k in factors.items()]
    return pq.Findings("published", lines, pd.DataFrame(channels, columns=["channel", "ratio", "angle_deg"]))


def monte_carlo(draws: int, frames: int, meter: str = METER, free: bool = False, **options) -> pd.DataFrame:
    """Mean errors in percent, by (rule, line): of the line's parameters, its two VTs and its two CTs."""
    rows = []
    for seed in range(draws):
        study = tree_study(seed, frames, meter, free, **options)
        inputs = method_inputs(study.case, study.recording, references=[meter], **options)
        for rule, run in (("published", published_slic), ("default", slic.run)):
            findings = run(*inputs)
            lines = line_errors(study.true_lines, findings.lines).mean(axis=1)
            channels = correction_errors(study.true_channels, findings.channels)
            warned = any("contradict" in notice for notice in findings.notices)
            for name in PAPER:
                p, q = map(int, name.split("-"))
                vt, ct = (channels[[f"{kind}:{p}-{q}:pos", f"{kind}:{q}-{p}:pos"]].mean() for kind in "VI")
                rows.append((rule, name, lines[p, q, 1], vt, ct, 100 * warned))
    table = pd.DataFrame(rows, columns=["rule", "line", "parameters", "VT", "CT", "warned"])
    return table.groupby(["rule", "line"], sort=False).mean()


def summary(label: str, errors: pd.DataFrame) -> dict:
    row = {"setting": label}
    for rule, mean in errors.groupby("rule", sort=False).mean().iterrows():
        row |= {f"{rule}: lines": mean.parameters, f"{rule}: factors": (mean.VT + mean.CT) / 2}
    return row | {"draws that warn, %": errors.loc["default"].warned.mean()}


def by_line(errors: pd.DataFrame) -> pd.DataFrame:
    quantities = ["parameters", "VT", "CT"]
    paper = pd.DataFrame.from_dict(PAPER, orient="index", columns=quantities)
    sources = {"paper": paper, "published": errors.loc["published"], "default": errors.loc["default"]}
    columns = {f"{name}: {source}": table[name] for name in quantities for source, table in sources.items()}
    return pd.DataFrame(columns).rename_axis("line").reset_index()


def split_check(frames: int) -> pd.DataFrame:
    """Tables VII and VIII on simulated data: fit days 1, 3, 5 and days 2, 4 apart, and compare."""
    study = tree_study(0, frames)
    odd = np.arange(frames) * 10 // frames % 5 % 2 == 0
    rows = []
    for rule, run in (("published", published_slic), ("default", slic.run)):
        one, other = (
            run(*method_inputs(study.case, study.recording.take_frames(days), references=[METER]))
            for days in (odd, ~odd)
        )
        apart = correction_errors(one.channels, other.channels)
        largest = apart.groupby(apart.index.str[0]).max()
        rows.append((rule, line_errors(one.lines, other.lines).max(axis=None), largest["V"], largest["I"]))
    return pd.DataFrame(rows, columns=["rule", "lines", "VTs", "CTs"])


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=30, help="for each setting; the paper takes 1,000")
    parser.add_argument("--frames", type=int, default=3600)
    options = parser.parse_args(arguments)
    if options.draws < 1 or options.frames < 100:
        parser.error("give at least 1 draw and 100 frames")
    size = (options.draws, options.frames)
    usual = monte_carlo(*size)
    rows = [summary("meter at 30-38", usual), summary("meter at 10-9", monte_carlo(*size, "V:10-9:pos"))]
    rows += [summary(f"noise {100 * noise:g} %", monte_carlo(*size, noise=noise)) for noise in (1e-4, 5e-4)]
    rows += [summary(f"class {c}", monte_carlo(*size, instrument_class=c)) for c in (0.3, 1.2)]
    rows += [summary("r, x and b drift apart", monte_carlo(*size, free=True))]
    ranking = rank_revenue_meters(pq.read_case("case118"), kv=345, draws=7 * options.draws)
    for title, table, digits in (
        ("Mean errors by line, in percent", by_line(usual), 2),
        ("Meter, noise and class: mean errors in percent", pd.DataFrame(rows), 3),
        ("Places for the meter", ranking[["rank", "channel", "betweenness", "error_percent", "as_good"]], 4),
        ("Largest difference between two parts of one recording, in percent", split_check(options.frames), 2),
    ):
        print(f"## {title}\n\n{markdown(table, digits)}\n")


if __name__ == "__main__":
    main()
