import numpy as np
import pandas as pd
import pytest
from pypower import idx_brch, idx_bus
from pypower.api import case9, case14, makeYbus

import pmu_quality as pq
from pmu_quality.network.sequence import TO_MODES
from pmu_quality.simulation.effects import EFFECTS

EXACT = {"noise": 0, "instrument_class": 0}
SHORT_DAY = {"day": True, "frames": 96, "rate": 1 / 900}


def day(effects, case=case14, **options):
    case = case()
    return pq.simulate(case, effects=effects, pmus=case["bus"][:, 0], **(SHORT_DAY | EXACT | options))


def series(study):
    return dict(zip(map(str, study.recording.channels), study.recording.values.T, strict=True))


def frame_of(study, time):
    return int(np.searchsorted(study.recording.times, time.tz_localize(None).to_datetime64()))


def readings_over_plain(effect, **options):
    study, plain = day(effect, **options), day("none", **options)
    with np.errstate(invalid="ignore"):
        return study, pd.DataFrame(study.recording.values / plain.recording.values, columns=list(series(plain)))


def test_each_frame_obeys_pypowers_matrices_for_its_own_temperatures_taps_and_switching():
    study = day(["heating", "taps", "outages", "capacitor"], line_spread=0, injections=True)
    read, events = series(study), study.true_events
    assert events.kind.value_counts().to_dict() == {"tap": 12, "status": 4, "shunt": 2}
    case = case14()
    bus, branch = case["bus"], case["branch"]
    ends = branch[:, :2].astype(int).tolist()
    names = [f"{near}-{far}" for near, far in ends]
    lines = branch[:, idx_brch.TAP] == 0
    for frame, voltages in enumerate(study.true_voltages):
        for event in events[[frame_of(study, time) == frame for time in events.time]].itertuples():
            if event.kind == "tap":
                branch[names.index(event.item), idx_brch.TAP] += event.size
            elif event.kind == "status":
                branch[names.index(event.item), idx_brch.BR_STATUS] = event.size
            else:
                bus[int(event.item) - 1, idx_bus.BS] += event.size
        branch[lines, idx_brch.BR_R] = study.true_resistance[frame]
        at_bus, at_from, at_to = makeYbus(100, bus - np.eye(1, bus.shape[1]), branch - np.eye(2, 13).sum(axis=0))
        assert np.allclose([read[f"I:{p}-{q}:pos"][frame] for p, q in ends], at_from @ voltages, atol=1e-9)
        assert np.allclose([read[f"I:{q}-{p}:pos"][frame] for p, q in ends], at_to @ voltages, atol=1e-9)
        assert np.allclose([read[f"I:{p}:pos"][frame] for p in range(1, 15)], at_bus @ voltages, atol=1e-9)
    assert np.abs(read["I:7:pos"]).max() < 1e-7  # bus 7 has no load


def test_resistance_follows_the_load_and_averages_to_the_truth():
    study = day("heating")
    assert np.allclose(study.true_resistance.mean(axis=0), study.true_lines.r)
    first = study.true_resistance[:, 0]
    assert 0.04 < np.ptp(first) / first.mean() < 0.2
    assert np.corrcoef(first, np.abs(series(study)["I:1-2:pos"]))[0, 1] > 0.7


def test_three_balanced_phases_give_the_positive_sequence():
    effects = ["heating", "corona", "reactor", "taps"]
    one, three = day(effects), day(effects, phases=3, unbalance=0)
    assert np.allclose(three.recording.values.reshape(96, -1, 3) @ TO_MODES[1], one.recording.values, atol=1e-6)


def shunt_of_lines(study):
    """[frame, line] admittance to ground beyond the charging; exact when it is split between the ends."""
    read = series(study)
    return pd.DataFrame(
        {
            f"{p}-{q}": 2
            * (read[f"I:{p}-{q}:pos"] + read[f"I:{q}-{p}:pos"])
            / (read[f"V:{p}:pos"] + read[f"V:{q}:pos"])
            - 1j * b
            for p, q, b in study.true_lines[["from", "to", "b"]].itertuples(index=False)
        }
    )


def test_corona_is_a_conductance_in_a_shower():
    study = day("corona")
    share = shunt_of_lines(study)["1-2"].to_numpy() / study.true_lines.b[0]
    assert 0.004 < share.real.max() < 0.02
    assert np.abs(share.imag).max() < 1e-9
    assert (share.real > 1e-9).sum() == 24


def test_a_reactor_draws_its_stated_size_between_its_events():
    study = day("reactor")
    on, off = study.true_events.itertuples()
    expected = np.zeros(96)
    expected[frame_of(study, on.time) : frame_of(study, off.time)] = on.size / 100
    assert (on.size, off.size) == (-5, 5)
    assert np.allclose(shunt_of_lines(study)[on.item].to_numpy().imag, expected, atol=2e-3)


def doubled():
    """case14 with a second circuit on line 1-2, listed from the other end."""
    case = case14()
    second = case["branch"][0].copy()
    second[:4] = 2, 1, 0.03, 0.08
    case["branch"] = np.vstack([case["branch"], second])
    return case


def test_double_circuits_share_one_mutual_reactance_and_the_truth_includes_it():
    study = day("coupling", doubled)
    read = series(study)
    own, true = (each.true_lines.iloc[[0, -1]] for each in (day("none", doubled), study))
    near, far = read["V:1:pos"], read["V:2:pos"]
    currents = np.array([read["I:1-2:pos"], read["I:1-2#2:pos"]]) - 0.5j * np.outer(own.b, near)
    mutual = (near - far - (own.r + 1j * own.x).to_numpy()[:, None] * currents) / currents[::-1]
    assert np.allclose(mutual, 1j * mutual[0, 0].imag, atol=1e-10)
    assert 0.01 < mutual[0, 0].imag / own.x.min() < 0.04
    assert np.allclose((near - far) / currents, (true.r + 1j * true.x).to_numpy()[:, None], atol=1e-10)


@pytest.mark.parametrize(("rate", "lagging"), [(1 / 60, 0), (30, 1)])
def test_a_day_has_a_lag_only_where_it_could_show(rate, lagging):
    assert (day(None, case9, rate=rate).true_clocks.lag_ms > 0).sum() == lagging


@pytest.mark.parametrize("effect", EFFECTS)
def test_every_effect_alone_changes_the_recording(effect):
    changed, plain = (day(name, doubled, noise=1e-4).recording.values for name in (effect, "none"))
    assert np.abs(changed - plain).max() > 1e-4


def test_a_jump_is_in_the_events_and_the_true_ratio_undoes_it():
    study, factors = readings_over_plain("jump")
    (event,) = study.true_events.itertuples()
    first = frame_of(study, event.time)
    assert np.allclose(factors.pop(event.item), np.where(np.arange(96) < first, 1, event.size))
    assert np.allclose(factors.fillna(1), 1)
    (wrong,) = study.true_channels.query("status == 'wrong'").itertuples()
    assert (wrong.channel, wrong.ratio * event.size, wrong.steady) == (event.item, pytest.approx(1), False)


def test_a_clock_turns_all_channels_of_its_pmu_during_its_episode():
    study, factors = readings_over_plain("clock")
    (event,) = study.true_events.itertuples()
    angles = np.angle(factors[f"V:{event.item}:pos"], deg=True)
    turned = np.flatnonzero(np.abs(angles) > 1e-9)
    assert (turned[0], turned[-1]) == (frame_of(study, event.time), frame_of(study, event.end))
    assert angles[turned[-1]] == pytest.approx(event.size)
    at_bus = [channel.bus == int(event.item) for channel in study.recording.channels]
    assert (~study.true_channels.steady).tolist() == at_bus


def test_a_lagging_pmu_reads_the_past():
    options = {"day": False, "frames": 500, "rate": 1000}
    study, plain = day("lag", **options), day("none", **options)
    (clock,) = study.true_clocks.query("status == 'wrong'").itertuples()
    late, true = (series(each)[f"V:{clock.bus}:pos"] for each in (study, plain))
    errors = [np.abs(late[60:] - true[60 - shift : -shift]).mean() for shift in range(1, 60)]
    assert np.argmin(errors) + 1 == round(clock.lag_ms)


def test_a_ct_reads_low_and_leads_at_small_currents():
    study, factors = readings_over_plain("ct-current")
    decades = np.log10(np.abs(series(study)["I:1-2:pos"]))
    slope = np.polyfit(decades, np.log(factors["I:1-2:pos"]), 1)[0]
    assert 0.001 < slope.real < 0.003
    assert -0.003 < slope.imag < -0.001


def test_the_true_offsets_undo_the_offsets():
    study, plain = day("offsets"), day("none")
    corrected = np.abs(study.recording.values) + study.true_channels.mag_offset.to_numpy()
    assert np.allclose(corrected, np.abs(plain.recording.values))
    assert (~study.true_channels.steady).sum() == 4


def test_a_historian_stays_near_the_magnitudes_and_leaves_the_angles():
    thin, plain = (series(day(name, noise=3e-4, frames=600, rate=1 / 60)) for name in ("historian", "none"))
    magnitude = np.abs(thin["V:4:pos"])
    assert (np.abs(np.diff(magnitude, 2)) < 1e-12).mean() > 0.5
    assert np.abs(magnitude - np.abs(plain["V:4:pos"])).max() <= 0.002
    assert np.allclose(np.angle(thin["V:4:pos"] / plain["V:4:pos"]), 0)


def test_rough_noise_is_coloured_and_heavy_tailed():
    options = {"day": False, "frames": 2000, "rate": 1}
    rough, clean = day("rough-noise", noise=1e-3, **options), day("none", **options)
    errors = (rough.recording.values - clean.recording.values).real
    errors /= errors.std(axis=0)
    assert (errors[1:] * errors[:-1]).mean() == pytest.approx(0.5, abs=0.03)
    assert (errors**4).mean() > 4


def test_a_day_does_without_what_the_network_lacks_unless_it_is_asked_for():
    assert "tap" not in set(day(None, case9).true_events.kind)
    with pytest.raises(pq.InfeasibleError, match="needs a transformer"):
        day("taps", case9)
    with pytest.raises(pq.InputError, match="no effect 'rain'"):
        day(["heating", "rain"])


def test_the_command_writes_a_day_with_its_events(command, tmp_path):
    options = ["--pmus", "2,4,6,9", "--day", "--without", "jump,taps", "--without", "capacitor", "--out", tmp_path]
    assert command("simulate", "case14", *options).status == 0
    events = pd.read_csv(tmp_path / "truth/events.csv")
    assert list(events) == ["time", "end", "kind", "item", "size"]
    assert set(events.kind) == {"status", "shunt", "clock"}
    assert events.end.notna().tolist() == (events.kind == "clock").tolist()
    times = pq.read_recording(tmp_path / "recording.csv.gz").times
    assert (len(times), times[-1] - times[0]) == (1440, np.timedelta64(1439, "m"))
