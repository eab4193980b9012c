"""The experiments of Wang et al. on their 150 km, 500 kV line: python -m cases.dbscan_paper"""

import argparse

import numpy as np
import pandas as pd

import pmu_quality as pq
from cases.one_method import method_inputs
from cases.scoring import markdown
from pmu_quality.methods.dbscan import method as dbscan
from pmu_quality.methods.dbscan.scan import BiasMap, scan

LINE = np.array([0.0008, 0.016816, 1.41386])  # table VIII, in p.u. on 100 MVA
CHANNELS = ["V:1-2:pos", "V:2-1:pos", "I:1-2:pos", "I:2-1:pos"]
BIASES = ["Vs", "Vr", "Is", "Ir", "θVs", "θVr", "θIs"]
SIZES = np.array([0.01] * 4 + [0.00175] * 3)
RADII = (1e-6, 2e-6, 1e-5, 2e-5, 5e-5, 1e-4, 1e-3)
# name: (the biased quantities, the database's errors in r, x and b in percent)
CASES = {
    "I a": ("Is θVr", (0, 0, 0)),
    "I b": ("Vs Vr θVs", (0, 0, 0)),
    "I c": ("Vs Vr Is θVr", (0, 0, 0)),
    "I d": ("Vs Vr Is θVr θIs", (0, 0, 0)),
    "I e": ("Vs Vr Is Ir θVr θIs", (0, 0, 0)),
    "I f": ("Vs Vr Is Ir θVs θVr θIs", (0, 0, 0)),
    "II": ("Is", (-2, 0, 0)),
    "III": ("Vs θVr", (-4, -6, 0)),
    "IV": ("Vs θVr", (-2, -5, 2)),
}


def line_case(values=LINE) -> dict:
    return {
        "version": "2",
        "baseMVA": 100.0,
        "bus": np.array(
            [[n, kind, mw, 0, 0, 0, 1, 1, 0, 500, 1, 1.1, 0.9] for n, kind, mw in ((1, 3, 0), (2, 1, 600))]
        ),
        "gen": np.array([[1, 600, 0, 999, -999, 1, 100, 1, 2000, 0]], float),
        "branch": np.array([[1, 2, *values, 0, 0, 0, 0, 0, 1, -360, 360]]),
    }


def line_recording(biases, noise: float = 0.0, seed: int = 0, frames: int = 1800, **options) -> pq.Recording:
    """Load rises from 200 to 1,000 MW, while its power factor and the voltage wander.

    `biases` are the four magnitudes' in p.u., then three or four angles in radians.
    """
    scale = np.linspace(1 / 3, 5 / 3, frames) * (1 + 0.2j * np.random.default_rng(seed).standard_normal(frames))
    angles = np.rad2deg(np.append(biases[4:], 0))
    errors = {name: {"mag_offset": biases[end], "angle_deg": angles[end]} for end, name in enumerate(CHANNELS)}
    options = {"load_scale": scale, "load_variation": 0, "independent_voltage": 0.02, "instrument_class": 0} | options
    study = pq.simulate(
        line_case(), channels=CHANNELS, frames=frames, seed=seed, noise=noise, wrong_channels=errors, **options
    )
    return study.recording


def sensitivity() -> pd.DataFrame:
    """Table II: the sizes of the biases that least squares invents when one reference value is 10 % low."""
    bias_map = BiasMap.fit(line_recording(np.zeros(7)).values)
    table = pd.DataFrame(np.abs(bias_map.biases(LINE * (1 - 0.1 * np.eye(3)))), columns=BIASES)
    table.insert(0, "10 % low", list("rxb"))
    return table


def estimate(recording: pq.Recording, database, **options):
    """The line's (r, x, b), and the seven biases with their angles taken against Ir's."""
    findings = dbscan.run(*method_inputs(line_case(database), recording, **options))
    channels, level = findings.channels, np.abs(recording.values).mean(axis=0)
    angles = np.deg2rad(channels.angle_deg.to_numpy())
    biases = np.append(channels.mag_offset + (channels.ratio - 1) * level, angles[:3] - angles[3])
    return findings.lines[["r", "x", "b"]].to_numpy()[0], biases


def _case(name: str, noise: float, seed: int):
    biased, percent = CASES[name]
    biases = SIZES * np.isin(BIASES, biased.split())
    return biases, line_recording(biases, noise, seed), LINE * (1 + np.array(percent) / 100)


def run_case(name: str, noise: float, seed: int = 0) -> dict:
    """For each rule, the largest error of r, x and b in percent, and of a bias in 0.001 p.u. or mrad."""
    biases, recording, database = _case(name, noise, seed)
    least_squares = BiasMap.fit(recording.values).biases(LINE)
    row = {"true line given: bias": 1000 * np.abs(least_squares - biases).max()}
    for rule in ("published", "default"):
        values, found = estimate(recording, database, published_rule=rule == "published")
        row[f"{rule}: line"] = 100 * np.abs(values / LINE - 1).max()
        row[f"{rule}: bias"] = 1000 * np.abs(found - biases).max()
    return row


def all_cases(seeds: int, noise: float) -> pd.DataFrame:
    """Each figure of `run_case` as its median over the seeds, with its largest value in brackets."""
    rows = []
    for name, (biased, _) in CASES.items():
        table = pd.DataFrame([run_case(name, noise, seed) for seed in range(seeds)])
        spreads = {heading: f"{column.median():.2f} ({column.max():.2f})" for heading, column in table.items()}
        rows.append({"case": name, "biased": biased} | spreads)
    return pd.DataFrame(rows)


def by_radius(seeds: int) -> pd.DataFrame:
    """On how many seeds the published scan gives r, x and b within 0.25 %; the paper's largest error is 0.2 %."""
    rows = []
    for name in ("I a", "I b", "I c", "II", "III", "IV"):
        draws = [_case(name, 0, seed) for seed in range(seeds)]
        maps = [(BiasMap.fit(recording.values), database) for _, recording, database in draws]
        errors = {radius: [np.abs(scan(*one, radius)[0].values / LINE - 1).max() for one in maps] for radius in RADII}
        rows.append({"case": name} | {f"{radius:g}": np.sum(np.less(own, 0.0025)) for radius, own in errors.items()})
    return pd.DataFrame(rows)


def random_draws(draws: int, noise: float) -> pd.DataFrame:
    """Largest errors with one magnitude off by 0.01 p.u., one angle by 0.1°, and the database by up to 15 %."""
    rng, rows = np.random.default_rng(0), []
    for seed in range(draws):
        biases = np.zeros(8)
        biases[rng.integers(4, size=2) + np.array([0, 4])] = rng.choice([-1, 1], 2) * [0.01, np.deg2rad(0.1)]
        recording, database = line_recording(biases, noise, seed), LINE * rng.uniform(0.85, 1.15, 3)
        values, found = estimate(recording, database)
        missed = np.abs(found - np.append(biases[:4], biases[4:7] - biases[7]))
        rows.append([*100 * np.abs(values / LINE - 1), missed[:4].max(), np.rad2deg(missed[4:].max())])
    return pd.DataFrame(rows, columns=["r, %", "x, %", "b, %", "magnitude, p.u.", "angle, °"])


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=50, help="of random biases, beyond the paper's cases")
    parser.add_argument(
        "--seeds", type=int, default=10, help="of the load and the noise, for each of the paper's cases"
    )
    options = parser.parse_args(arguments)
    draws, seeds = max(options.draws, 1), max(options.seeds, 1)
    print(f"## Biases that a wrong reference causes, in p.u. and radians\n\n{markdown(sensitivity().round(4))}\n")
    for noise in (0, 3e-4):
        print(f"## Cases I to IV at noise {noise:g}: median (largest)\n\n{markdown(all_cases(seeds, noise))}\n")
    print(f"## Of {seeds} seeds without noise, those that reproduce at each radius\n\n{markdown(by_radius(seeds))}\n")
    worst = random_draws(draws, 3e-4).agg(["median", "max"]).rename_axis("").reset_index()
    print(f"## {draws} random draws at noise 0.0003\n\n{markdown(worst, 2)}")


if __name__ == "__main__":
    main()
