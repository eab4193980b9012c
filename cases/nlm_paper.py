"""The experiments of Khalili and Abur (doi:10.1109/TPWRS.2021.3118007) on IEEE 118: python -m cases.nlm_paper"""

import argparse
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

import pmu_quality as pq
from cases.scoring import alarms, branch_names, line_errors, markdown, score
from pmu_quality.estimation.measurement import Metering
from pmu_quality.joint.unknowns.line import Lines
from pmu_quality.methods import nlm
from pmu_quality.methods.nlm.local import LocalTest
from pmu_quality.methods.nlm.multipliers import ENTRIES
from pmu_quality.methods.nlm.stages import Detection
from pmu_quality.methods.settings import Settings
from pmu_quality.network.model import Network
from pmu_quality.network.phase_table import phase_table, with_phase_table
from pmu_quality.network.sequence import PAIRS, TO_MODES
from pmu_quality.screening.summary import Summary

# Table II has a PMU at every bus but these
NO_PMU = (5, 8, 12, 17, 19, 24, 25, 37, 38, 42, 45, 47, 51, 54, 60, 64, 66, 68, 71, 75, 80, 82, 85, 92, 104, 106, 110)
SIGMA = 1e-3  # p.u., the noise of section V-F
WEIGHT = 1e-4  # p.u., the deviation assumed where there is no noise; the paper does not give its own
UNBALANCE = 0.25  # of the loads; the worst bus then has about the paper's voltage unbalance of 2 %
EXACT = {"method": "nlm", "instrument_class": 0}


class Published(NamedTuple):
    modal: float | None  # the largest positive-sequence multiplier
    entry: str  # the entry with the largest three-phase multiplier
    local: float  # that multiplier
    error: float  # of the worst estimate, in percent


@dataclass(frozen=True)
class Experiment:
    name: str
    errors: dict[str, dict[str, float]]  # database / true, as the paper gives them
    paper: dict[str, Published]
    more_pmus: tuple[int, ...] = ()
    true_x: tuple[float, ...] = ()  # of an untransposed line, in the order of PAIRS
    noisy: bool = False


def reactances(own: float, mutual: float) -> dict[str, float]:
    return {f"x_{pair}": own if pair[0] == pair[1] else mutual for pair in PAIRS}


TEST_A = Experiment("A", {"15-19": {"r_aa": 1.3}}, {"15-19": Published(34.85, "r_aa", 70.34, 0)})
TEST_B = Experiment("B", {"41-42": {"x_cc": 1.3}}, {"41-42": Published(127.43, "x_cc", 287.63, 0)})
TEST_C = Experiment("C", {"103-110": {"b_bb": 1.3}}, {"103-110": Published(19.67, "b_bb", 16.61, 0)})
# The multipliers that are None are not printed in the paper, or not legible in the copy that was read.
ONE_END = Experiment("one end", {"3-5": reactances(1.3, 1.2)}, {"3-5": Published(None, "x_bb", 2203, 3.3)})
BOTH_ENDS = replace(ONE_END, name="both ends", more_pmus=(5,), paper={"3-5": Published(None, "x_bb", 2544, 0.55)})
UNTRANSPOSED = Experiment(
    "untransposed, one end",
    {"3-5": reactances(1.2, 1.1)},
    {"3-5": Published(None, "", None, 2.0)},
    true_x=(0.18, 0.0713, 0.0739, 0.1885, 0.0773, 0.1843),
)
TWO_LINES = Experiment(
    "two lines",
    dict.fromkeys(["15-33", "15-19"], reactances(1.2, 1.1)),
    {"15-33": Published(373.4, "x_aa", 243.6, 1.8), "15-19": Published(312.1, "x_aa", 321, 0.76)},
)
EXPERIMENTS = (
    TEST_A,
    TEST_B,
    TEST_C,
    ONE_END,
    BOTH_ENDS,
    UNTRANSPOSED,
    replace(UNTRANSPOSED, name="untransposed, both ends", more_pmus=(5,), paper={}),
    TWO_LINES,
    replace(TEST_A, name="A, noise", noisy=True, paper={"15-19": Published(34.71, "r_aa", 69.55, 1.0)}),
    replace(TEST_B, name="B, noise", noisy=True, paper={"41-42": Published(125.81, "x_cc", 286.15, 0.27)}),
)


def paper_study(experiment: Experiment, **options) -> pq.Study:
    """IEEE 118 is the truth, and the database has the errors. The PMUs read injections too."""
    case = pq.read_case("case118")
    network = Network.from_case(case)
    database = phase_table(network, np.arange(network.branch_count), network.phase_impedance, network.phase_charging)
    database = database.iloc[network.lines].copy()
    for name, factors in experiment.errors.items():
        row = _is_line(database, name)
        if experiment.true_x:
            database.loc[row, [f"x_{pair}" for pair in PAIRS]] = experiment.true_x
        database.loc[row, list(factors)] *= list(factors.values())
    to_truth = {name: {entry: 1 / k for entry, k in factors.items()} for name, factors in experiment.errors.items()}
    pmus = sorted(set(range(1, 119)) - set(NO_PMU) | set(experiment.more_pmus))
    usual = {"phases": 3, "pmus": pmus, "injections": True, "instrument_class": 0, "unbalance": UNBALANCE}
    return pq.simulate(case, lines_abc=database, wrong_lines=to_truth, **usual | options)


def snapshot_inputs(study: pq.Study, noise_seed: int | None = None) -> tuple[Network, Metering, Summary]:
    """The first frame, with every channel weighted alike."""
    network = with_phase_table(Network.from_case(study.case), study.lines_abc)
    metering = Metering.locate(network, study.recording.channels)
    readings, sigma = study.recording.values[:1].T, np.full(len(metering), WEIGHT if noise_seed is None else SIGMA)
    if noise_seed is not None:
        readings = readings + SIGMA * np.random.default_rng(noise_seed).standard_normal((len(sigma), 2)).view(complex)
    return network, metering, Summary(1, readings, sigma, sigma)


def audit_snapshot(network: Network, metering: Metering, summary: Summary) -> tuple[pq.Findings, dict[str, Detection]]:
    """The findings, and the first detection of each suspect line, in turn."""
    findings, search = nlm.findings_and_search(network, metering, summary, Settings(np.zeros(len(metering))))
    detections: dict[str, Detection] = {}
    for found in search.detections:
        family, number = found.multiplier.member
        if family == Lines.name:
            detections.setdefault(network.branch_name(search.model.metered.lines.rows[number]), found)
    return findings, detections


def local_multipliers(network: Network, metering: Metering, summary: Summary, line: str) -> np.ndarray:
    """What the second stage would say of a line that the first stage passed over."""
    row = next(row for row in network.lines.tolist() if network.branch_name(row) == line)
    return LocalTest.of(network, metering, summary, row).entries()


def audit_recording(study: pq.Study) -> pq.Findings:
    return pq.audit(study.case, study.recording, lines_abc=study.lines_abc, **EXACT)


def worst_error(study: pq.Study, findings: pq.Findings, line: str, entries) -> float:
    errors = line_errors(study.true_lines_abc, findings.lines_abc, list(entries))
    return errors.loc[(*map(int, line.split("-")), 1)].max()


def verdict(findings: pq.Findings, line: str, truly_wrong) -> str:
    others = len(alarms(findings).keys() - set(truly_wrong))
    return findings.lines.status[_is_line(findings.lines, line)].item() + (f", with {others} more" if others else "")


def rerun(experiment: Experiment) -> list[dict]:
    """A row for each wrong line: in the paper's setting, and from an ordinary recording."""
    snapshot = paper_study(experiment, frames=1, noise=0)
    inputs = snapshot_inputs(snapshot, 0 if experiment.noisy else None)
    found, detections = audit_snapshot(*inputs)
    recorded = paper_study(experiment, noise=1e-3 if experiment.noisy else 3e-4)
    audited = audit_recording(recorded)
    rows = []
    for line, entries in experiment.errors.items():
        paper = experiment.paper.get(line, Published(None, "", None, None))
        ours = detections.get(line)
        local = pd.Series(ours.entries if ours else local_multipliers(*inputs, line), index=ENTRIES)
        quantity = "rxb"[ours.multiplier.quantity] if ours else ""
        local = local[local.index.str.startswith(quantity)]
        rows.append(
            {
                "test": experiment.name,
                "line": line,
                "turn": list(detections).index(line) + 1 if ours else "",
                "parameter": quantity,
                "modal: paper": f"{paper.modal:.0f}" if paper.modal else "",
                "modal: here": f"{ours.multiplier.size:.0f}" if ours else "passed over",
                "entry: paper": f"{paper.entry} {paper.local:.0f}" if paper.entry else "",
                "entry: here": f"{local.idxmax()} {local.max():.0f}",
                "error: paper": "" if paper.error is None else paper.error,
                "error: snapshot": worst_error(snapshot, found, line, entries),
                "verdict: snapshot": verdict(found, line, experiment.errors),
                "error: recording": worst_error(recorded, audited, line, entries),
                "verdict: recording": verdict(audited, line, experiment.errors),
            }
        )
    return rows


def by_unbalance(unbalance: float) -> dict:
    """Line 3-5 with a PMU at one end. Only unbalance drives current through its zero sequence."""
    snapshot = paper_study(ONE_END, frames=1, noise=0, unbalance=unbalance)
    recorded = paper_study(ONE_END, unbalance=unbalance)
    modes = np.abs(snapshot.true_voltages[0] @ TO_MODES.T)
    row = {"load unbalance": unbalance, "worst VUF": round(100 * (modes[:, 2] / modes[:, 1]).max(), 2)}
    for name, study, found in (
        ("snapshot", snapshot, audit_snapshot(*snapshot_inputs(snapshot))[0]),
        ("recording", recorded, audit_recording(recorded)),
    ):
        row[f"{name}: x"] = score(study, found)["x_max"]
        row[f"{name}: worst entry"] = worst_error(study, found, "3-5", ONE_END.errors["3-5"])
    return row


def own_draw(name: str, seed: int, line_error: str | None) -> dict[str, float]:
    """Three lines with this kind of error and five spikes, or a clean network for None."""
    faults = {"wrong_lines": 3, "line_error": line_error, "spikes": 5} if line_error else {}
    options = {"phases": 3, "instrument_class": 0, "untransposed": 0.2}
    study = pq.simulate(pq.read_case(name), seed=seed, **options, **faults)
    findings = audit_recording(study)
    wrong = branch_names(study.true_lines)[study.true_lines.status == "wrong"]
    return score(study, findings) | {"lines": len(wrong), "false": len(alarms(findings).keys() - set(wrong))}


def other_network(name: str, seeds: range) -> dict:
    kinds = ["x", "phase", "common"]
    draws = pd.DataFrame([own_draw(name, seed, kinds[seed % 3]) for seed in seeds])
    clean = own_draw(name, seeds.stop, None)
    counts = {"lines": "wrong lines", "lines_missed": "missed", "false": "false alarms"}
    counts |= {"samples_missed": "spikes missed", "samples_false": "false spikes"}
    return {
        "case": name,
        **{title: int(draws[column].sum()) for column, title in counts.items()},
        "worst x": draws.x_max.max(),
        "worst self reactance": draws.x_self_max.max(),
        "findings when clean": int(clean["false"] + clean["samples_false"]),
    }


def _is_line(table: pd.DataFrame, name: str) -> pd.Series:
    return branch_names(table) == name


def _show(title: str, table: pd.DataFrame) -> None:
    print(f"## {title}\n\n{markdown(table)}\n", flush=True)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=6, help="with faults, for each of the other networks")
    parser.add_argument("--seed", type=int, default=100, help="of the first of those draws")
    options = parser.parse_args(arguments)
    if options.draws < 1 or options.seed < 0:
        parser.error("give at least 1 draw, and a seed of 0 or more")
    results = pd.DataFrame([row for experiment in EXPERIMENTS for row in rerun(experiment)])
    _show("Multipliers in one snapshot", results.loc[:, :"entry: here"])
    _show(
        "Worst error of the wrong entries, in percent", results[["test", "line"]].join(results.loc[:, "error: paper":])
    )
    _show("Unbalance: errors of line 3-5, in percent", pd.DataFrame(map(by_unbalance, (0.0, 0.05, UNBALANCE))))
    seeds = range(options.seed, options.seed + options.draws)
    others = [other_network(name, seeds) for name in ("case14", "case30", "case39", "case57")]
    _show("Other networks; errors in percent", pd.DataFrame(others))


if __name__ == "__main__":
    main()
