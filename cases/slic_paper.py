"""The experiments of Varghese and Pal (arXiv:2503.21202) on the 345 kV tree of IEEE 118: python -m cases.slic_paper"""

import argparse

import numpy as np
import pandas as pd

import pmu_quality as pq
from cases.one_method import method_inputs
from cases.scoring import correction_errors, line_errors, markdown
from pmu_quality.methods.slic import method as slic
from pmu_quality.placement.revenue_meter import rank_revenue_meters

METER = "V:30-38:pos"
RULES = ("published", "default")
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


def audited(study: pq.Study, rule: str, meter: str = METER, frames=slice(None), **options) -> pq.Findings:
    recording, published = study.recording.take_frames(frames), rule == "published"
    return slic.run(*method_inputs(study.case, recording, references=[meter], published_rule=published, **options))


def monte_carlo(draws: int, frames: int, meter: str = METER, free: bool = False, **options) -> pd.DataFrame:
    """Errors in percent, by (rule, line, seed): of the line's parameters, its two VTs and its two CTs."""
    rows = []
    for seed in range(draws):
        study = tree_study(seed, frames, meter, free, **options)
        for rule in RULES:
            findings = audited(study, rule, meter, **options)
            lines = line_errors(study.true_lines, findings.lines).mean(axis=1)
            channels = correction_errors(study.true_channels, findings.channels)
            warned = any("contradict" in notice for notice in findings.notices)
            for name in PAPER:
                p, q = map(int, name.split("-"))
                vt, ct = (channels[[f"{kind}:{p}-{q}:pos", f"{kind}:{q}-{p}:pos"]].mean() for kind in "VI")
                rows.append((rule, name, seed, lines[p, q, 1], vt, ct, 100 * warned))
    table = pd.DataFrame(rows, columns=["rule", "line", "seed", "parameters", "VT", "CT", "warned"])
    return table.set_index(["rule", "line", "seed"])


def summary(label: str, errors: pd.DataFrame) -> dict:
    """The mean over the lines of each draw, then its mean and standard deviation over the draws."""
    row, draws = {"setting": label}, errors.groupby(["rule", "seed"]).mean()
    for name, values in (("lines", draws.parameters), ("factors", (draws.VT + draws.CT) / 2)):
        row |= {f"{name}: {rule}": f"{values[rule].mean():.2g} ± {values[rule].std(ddof=0):.1g}" for rule in RULES}
    return row | {"draws that warn, %": draws.warned["default"].mean()}


def by_line(errors: pd.DataFrame) -> pd.DataFrame:
    quantities = ["parameters", "VT", "CT"]
    paper = pd.DataFrame.from_dict(PAPER, orient="index", columns=quantities)
    sources = {"paper": paper} | {rule: errors.loc[rule].groupby("line", sort=False).mean() for rule in RULES}
    columns = {f"{name}: {source}": table[name] for name in quantities for source, table in sources.items()}
    return pd.DataFrame(columns).rename_axis("line").reset_index()


def split_check(draws: int, frames: int) -> pd.DataFrame:
    """Tables VII and VIII on simulated data: fit days 1, 3, 5 and days 2, 4 apart, and compare."""
    odd = np.arange(frames) * 10 // frames % 5 % 2 == 0
    rows = []
    for study in (tree_study(seed, frames) for seed in range(draws)):
        for rule in RULES:
            one, other = (audited(study, rule, frames=days) for days in (odd, ~odd))
            apart = correction_errors(one.channels, other.channels)
            largest = apart.groupby(apart.index.str[0]).max()
            rows.append((rule, line_errors(one.lines, other.lines).max(axis=None), largest["V"], largest["I"]))
    table = (
        pd.DataFrame(rows, columns=["rule", "lines", "VTs", "CTs"]).groupby("rule", sort=False).agg(["median", "max"])
    )
    return table.set_axis([": ".join(names) for names in table], axis=1).reset_index()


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
    rows += [summary("section IV-D: meter at 81-68, noise 0.0003 %", monte_carlo(*size, "V:81-68:pos", noise=3e-6))]
    rows += [summary(f"{few} frames", monte_carlo(options.draws, few)) for few in (60, 300)]
    rows += [summary("r, x and b drift apart", monte_carlo(*size, free=True))]
    ranking = rank_revenue_meters(pq.read_case("case118"), kv=345, draws=7 * options.draws)
    for title, table, digits in (
        ("Mean errors by line, in percent", by_line(usual), 2),
        ("Meter, noise and class: mean errors in percent", pd.DataFrame(rows), 3),
        ("Places for the meter", ranking[["rank", "channel", "betweenness", "error_percent", "as_good"]], 4),
        ("Largest difference between two parts of one recording, in percent", split_check(*size), 2),
    ):
        print(f"## {title}\n\n{markdown(table, digits)}\n")


if __name__ == "__main__":
    main()
