from dataclasses import replace

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from scipy import linalg
from typer.testing import CliRunner

import pmu_quality as pq
from pmu_quality.cli.main import app
from pmu_quality.estimation import frames
from pmu_quality.estimation.decoupled import DecoupledEstimator, shared_by_phases
from pmu_quality.estimation.frames import FrameEstimator
from pmu_quality.estimation.measurement import Metering
from pmu_quality.formats.recordings import write_recording
from pmu_quality.network.model import Network
from pmu_quality.network.phase_table import with_phase_table
from pmu_quality.recording.channel import Channel
from pmu_quality.recording.instruments import noise_deviation, rms_magnitude
from tests.studies import column_of, rejected, scaled, study

NOISE = 3e-4


def problem(made):
    network = Network.from_case(made.case)
    network = network if made.lines_abc is None else with_phase_table(network, made.lines_abc)
    metering = Metering.locate(network, made.recording.channels)
    matrix = metering.matrix(network)
    return matrix, shared_by_phases(noise_deviation(NOISE, rms_magnitude(made.recording.values)), metering.phase_sets)


def dense_estimate(made):
    """Frame by frame, all phases coupled, and NaN wherever a null vector reaches."""
    matrix, noise = problem(made)
    whitened, states = matrix.toarray() / noise[:, None], []
    for frame in made.recording.values / noise:
        present = np.isfinite(frame)
        free = np.abs(linalg.null_space(whitened[present])).max(axis=1, initial=0) > 1e-8
        states.append(np.where(free, np.nan, linalg.lstsq(whitened[present], frame[present], cond=1e-12)[0]))
    return np.reshape(states, made.true_voltages.shape)


def plain_estimate(made):
    return pq.estimate(made.case, made.recording, lines_abc=made.lines_abc, noise=NOISE, bad_data=False)


def test_pypowers_flows_give_pypowers_voltages():
    solved, _ = runpf(pq.read_case("case118"), ppoption(VERBOSE=0, OUT_ALL=0))
    voltages = solved["bus"][:, 7] * np.exp(1j * np.deg2rad(solved["bus"][:, 8]))
    readings = {"V:1:pos": voltages[0]}
    for near, far, p, q in solved["branch"][::-1, [0, 1, 13, 14]]:  # the first of parallel circuits comes last
        readings[f"I:{near:.0f}-{far:.0f}:pos"] = np.conj((p + 1j * q) / solved["baseMVA"] / voltages[int(near) - 1])
    recording = pq.Recording(np.zeros(1, "datetime64[s]"), list(readings), [list(readings.values())])
    states = pq.estimate(pq.read_case("case118"), recording, noise=NOISE, bad_data=False)
    assert np.abs(states.voltages[0] - voltages).max() < 1e-6


@pytest.mark.parametrize(("name", "injections"), [("case30", False), ("case57", True), ("case118", False)])
def test_the_decoupled_estimate_is_the_fully_coupled_one(name, injections):
    made = study(name, pmus=None, phases=3, frames=2, untransposed=0.5, unbalance=0.15, injections=injections)
    coupled = dense_estimate(made)
    assert np.abs(plain_estimate(made).voltages - coupled).max() < 1e-6


def test_only_untransposed_lines_couple_the_modes():
    for share in (0, 0.3):
        gain = DecoupledEstimator(*problem(study(phases=3, frames=20, untransposed=share)), phases=3).gain.tocoo()
        assert (gain.row % 3 != gain.col % 3).any() == bool(share)


def test_phases_that_are_metered_unevenly_give_the_coupled_estimate_too():
    every = [str(channel) for channel in study(phases=3, frames=1).recording.channels]
    made = study(channels=[name for name in every if name[0] == "V" or name[-1] == "a"], phases=3, frames=2)
    assert np.abs(plain_estimate(made).voltages - dense_estimate(made)).max() < 1e-6


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("pmus", [None, [2, 6, 7, 9], [2, 6]])
def test_a_gap_costs_only_the_buses_that_depend_on_it(pmus, phases):
    made = study(pmus=pmus, phases=phases, frames=12, gaps=0.1)
    assert np.isnan(made.recording.values).any()
    assert np.allclose(plain_estimate(made).voltages, dense_estimate(made), atol=1e-6, equal_nan=True)


def test_what_is_not_observable_is_named():
    states = plain_estimate(study(pmus=[2, 6], frames=2))
    assert states.unobservable == [7, 8, 9, 10, 14]
    assert np.isnan(states.voltages).all(axis=0).tolist() == [bus in states.unobservable for bus in states.buses]


@pytest.mark.parametrize("noise", [NOISE, None])
def test_the_chi_square_has_its_degrees_of_freedom(noise):
    made = study(frames=1000, instrument_class=0)
    states = pq.estimate(made.case, made.recording, noise=noise)
    assert states.chi_square.mean() == pytest.approx(2 * (len(made.recording.channels) - 14), rel=0.03)
    assert 0.975 < states.consistent.mean() < 1
    assert states.bad_data.empty


@pytest.mark.parametrize("noise", [NOISE, None])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("plan", "phases", "gaps"), [("identify", 3, 0), ("identify", 1, 0.01), ("observe", 1, 0)])
def test_the_planted_spikes_are_found_and_no_others(plan, phases, gaps, seed, noise):
    pmus = pq.place(pq.read_case("case30"), goal=plan).buses
    made = study("case30", pmus=pmus, phases=phases, instrument_class=0, spikes=8, gaps=gaps, seed=seed)
    found = pq.estimate(made.case, made.recording, noise=noise).bad_data
    assert sorted(zip(found.channel, found.time, strict=True)) == sorted(made.true_bad_data.itertuples(index=False))


@pytest.mark.parametrize("phases", [1, 3])
def test_spikes_are_left_out_of_the_estimate(phases):
    made = study(phases=phases, frames=100, instrument_class=0)
    name = str(made.recording.channels[5])
    spiked = scaled(made.recording, {name: 1.5}, 40)
    states = pq.estimate(made.case, spiked, lines_abc=made.lines_abc)
    assert rejected(states, spiked) == {(name, 40)}
    assert np.abs(states.voltages - made.true_voltages).max() < 2 * NOISE
    assert np.abs(plain_estimate(replace(made, recording=spiked)).voltages - made.true_voltages).max() > 5 * NOISE


def test_a_wrong_line_fails_the_chi_square_and_costs_no_sample():
    made = study(instrument_class=0, wrong_lines={"2-3": {"x": 1.2}})
    states = pq.estimate(made.case, made.recording)
    assert not states.consistent.any()
    assert states.bad_data.empty
    assert any("audit" in notice for notice in states.notices)


def test_a_noisy_channel_is_weighted_by_its_learned_noise():
    made = study(frames=600, instrument_class=0)
    values = made.recording.values.copy()
    values[:, column_of(made.recording, "V:4:pos")] += np.random.default_rng(0).normal(0, 0.02, (600, 2)) @ [1, 1j]
    noisy = replace(made, recording=replace(made.recording, values=values))
    learned, unaware = pq.estimate(made.case, noisy.recording, bad_data=False), plain_estimate(noisy)
    assert (learned.voltages - made.true_voltages).std() < (unaware.voltages - made.true_voltages).std() / 5


@pytest.mark.parametrize(("name", "phases"), [("case118", 1), ("case57", 3)])
def test_many_gaps_in_a_frame_give_the_dense_estimate_and_its_degrees_of_freedom(name, phases):
    made = study(name, pmus=None, phases=phases, frames=4, gaps=0.05, untransposed=0.3 * (phases == 3))
    assert np.allclose(plain_estimate(made).voltages, dense_estimate(made), atol=1e-6, equal_nan=True)
    matrix, noise = problem(made)
    present = np.isfinite(made.recording.values)
    found = FrameEstimator(matrix, noise, phases).estimate(made.recording.values, ~present, test=noise)
    assert found.freedom.tolist() == [2 * (own.sum() - np.linalg.matrix_rank(matrix[own].toarray())) for own in present]


def test_gaps_on_a_very_short_line_give_the_dense_estimate_from_the_same_factors(monkeypatch):
    case = pq.read_case("case14")
    case["branch"][15, 2:4] *= 1e-3
    made = study(case=case, frames=4)
    made = replace(made, recording=scaled(made.recording, {"I:9-10:pos": np.nan, "I:10-9:pos": np.nan}, slice(2)))
    built = []
    monkeypatch.setattr(frames, "DecoupledEstimator", lambda *given: built.append(1) or DecoupledEstimator(*given))
    assert np.abs(plain_estimate(made).voltages - dense_estimate(made)).max() < 1e-6
    assert len(built) == 1


class TestZeroInjection:
    """In case14, bus 7 has no load and no generator. PMUs at 2, 6 and 9 see all buses but 8, which lies behind it."""

    @pytest.mark.parametrize("phases", [1, 3])
    @pytest.mark.parametrize("options", [{"zero_injection": True}, {"zero_injection_buses": "7"}])
    def test_the_balance_observes_one_more_bus(self, options, phases):
        made = study(pmus=[2, 6, 9], phases=phases, frames=30, instrument_class=0)
        assert pq.estimate(made.case, made.recording).unobservable == [8]
        states = pq.estimate(made.case, made.recording, **options)
        assert (states.unobservable, len(states.bad_data)) == ([], 0)
        assert np.abs(states.voltages - made.true_voltages).max() < 20 * NOISE

    def test_the_estimate_obeys_the_balance_whatever_the_instruments_say(self):
        made = study(frames=30)
        network = Network.from_case(made.case)
        balance = Metering.locate(network, [Channel.parse("I:7:pos")]).matrix(network)
        free, held = (pq.estimate(made.case, made.recording, zero_injection=each) for each in (False, True))
        assert np.abs(balance @ held.voltages.T).max() < 1e-3 * np.abs(balance @ free.voltages.T).max()

    def test_a_bus_that_has_a_load_is_named_and_fails_the_test(self):
        made = study(frames=30, instrument_class=0)
        states = pq.estimate(made.case, made.recording, noise=NOISE, zero_injection_buses=[7, 14])
        assert not states.consistent.any()
        assert "Bus 14 has load" in states.notices[0]
        assert "a load that the case lacks" in states.notices[-1]

    def test_the_command_counts_no_empty_frame_as_estimated(self, tmp_path):
        made = study(pmus=[2, 6, 9], frames=30, instrument_class=0)
        values = made.recording.values.copy()
        values[10:14] = np.nan
        write_recording([replace(made.recording, values=values)], tmp_path / "frames.csv")
        arguments = [
            "estimate",
            "case14",
            str(tmp_path / "frames.csv"),
            "--zero-injection",
            "--out",
            str(tmp_path / "out"),
        ]
        output = CliRunner().invoke(app, arguments).output
        assert "Estimated 14 of 14 buses in 26 frames." in output
        assert "4 more frames" in output
