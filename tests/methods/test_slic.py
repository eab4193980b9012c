from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case9, case24_ieee_rts, case39
from scipy.optimize import least_squares

import pmu_quality as pq
from cases import slic_paper
from cases.one_method import method_inputs
from cases.scoring import correction_errors, line_errors, score
from pmu_quality.methods.line_ends.lines import MeteredLine, Sensor
from pmu_quality.methods.slic import method as slic
from pmu_quality.methods.slic.branch import fit_branch
from pmu_quality.methods.slic.published import coefficients, line_gain, quantize, solve_branch
from pmu_quality.recording.channel import Channel

METER = "V:4-5:pos"
LINE = np.array([0.005, 0.05, 0.6])


def ring(meters=(METER,), **options):
    """case9's ring of six lines with its three spurs."""
    return pq.simulate(case9(), **{"kv": 345, "frames": 600, "references": meters} | options)


def audit(study, meters=(METER,), recording=None, **options):
    return slic.run(*method_inputs(study.case, recording or study.recording, references=meters, **options))


def named(findings, status):
    lines = findings.lines[findings.lines.status == status]
    channels = findings.channels.channel[findings.channels.status == status]
    return {f"{p}-{q}" for p, q in zip(lines["from"], lines.to, strict=True)} | set(channels)


def one_line(rng, factor, corrections, noise):
    r, x, b = factor * LINE
    near = np.exp(1j * rng.uniform(0, 6, 200))
    far = near * (1 + 0.01 * rng.normal(size=200)) * np.exp(-1j * rng.uniform(0.05, 0.2, 200))
    series = (near - far) / complex(r, x)
    values = np.array([near, far, series + 0.5j * b * near, -series + 0.5j * b * far]).T / corrections
    values = values + noise * (rng.normal(size=(200, 4)) + 1j * rng.normal(size=(200, 4)))
    sensors = tuple(Sensor(Channel("V", end), values[:, end], noise[end], 0.6, None) for end in range(4))
    return MeteredLine(0, "1-2", LINE, sensors, None)


@given(seed=st.integers(0, 10**6), step=st.integers(-30, 30))
def test_total_least_squares_and_quantization_are_exact_without_noise(seed, step):
    rng, factor = np.random.default_rng(seed), 1 + step / 100
    corrections = np.exp(0.05 * (rng.normal(size=4) + 1j * rng.normal(size=4)))
    line = one_line(rng, factor, corrections, np.full(4, 1e-11))
    fit, (values, ratios) = fit_branch(line), solve_branch(line.phasors(), LINE)
    assert values == pytest.approx(factor * LINE) and ratios == pytest.approx(corrections / corrections[0])
    assert quantize(fit.gain, LINE) == pytest.approx(factor * LINE)
    assert fit.voltage_ratio == pytest.approx(corrections[1] / corrections[0])
    assert fit.impedances == pytest.approx(factor * complex(*LINE[:2]) * corrections[2:] / corrections[0])


def test_a_fits_covariance_is_its_scatter():
    rng = np.random.default_rng(0)
    fits = [fit_branch(one_line(rng, 1, np.ones(4), np.array([3e-4, 3e-4, 9e-4, 9e-4]))) for _ in range(300)]
    scatter = np.cov(np.log([[fit.gain, fit.voltage_ratio, *fit.impedances] for fit in fits]).T)
    stated = np.mean([fit.covariance for fit in fits], axis=0)
    assert (np.abs(scatter - stated) < 0.2 * np.sqrt(np.outer(np.diag(stated), np.diag(stated))).real).all()


def test_the_papers_tree_meets_the_papers_errors_and_free_drift_warns():
    usual = slic_paper.monte_carlo(2, 3600).groupby("rule").mean()
    assert (usual.parameters < 0.73).all()
    assert ((usual.VT + usual.CT) / 2 < 0.78).all()
    free = slic_paper.monte_carlo(1, 1200, free=True).groupby("rule").mean()
    assert (usual.warned["default"], free.warned["default"]) == (0, 100)
    assert free.CT["default"] < 0.4


def test_the_published_coefficients_minimize_the_orthogonal_distance():
    vp, vq, ip, iq = (phasors := one_line(np.random.default_rng(0), 1, np.ones(4), np.full(4, 1e-3)).phasors()).T

    def distances(parts):
        theta = parts.view(complex)
        misfits = np.append(theta[0] * vp - theta[1] * vq - theta[2] * ip, theta[1] * vq - theta[3] * iq - vp)
        return misfits.view(float) / np.sqrt(1 + parts @ parts)

    best = least_squares(distances, np.array([1, 0, 1, 0, 0, 0.05, 0, 0.05]), xtol=1e-14, ftol=1e-14, gtol=1e-14)
    assert coefficients(phasors) == pytest.approx(best.x.view(complex), abs=1e-6)


def test_r_x_and_b_may_have_steps_of_their_own():
    truth = LINE * (1 + 7 * np.array([0.02, 0.005, 0.01]))
    assert quantize(complex(line_gain(truth)), LINE, (0.02, 0.005, 0.01)) == pytest.approx(truth)


def test_the_published_rule_takes_the_meter_as_exact_and_puts_lines_on_its_bins():
    study = ring(frames=2000, noise=1e-6, wrong_lines={"8-9": dict.fromkeys("rxb", 1.2)})
    findings = audit(study, noise=1e-6, published_rule=True)
    lines, channels = findings.lines.query("b_case > 0"), findings.channels.set_index("channel")
    assert named(findings, "wrong") == {"8-9"}
    assert (lines.x / lines.x_case).tolist() == pytest.approx([1, 1, 1, 1, 1.2, 1])
    assert (channels.ratio[METER], channels.angle_deg[METER]) == (1, 0)
    assert correction_errors(study.true_channels, findings.channels).max() < 0.3


def test_the_papers_script_prints_its_tables(capsys):
    slic_paper.main(["--draws", "1", "--frames", "200"])
    assert capsys.readouterr().out.count("\n| --- ") == 4


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_a_sound_network_with_loops_gives_no_finding_and_better_instruments(seed):
    study = ring(seed=seed)
    findings = audit(study)
    assert not findings.anything_wrong
    assert score(study, findings)["vt_mean"] < 0.3


def test_only_the_line_that_contradicts_the_assumption_is_marked():
    study = ring(wrong_lines={"6-7": {"x": 1.15}, "8-9": dict.fromkeys("rxb", 0.8)})
    findings = audit(study)
    assert named(findings, "wrong") == {"6-7", "8-9"}
    assert findings.lines["from"][findings.lines.note.str.contains("contradict")].tolist() == [6]
    assert line_errors(study.true_lines, findings.lines).x.max() < 1


def test_parallel_circuits_and_a_tree_without_a_reference():
    case, meters = case24_ieee_rts(), ["V:15-21#2:pos"]
    channels = [c for kv in (138, 230) for c in pq.simulate(case, kv=kv, frames=1).recording.channels]
    study = pq.simulate(case, channels=channels, frames=600, references=meters, wrong_lines={"15-21#2": {"x": 1.2}})
    findings = audit(study, meters)
    assert findings.lines[findings.lines.status == "wrong"][["from", "to", "circuit"]].values.tolist() == [[15, 21, 2]]
    low = np.array([channel.bus <= 10 for channel in channels])
    assert set(findings.channels.status[low]) == {"unverifiable"}
    assert findings.channels.note[low].str.contains("--reference").mean() > 0.8
    assert (findings.channels.status[~low] == "ok").mean() > 0.9
    assert sum("no usable reference" in notice for notice in findings.notices) == 1


@pytest.mark.parametrize("channel", ["V:7-8:pos", "I:6-7:pos"])
@pytest.mark.parametrize("error", [{"ratio": 1.04}, {"angle_deg": -2}, {"angle_deg": 180}])
def test_an_instrument_out_of_class_is_named_and_corrected(channel, error):
    study = ring(wrong_channels={channel: error})
    findings = audit(study)
    assert (named(findings, "wrong"), named(findings, "suspect")) == ({channel}, set())
    assert correction_errors(study.true_channels, findings.channels)[channel] < 0.8


def test_a_bad_reference_does_not_condemn_the_other_instruments():
    findings = audit(ring(wrong_channels={METER: {"ratio": 1.03}}))
    assert (named(findings, "wrong"), named(findings, "suspect")) == (set(), {METER})


@pytest.mark.parametrize("error", [{"ratio": 1.25}, {"angle_deg": 180}])
def test_an_error_that_both_cts_share_is_not_blamed_on_the_line_alone(error):
    findings = audit(ring(wrong_channels={"I:8-9:pos": error, "I:9-8:pos": error}))
    assert (named(findings, "wrong"), named(findings, "suspect")) == (set(), {"8-9", "I:8-9:pos", "I:9-8:pos"})


def test_three_phases_are_calibrated_one_by_one_although_z0_is_not_the_assumed_one():
    faults = {"wrong_lines": {"8-9": dict.fromkeys("rxb", 1.2)}, "wrong_channels": {"V:7-8:b": {"ratio": 1.03}}}
    study = ring(phases=3, z0_ratio=2.5, untransposed=0.5, **faults)
    findings = audit(study)
    assert named(findings, "wrong") == {"8-9", "V:7-8:b"}
    figures = score(study, findings)
    assert figures["x_max"] < 0.73
    assert figures["ratio_in_95_interval_percent"] > 90
    assert figures["vt_mean"] < 0.4
    assert figures["ct_mean"] < 0.5
    assert findings.lines_abc.x_aa[7] == pytest.approx(0.161 * 1.2 * 5 / 3, rel=0.01)


def test_intervals_hold_when_lines_drift_and_the_noise_is_misjudged():
    study = pq.simulate(case39(), kv=345, frames=600, references=["V:16-17:pos"], line_spread=0.03)
    findings = audit(study, ["V:16-17:pos"], noise=1e-4)
    errors = (findings.lines[list("rxb")] - study.true_lines[list("rxb")]).abs().to_numpy()
    assert (errors < 2 * findings.lines[["r_std", "x_std", "b_std"]].to_numpy()).mean() > 0.9
    assert score(study, findings)["ratio_in_95_interval_percent"] > 90


def test_noise_that_repeats_from_frame_to_frame_widens_the_intervals():
    study = ring(frames=60, load_variation=0.03)
    repeated = pq.Recording(np.arange(1200), study.recording.channels, np.repeat(study.recording.values, 20, axis=0))
    ratio = audit(study, recording=repeated).lines.r_std / audit(study).lines.r_std
    assert 0.7 < ratio.median() < 1.4


def test_gaps_and_spikes_do_not_move_the_estimates():
    clean, dirty = ring(), ring(gaps=0.05, spikes=5, dropouts=2)
    before, after = audit(clean).lines, audit(dirty).lines
    assert ((after.x - before.x).abs() < before.x_std).all()
    assert (after.x_std < 1.3 * before.x_std).all()


def test_a_channel_without_samples_counts_as_missing():
    study = ring()
    values = np.where([str(c) == "I:7-6:pos" for c in study.recording.channels], np.nan, study.recording.values)
    assert audit(study, recording=replace(study.recording, values=values)).lines.note[4].endswith("Add I:7-6")
