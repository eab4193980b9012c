"""What a sound recording of a real grid holds, and screening must leave alone."""

from dataclasses import replace

import numpy as np
import pytest

import pmu_quality as pq
from cases.nlm_paper import ONE_END, paper_study
from pmu_quality.estimation.measurement import Metering
from pmu_quality.network.model import Network
from pmu_quality.screening import carried
from pmu_quality.screening.screen import Screener
from tests.studies import column_of, edited, scaled, study

R, X, B = 2, 3, 4


def screened(case, recording):
    network = Network.from_case(case)
    return Screener(network, Metering.locate(network, recording.channels), None, True).screen(recording)


def bad_samples(block):
    """{(channel, frame)}"""
    return set(map(tuple, np.argwhere(np.any(list(block.rejected.values()), axis=0)).tolist()))


def in_steps(values, step):
    return np.round(np.abs(values) / step) * step * np.exp(1j * np.angle(values))


def test_an_instrument_that_jumps_and_a_clock_that_drifts_are_no_bad_samples():
    made = study(frames=600, rate=1 / 60)
    values = scaled(made.recording, {"V:4:pos": 1.02}, slice(350, None)).values
    at_bus = [channel.bus == 2 for channel in made.recording.channels]
    values[:, at_bus] *= np.exp(1j * np.deg2rad(np.clip(np.arange(600) - 100, 0, 240) / 160))[:, None]
    assert bad_samples(screened(made.case, replace(made.recording, values=values))) == set()


def test_a_tap_that_moves_and_comes_back_is_no_burst():
    made = study(frames=600, rate=1 / 60)
    moved = study(case=edited(made.case, (4, 7), 8, 0.978 * 1.00625), frames=600, rate=1 / 60)
    values = made.recording.values.copy()
    values[200:230] = moved.recording.values[200:230]
    assert bad_samples(screened(made.case, replace(made.recording, values=values))) == set()


@pytest.mark.parametrize("seed", [1, 2])
def test_a_capacitor_that_switches_beside_measured_injections_is_no_spike(seed):
    made = study(effects=["capacitor"], injections=True, day=True, frames=360, rate=1 / 240, seed=seed)
    assert len(made.true_events) == 2
    assert bad_samples(screened(made.case, made.recording)) == set()


def test_a_restless_load_on_a_wrong_line_is_no_burst():
    made = paper_study(ONE_END, noise=3e-4, seed=0)
    assert bad_samples(screened(made.case, made.recording)) == set()


def test_heavy_tails_are_noise_and_a_spike_among_them_is_found():
    made, rng = study(noise=0, frames=1000), np.random.default_rng(0)
    shape = made.recording.values.shape
    level = 2e-4 * rng.uniform(0.5, 3, shape[1]) * np.maximum(np.abs(made.recording.values[0]), 0.1)
    noisy = replace(made.recording, values=made.recording.values + level * (rng.standard_t(5, (*shape, 2)) @ [1, 1j]))
    found = bad_samples(screened(made.case, scaled(noisy, {"I:2-3:pos": 1.1}, 300)))
    assert (column_of(noisy, "I:2-3:pos"), 300) in found
    assert len(found) <= 2


def test_steps_of_rounding_are_noise():
    made = study(noise=1e-5, frames=900, load_variation=0.005)
    values = made.recording.values.copy()
    values[:, 14:] = in_steps(values[:, 14:], 2e-3)
    assert bad_samples(screened(made.case, replace(made.recording, values=values))) == set()


@pytest.mark.parametrize("hold", [2, 10])
def test_an_export_that_holds_each_frame_has_no_bad_samples(hold):
    made = study(frames=600)
    values = np.repeat(made.recording.values[::hold], hold, axis=0)
    assert bad_samples(screened(made.case, replace(made.recording, values=values))) == set()


def test_currents_that_kirchhoff_makes_equal_are_no_copies():
    made = study("case9", noise=0, instrument_class=0, injections=True)
    recording = replace(made.recording, values=np.round(made.recording.values, 4))
    injection, flow = (recording.values[:, column_of(recording, name)] for name in ("I:1:pos", "I:1-4:pos"))
    assert (injection == flow).all()
    block = screened(made.case, recording)
    assert (block.copies, bad_samples(block)) == ({}, set())


def test_a_small_flow_that_keeps_turning_round_is_no_dead_ct():
    made, rng = study(), np.random.default_rng(0)
    values, flow = made.recording.values.copy(), rng.normal(0, 0.005, (200, 2)) @ [1, 1j]
    values[:, column_of(made.recording, "I:7-8:pos")], values[:, column_of(made.recording, "I:8-7:pos")] = flow, -flow
    block = screened(made.case, replace(made.recording, values=values))
    assert (block.out_of_order, block.switching.differs) == ({}, {})


def test_magnitudes_that_a_historian_thinned_are_named():
    made, frames = study(frames=300), np.arange(300)
    values = made.recording.values.copy()
    for column in (3, 20):
        size = np.abs(values[:, column])
        values[:, column] *= np.interp(frames, frames[::13], size[::13]) / size
    assert screened(made.case, replace(made.recording, values=values)).thinned == (3, 20)
    assert screened(made.case, made.recording).thinned == ()


@pytest.mark.parametrize("base", [1, 10_000])
def test_the_base_the_numbers_and_the_directions_change_nothing(base):
    made = study(spikes=6, gaps=0.01, wrong_lines=1, dead_channels=1)
    factor, bus, branch = 100 / base, made.case["bus"][::-1].copy(), made.case["branch"].copy()
    branch[:, [R, X, B]] *= [1 / factor, 1 / factor, factor]
    is_line = branch[:, 8] == 0
    branch[is_line, :2] = branch[is_line, 1::-1]
    gen = made.case["gen"].copy()
    bus[:, 0], branch[:, :2], gen[:, 0] = 100 - bus[:, 0], 100 - branch[:, :2], 100 - gen[:, 0]
    channels = [
        c._replace(bus=100 - c.bus, far_bus=100 - c.far_bus if c.on_branch else c.far_bus)
        for c in made.recording.channels
    ]
    units = np.array([factor if channel.kind == "I" else 1 for channel in channels])
    case = made.case | {"baseMVA": base, "bus": bus, "branch": branch, "gen": gen}
    recording = pq.Recording(made.recording.times, channels, made.recording.values * units)

    first, second = screened(made.case, made.recording), screened(case, recording)
    assert bad_samples(second) == bad_samples(first) != set()
    assert second.out_of_order == first.out_of_order
    np.testing.assert_allclose(second.stretches[0].noise, first.stretches[0].noise * units, rtol=1e-4)
    voltages = pq.estimate(case, recording).voltages[:, ::-1]
    np.testing.assert_allclose(voltages, pq.estimate(made.case, made.recording).voltages, atol=1e-7)


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize("length", [1e-4, 1e-7])
def test_a_very_short_line_gives_a_result(length, phases):
    case = pq.read_case("case14")
    case["branch"][[6, 15], R : B + 1] *= length
    made = study(case=case, phases=phases, frames=60, instrument_class=0, spikes=2, gaps=0.003)
    states = pq.estimate(made.case, made.recording)
    assert len(states.bad_data) == 2
    assert np.abs(states.voltages - made.true_voltages).max() < 2e-3


class TestCarriedModel:
    @pytest.fixture(scope="class")
    @staticmethod
    def made():
        return study(frames=1600, instrument_class=0, wrong_lines=1, spikes=12, gaps=0.003)

    @staticmethod
    def in_blocks(case, recording, monkeypatch):
        learn, calls = carried.learn_model, []
        monkeypatch.setattr(carried, "learn_model", lambda *arguments: calls.append(1) or learn(*arguments))
        network = Network.from_case(case)
        screener = Screener(network, Metering.locate(network, recording.channels), None)
        return [screener.screen(block) for block in recording.blocks(400)], len(calls)

    @pytest.mark.parametrize("dropout", [slice(0), slice(850, 1000)])
    def test_it_is_learned_once_and_gives_what_each_block_gives_alone(self, made, dropout, monkeypatch):
        recording = scaled(made.recording, {"V:3:pos": np.nan, "I:3-2:pos": np.nan}, dropout)
        blocks, learned = self.in_blocks(made.case, recording, monkeypatch)
        assert learned == 1
        for block, frames in zip(blocks, recording.blocks(400), strict=True):
            alone = screened(made.case, frames)
            assert bad_samples(block) == bad_samples(alone)
            ours, theirs = block.stretches[0], alone.stretches[0]
            assert (np.abs(ours.filled - theirs.filled) < 5 * theirs.noise[:, None]).all()
            assert np.median(ours.summary.column_noise / theirs.summary.column_noise) == pytest.approx(1, abs=0.1)
            # Both summaries hold the same mean load, to within the noise of one frame.
            first, second = ours.summary.columns[:, 0], theirs.summary.columns[:, 0]
            turn = np.exp(1j * np.angle(np.vdot(first / theirs.noise, second / theirs.noise)))
            assert np.abs(np.abs(first * turn / second) - 1).max() < 0.01

    def test_it_is_learned_again_when_a_channel_turns_noisy(self, made, monkeypatch):
        values, column = made.recording.values.copy(), column_of(made.recording, "V:4:pos")
        values[800:, column] += np.random.default_rng(0).normal(0, 2e-3, (800, 2)) @ [1, 1j]
        blocks, learned = self.in_blocks(made.case, replace(made.recording, values=values), monkeypatch)
        assert learned == 2
        assert [block.stretches[0].noise[column] for block in blocks[1:3]] == pytest.approx([3e-4, 2e-3], rel=0.2)
