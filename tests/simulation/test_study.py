import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypower.api import case14, case30, case118, case300

import pmu_quality as pq
from pmu_quality.network.model import Network
from pmu_quality.network.phase_table import VALUE_COLUMNS
from pmu_quality.network.sequence import TO_MODES, symmetric_matrix

EVERYWHERE = range(1, 15)
EXACT = {"noise": 0, "instrument_class": 0}


def series(study):
    return dict(zip(map(str, study.recording.channels), study.recording.values.T, strict=True))


@given(seed=st.integers(0, 10**6), kind=st.sampled_from(["x", "common", "free"]))
def test_corrected_readings_obey_the_true_lines(seed, kind):
    faults = {"wrong_lines": 3, "line_error": kind, "line_spread": 0.02, "wrong_channels": 2}
    study = pq.simulate(case14(), frames=4, seed=seed, pmus=EVERYWHERE, noise=0, **faults)
    truth, read = study.true_channels, series(study)
    true = {c: read[c] * k for c, k in zip(read, truth.ratio * np.exp(1j * np.deg2rad(truth.angle_deg)), strict=True)}
    for p, q, _, _, r, x, b in study.true_lines.itertuples(index=False):
        near, far = true[f"V:{p}:pos"], true[f"V:{q}:pos"]
        assert np.abs((near - far) / complex(r, x) + 0.5j * b * near - true[f"I:{p}-{q}:pos"]).max() < 1e-12
    assert ((study.true_lines.status == "wrong").sum(), (truth.status == "wrong").sum()) == (3, 2)


def test_phases_obey_the_true_matrices_and_the_database_lacks_the_error():
    wrong = {"5-1": {"x_bb": 1.3}}
    study = pq.simulate(case14(), frames=5, phases=3, pmus=EVERYWHERE, untransposed=0.4, wrong_lines=wrong, **EXACT)
    read = series(study)
    for line in study.true_lines_abc.to_numpy():
        p, q = map(int, line[:2])
        r, x, b = symmetric_matrix(line[3:].reshape(3, 6))
        near, far, current = (np.array([read[f"{n}:{k}"] for k in "abc"]) for n in (f"V:{p}", f"V:{q}", f"I:{p}-{q}"))
        assert np.abs((r + 1j * x) @ (current - 0.5j * b @ near) - near + far).max() < 1e-12
    differs = (study.true_lines_abc - study.lines_abc)[VALUE_COLUMNS].abs().stack()
    assert differs[differs > 1e-12].index.tolist() == [(1, "x_bb")]
    assert (study.lines_abc.x_aa != study.lines_abc.x_bb).sum() == round(0.4 * 17)
    assert np.allclose(study.true_lines.x.drop(1), np.delete(case14()["branch"][:, 3], [1, 7, 8, 9]))


def test_injections_are_the_scaled_loads_and_nothing_at_a_junction():
    scale = np.linspace(0.7, 1.2, 6)
    read = series(
        pq.simulate(case14(), frames=6, pmus=[7, 9], injections=True, load_variation=0, load_scale=scale, **EXACT)
    )
    assert np.abs(read["I:7:pos"]).max() < 1e-12
    assert np.allclose(read["V:9:pos"] * read["I:9:pos"].conj(), -(0.295 + 0.166j) * scale, atol=1e-5)


def test_sequence_components_are_the_transformed_phases():
    phases, modes, positive = (
        pq.simulate(case14(), frames=3, phases=3, pmus=[4], components=name, **EXACT).recording.values
        for name in ("abc", "sequence", "positive")
    )
    assert np.allclose(phases.reshape(3, -1, 3) @ TO_MODES.T, modes.reshape(3, -1, 3), atol=1e-12)
    assert np.allclose(modes[:, 1::3], positive, atol=1e-12)
    assert np.abs(modes[:, ::3]).max() > 1e-3


def test_noise_has_the_stated_size():
    clean, noisy = (pq.simulate(case14(), frames=4000, pmus=[1, 12], noise=s).recording.values for s in (0, 1e-3))
    expected = 1e-3 * np.maximum(np.sqrt(np.mean(np.abs(clean) ** 2, axis=0)), 0.1)
    for part in (np.real, np.imag):
        assert np.allclose(part(noisy - clean).std(axis=0), expected, rtol=0.05)


def test_instruments_fill_their_class_and_a_reference_keeps_to_its_own():
    references = [f"V:{bus}:pos" for bus in range(1, 41)]
    truth = pq.simulate(case118(), frames=1, pmus=range(1, 119), references=references).true_channels
    kind = truth.channel.str[0].mask(truth.channel.isin(references), "reference")
    largest = pd.DataFrame({"r": truth.ratio - 1, "a": np.deg2rad(truth.angle_deg)}).abs().groupby(kind).max()
    share = largest.loc[["V", "I", "reference"]].to_numpy() / [[0.006, 0.006], [0.006, 0.009], [0.0015, 0.002]]
    assert ((share > 0.85) & (share <= 1)).all()


def test_an_offset_is_corrected_as_the_interface_says():
    options = {"frames": 5, "pmus": [1], **EXACT}
    study = pq.simulate(case14(), wrong_channels={"I:1-2:pos": {"mag_offset": -0.01, "angle_deg": 0.1}}, **options)
    reading = series(study)["I:1-2:pos"]
    corrected = (np.abs(reading) - 0.01) * np.exp(1j * (np.angle(reading) + np.deg2rad(0.1)))
    assert np.allclose(corrected, series(pq.simulate(case14(), **options))["I:1-2:pos"], atol=1e-12)
    assert list(study.true_channels) == ["channel", "status", "angle_deg", "mag_offset"]


def test_the_truth_lists_exactly_the_samples_that_are_present_and_false():
    clean = pq.simulate(case14(), frames=200, pmus=EVERYWHERE).recording
    study = pq.simulate(case14(), frames=200, pmus=EVERYWHERE, spikes=7, gaps=0.01, dropouts=1, dead_channels=1)
    values = study.recording.values
    frames, columns = np.nonzero(np.isfinite(values) & (values != clean.values))
    assert study.true_bad_data.channel.tolist() == [str(clean.channels[column]) for column in columns]
    assert np.array_equal(study.true_bad_data.time.dt.tz_localize(None), clean.times[frames])
    assert np.isclose(values, 1.5 * clean.values).sum() == 7
    assert 25 < (values == 0).sum() <= 30
    assert (np.isnan(values).sum(axis=0) >= 40).sum() >= 2
    assert 0.01 < np.isnan(values).mean() < 0.04


def test_load_has_few_patterns_unless_each_bus_adds_its_own():
    def strong_directions(**options):
        values = pq.simulate(case30(), frames=200, pmus=range(1, 31), **EXACT, **options).recording.values
        return (np.linalg.svd(values, compute_uv=False) / np.sqrt(200) > 1e-3).sum()

    assert strong_directions(load_variation=0) == 1
    assert strong_directions(load_patterns=3) == 4
    assert strong_directions(independent_load=0.05) > 12


def test_angles_turn_together_at_the_offset_frequency():
    study = pq.simulate(case14(), frames=900, rate=30, frequency_offset=0.1, load_variation=0, pmus=[1, 9], **EXACT)
    turns = np.unwrap(np.angle(study.recording.values / study.recording.values[0]), axis=0) / (2 * np.pi)
    assert np.ptp(turns, axis=1).max() < 1e-5
    assert turns[-1, 0] == pytest.approx(3, rel=0.06)
    assert study.recording.times[30] - study.recording.times[0] == np.timedelta64(1, "s")


def test_a_seed_fixes_the_study_and_the_case_is_left_alone():
    case = case14()
    before = copy.deepcopy(case)
    one, again, other = (pq.simulate(case, frames=3, seed=seed, wrong_lines=2) for seed in (5, 5, 6))
    assert np.array_equal(one.recording.values, again.recording.values)
    assert not np.allclose(one.recording.values, other.recording.values)
    assert np.array_equal(case["branch"], before["branch"])
    assert np.array_equal(one.case["branch"], before["branch"])
    assert {channel.bus for channel in one.recording.channels} == set(pq.place(case, goal="identify").buses)


def test_a_weak_network_still_gives_three_phases():
    study = pq.simulate(case300(), frames=4, phases=3, pmus=[1])
    assert study.true_voltages.shape == (4, Network.from_case(case300()).bus_count, 3)
    assert np.abs(np.abs(study.true_voltages) - 1).max() < 0.3


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"frames": 0, "noise": np.nan}, "2 problems"),
        ({"phases": 2}, "Choose from 1, 3"),
        ({"untransposed": 0.5}, "needs three phases"),
        ({"pmus": [99]}, "no bus 99"),
        ({"pmus": []}, "no channel"),
        ({"kv": 500}, "no line at 500 kV"),
        ({"instrument_class": 0.7}, "no instrument class"),
        ({"references": ["V:9:pos"]}, "not recorded"),
        ({"wrong_lines": 3}, "only 2 are measured"),
        ({"wrong_lines": {"4-7": {"x": 2}}}, "no line '4-7'"),
        ({"wrong_lines": {"1-2": {"y": 2}}}, "no parameter 'y'"),
        ({"wrong_lines": {"1-2": {"x": 0}}}, "positive factor"),
        ({"wrong_lines": {"1-2": {"x": "2"}}}, "positive factor"),
        ({"wrong_channels": {"V:1:pos": {"gain": 2}}}, "must be ratio"),
        ({"wrong_channels": {"V:1:pos": {"ratio": "2"}}}, "finite"),
        ({"spikes": 10**4}, "do not fit"),
        ({"load_scale": [1, 2]}, "load_scale"),
    ],
)
def test_bad_options_say_what_to_do(options, text):
    with pytest.raises(pq.PmuQualityError, match=text):
        pq.simulate(case14(), **{"pmus": [1]} | options)
