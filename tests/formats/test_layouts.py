"""Each exporter's table goes through `inspect`'s draft, and comes out as the phasors that went in."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pmu_quality as pq
from pmu_quality.formats.recordings import write_recording
from tests.formats.exports import CHANNELS, assert_same, frame_times, line_recording, physical_columns, write_map


def named(recording, name, time="Timestamp", angle=np.rad2deg):
    """`name` takes the bus, V or I, and 0 for a magnitude or 1 for an angle."""
    names = [name(bus, kind, part) for bus in (4, 6) for kind in "VI" for part in (0, 1)]
    return pd.DataFrame(physical_columns(recording, angle), pd.Index(recording.times, name=time), names).reset_index()


def jsis(recording):
    table = named(recording, lambda bus, kind, part: f"Sub:{bus}:Ln:4-6", "Time")
    table.iloc[:, [1, 5]] /= 1000
    rows = [
        ["T", *["VPM", "VPA", "IPM", "IPA"] * 2],
        ["sec", *["KV", "DEG", "AMP", "DEG"] * 2],
        ["12/31/1899", *["Ln:4-6"] * 8],
    ]
    return pd.DataFrame([*rows, *table.to_numpy().tolist()], columns=table.columns)


def open_historian(recording):
    def tag(bus, kind, part):
        return f"[{bus}{'VI'.index(kind)}{part}] GPA_SUB{bus}-P{'MA'[part]}{'VI'.index(kind) + 1}:ABB{kind}{'H' * part}"

    return named(recording, tag)


def open_pdc(recording):
    table = named(recording, lambda bus, kind, part: f"PPA:{2 * bus + 2 * 'VI'.index(kind) + part}")
    table["Timestamp"] = table["Timestamp"].astype("datetime64[us]").astype(np.int64) * 10 + 621_355_968 * 10**9
    long = table.melt("Timestamp", var_name="Measurement Key", value_name="Value").sample(frac=1, random_state=1)
    long.insert(0, "Signal ID", "0f8fad5b-d9cb-469f-a165-" + long["Measurement Key"].str[4:])
    return long[["Signal ID", "Measurement Key", "Timestamp", "Value"]]


def phasor_point(recording):
    table = named(recording, lambda bus, kind, part: f"{kind.lower()}_Sub{bus}_{'ma'[part]}", "ts", np.asarray)
    return table.assign(ts=recording.times.astype(np.int64) // 10**6, locked=1, error=0)


def sel(recording):
    return named(recording, lambda bus, kind, part: f"North Yard_{bus}_{kind}1LPM_{('Magnitude', 'Angle')[part]}")


def terminals(recording):
    columns, names = physical_columns(recording), ["VoltageMag", "VoltageAng", "CurrentMag", "CurrentAng"]
    tables = [
        pd.DataFrame(columns[:, 4 * at :][:, :4], columns=names).assign(
            Timestamp=recording.times, TermID=at + 1, Status=0
        )
        for at in (0, 1)
    ]
    return pd.concat(tables)[["Timestamp", "TermID", *names, "Status"]]


def save(table, path):
    if path.suffix == ".parquet":
        table.to_parquet(path, index=False)
    elif path.suffix == ".xlsx":
        table.to_excel(path, index=False)
    else:
        table.to_csv(path, index=False)
    return path.rename(path.with_name("export"))  # the content must tell, not the name


def filled_draft(command, path):
    assert command("inspect", path, "--out", path.parent / "seen").status == 0
    draft = pd.read_csv(path.parent / "seen/map.csv", dtype=str)
    draft.loc[draft["part"] != "stat", "channel"] = np.repeat(CHANNELS, 2)
    draft.to_csv(path.parent / "map.csv", index=False)
    return path.parent / "map.csv"


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "xlsx", "parquet"])
@pytest.mark.parametrize("layout", [jsis, open_historian, open_pdc, phasor_point, sel, terminals])
def test_a_draft_with_its_channels_filled_in_reads_the_export(tmp_path, command, case, truth, layout, suffix):
    table = layout(truth)
    if layout is jsis and suffix == "parquet":  # which has no header rows
        table = (
            table[3:]
            .set_axis(["Time", *(f"{code}{at}" for at, code in enumerate(table.iloc[0, 1:]))], axis=1)
            .infer_objects()
        )
    if layout is open_pdc and suffix == "xlsx":  # whose numbers cannot hold ticks
        table = table.astype({"Timestamp": str})
    path = save(table, tmp_path / f"export.{suffix}")
    assert_same(pq.read_recording(path, case=case, map=filled_draft(command, path)), truth)


@pytest.mark.parametrize(
    ("layout", "column", "value", "reason", "channels"),
    [
        (phasor_point, "locked", 0, "flagged by the PMU", [0, 1, 2, 3]),
        (phasor_point, "error", 1, "flagged by the PMU", [0, 1, 2, 3]),
        (terminals, "Status", 0x8000, "invalid data (STAT)", [0, 1]),
        (terminals, "VoltageMag", -9999, "negative magnitude", [0]),
    ],
)
def test_status_columns_reject_their_own_pmus_samples(
    tmp_path, command, case, truth, layout, column, value, reason, channels
):
    table = layout(truth)
    table.iloc[3, table.columns.get_loc(column)] = value
    path = save(table, tmp_path / "export.csv")
    read = pq.read_recording(path, case=case, map=filled_draft(command, path))
    truth.values[3, channels] = np.nan
    assert_same(read, truth)
    np.testing.assert_array_equal(read.rejected[reason], np.isnan(truth.values))


def test_inspect_guesses_channels_and_reports_health(tmp_path, command, case_file, case, truth):
    truth.values[5:8, 0] = np.nan
    table = jsis(truth)
    path = save(pd.concat([table, table.iloc[:, 5:7].set_axis(["=Sub:6:Gen"] * 2, axis=1)], axis=1), tmp_path / "r.csv")
    assert command("inspect", path, "--case", case_file, "--out", tmp_path).status == 0
    signals = pd.read_csv(tmp_path / "signals.csv")
    assert signals.loc[0, ["part", "unit", "frames", "missing"]].tolist() == ["mag", "kV", 40, 3]
    assert signals.loc[0, "median"] == pytest.approx(1.02 * 345 / 3**0.5, rel=1e-3)
    assert signals.loc[8, ["signal", "note"]].tolist() == ["'=Sub:6:Gen", "a copy of column 6"]
    assert pd.read_csv(tmp_path / "map.csv")["note"][:8].str.contains("guess: the channel").all()
    read = pq.read_recording(path, case=case, map=tmp_path / "map.csv")
    assert_same(read, pq.Recording(truth.times, ["V:4-6:pos", "I:4-6:pos", "V:6-4:pos", "I:6-4:pos"], truth.values))


@pytest.mark.parametrize("sign", "=+-@")
def test_a_name_that_looks_like_a_formula_stays_text(tmp_path, command, case, truth, sign):
    path = save(named(truth, lambda bus, kind, part: f"{sign}S{bus} {kind} {('mag', 'ang')[part]}"), tmp_path / "r.csv")
    draft = filled_draft(command, path)
    for name in ("signals.csv", "map.csv"):
        assert pd.read_csv(tmp_path / "seen" / name).iloc[:, 0].str.startswith(f"'{sign}").all()
    assert_same(pq.read_recording(path, case=case, map=draft), truth)


def test_inspect_keeps_a_map_that_was_edited(tmp_path, command, truth):
    path = save(sel(truth), tmp_path / "r.csv")
    (tmp_path / "map.csv").write_text("hours of work")
    assert "map-earlier-1.csv" in command("inspect", path, "--out", tmp_path).out
    assert (tmp_path / "map-earlier-1.csv").read_text() == "hours of work"


def test_files_of_different_pmus_with_one_header(tmp_path, command, case, truth):
    (tmp_path / "in").mkdir()
    for terminal, table in terminals(truth).groupby("TermID"):
        table.drop(columns="TermID").to_csv(tmp_path / f"in/pmu{terminal}.csv", index=False)
    draft = filled_draft(command, tmp_path / "in")
    assert_same(pq.read_recording(tmp_path / "in", case=case, map=draft), truth)
    pd.read_csv(draft)[:4].drop(columns="file").to_csv(draft, index=False)
    with pytest.raises(pq.InputError, match=r"different values at the same time.*`file` column"):
        pq.read_recording(tmp_path / "in", case=case, map=draft)


def test_a_map_with_rectangular_parts_scales_and_classes(tmp_path, case, truth):
    volts, amperes = truth.values[:, 0] * 345, truth.values[:, 1] * 100 / 3**0.5 / 345
    columns = {"time": truth.times, "a": volts.real, "b": volts.imag, "c": np.abs(amperes) / 2, "d": np.angle(-amperes)}
    pd.DataFrame(columns).to_csv(tmp_path / "r.csv", index=False)
    rows = ["a,V:4:pos,re,kV_LL,,0.15", "3,V:4:pos,im,kV_LL,,", "c,I:4-6:pos,mag,kA,-2,", "d,I:4-6:pos,ang,rad,,"]
    (tmp_path / "map.csv").write_text("\n".join(["column,channel,part,unit,scale,class", *rows]))
    read = pq.read_recording(tmp_path / "r.csv", case=case, map=tmp_path / "map.csv")
    np.testing.assert_allclose(read.values, truth.values[:, :2], atol=1e-12)
    assert read.classes == {read.channels[0]: 0.15}


def test_the_problems_of_a_map_at_once(tmp_path, case, truth):
    path = save(sel(truth), tmp_path / "r.csv")
    (tmp_path / "map.csv").write_text(
        "column,channel,part,unit,class\n2,V4,mag,V,\n3,V:4:pos,size,V,\n4,I:4-6:pos,mag,kV,7\n"
    )
    with pytest.raises(pq.InputError, match=r"(?s)4 problems.*not a channel.*'size'.*'kV' is no unit.*class 7"):
        pq.read_recording(path, case=case, map=tmp_path / "map.csv")
    write_map(tmp_path / "map.csv", ["North Yard_4_V1LPM_Magnitud", 99])
    with pytest.raises(pq.InputError, match=r"(?s)nearest: 'North Yard_4_V1LPM_Magnitude'.*column 99"):
        pq.read_recording(path, case=case, map=tmp_path / "map.csv")
    with pytest.raises(pq.InputError, match="pmu-quality inspect"):
        pq.read_recording(path)
    shifted = pq.read_recording(path, case=case, map=write_map(tmp_path / "map.csv", [2, 3, 4, 7]))
    assert "column 7 as the ang of I:4-6:pos, but the header suggests otherwise" in shifted.notices[0]


def test_volts_need_a_base(tmp_path, case, truth):
    path, channel_map = save(sel(truth), tmp_path / "r.csv"), write_map(tmp_path / "map.csv", range(2, 10))
    with pytest.raises(pq.InputError, match="Give the case"):
        pq.read_recording(path, map=channel_map)
    case["bus"][1, 9] = 0
    with pytest.raises(pq.InputError, match=r"baseKV of 0 at bus 6.*column 10"):
        pq.read_recording(path, case=case, map=channel_map)


def test_isolated_buses_dc_lines_and_idle_branches_shift_no_index(tmp_path, case, case_file, truth):
    extra = """mpc.bus = [2 4 0 0 0 0 1 1 0 69 1 1.1 0.9; mpc.bus];
        mpc.branch = [2 4 0.1 0.5 0 0 0 0 0 0 0 -360 360; mpc.branch];
        mpc.dcline = [4 11 1 10 9 0 0 1 1 0 10 0 0 0 0 1 0];"""
    (tmp_path / "more.m").write_text(case_file.read_text() + extra)
    path, channel_map = save(sel(truth), tmp_path / "r.csv"), write_map(tmp_path / "map.csv", range(2, 10))
    assert_same(pq.read_recording(path, case=pq.read_case(tmp_path / "more.m"), map=channel_map), truth)


@pytest.mark.parametrize(("turn", "evidence"), [(11, "wrap|differ by tens"), (0, "fit the voltages|differ by tens")])
@pytest.mark.parametrize(
    ("angle", "unit", "cause"),
    [(np.asarray, "deg", "radians where degrees"), (np.rad2deg, "rad", "degrees where radians")],
)
def test_the_wrong_unit_of_angle(tmp_path, case, turn, evidence, angle, unit, cause):
    path = save(named(line_recording(turn=turn), lambda *key: str(key), angle=angle), tmp_path / "r.csv")
    with pytest.raises(pq.InputError, match=f"{cause}.*({evidence})"):
        pq.read_recording(path, case=case, map=write_map(tmp_path / "map.csv", range(2, 10), unit))


def test_radians_in_three_phases(tmp_path):
    (tmp_path / "r.csv").write_text("time,V:4:a:mag,V:4:a:ang,V:4:b:mag,V:4:b:ang\n0,1,0.1,1,-1.99\n")
    with pytest.raises(pq.InputError, match=r"radians where degrees.*2\.09 apart"):
        pq.read_recording(tmp_path / "r.csv")


@given(st.floats(0.001, 0.05), st.floats(-2, 2), st.booleans())
def test_small_angles_at_nominal_frequency_are_no_fault(case_file, tmp_path_factory, load_angle, start, reversed_ct):
    near = np.full(20, np.exp(1j * np.deg2rad(start)))
    far = near * np.exp(-1j * load_angle)
    current = (near - far) / (0.002 + 0.024j) + 0.21j * near
    truth = pq.Recording(frame_times(20), CHANNELS[:3], np.column_stack([near, current * (-1) ** reversed_ct, far]))
    path = tmp_path_factory.mktemp("small") / "r.csv"
    write_recording([truth], path)
    read = pq.read_recording(path, case=pq.read_case(case_file))
    assert_same(read, truth)
    assert read.notices == ()


def test_line_to_line(tmp_path, command, case_file, case, truth):
    table, channel_map = sel(truth), write_map(tmp_path / "given.csv", range(2, 10))
    table.iloc[:, 1] *= 3**0.5
    read = pq.read_recording(save(table, tmp_path / "r.csv"), case=case, map=channel_map)
    assert "V:4:pos is about 1.77 p.u., √3 too high" in read.notices[0]
    table.iloc[:, 5] *= 3**0.5
    path = save(table, tmp_path / "r.csv")
    with pytest.raises(pq.InputError, match="line-to-line where line-to-neutral is expected"):
        pq.read_recording(path, case=case, map=channel_map)
    assert_same(pq.read_recording(path, case=case, map=filled_draft(command, path)), truth)
    with pytest.raises(pq.InputError, match="volts taken for kV"):
        pq.read_recording(path, case=case, map=write_map(channel_map, range(2, 10), voltage="kV"))


@pytest.mark.parametrize(("station", "page"), [("Łódź", "cp1250"), ("Северная", "cp1251"), ("東京", "cp932")])
def test_a_map_finds_names_in_any_code_page(tmp_path, case, truth, station, page):
    table = named(truth, lambda bus, kind, part: f"{station} {bus}{kind}{part}")
    table.to_csv(tmp_path / "r.csv", index=False, encoding=page)
    channel_map = write_map(tmp_path / "map.csv", table.columns[1:])
    assert_same(pq.read_recording(tmp_path / "r.csv", case=case, map=channel_map), truth)


def test_channels_from_bus_names_and_circuits(tmp_path, command, case_file, truth):
    more = "mpc.bus_name = {'Glen Lyn 345'; 'Claytor'; 'Roanoke'}; mpc.branch(3, :) = mpc.branch(2, :);"
    (tmp_path / "named.m").write_text(case_file.read_text() + more)
    expected = {
        "GLEN_LYN_VBLPM": "V:4:b",
        "Claytor to Glen Lyn I1WPM": "I:6-4:pos",
        "Bus11 6-11 ckt 2 IA": "I:11-6#2:a",
        "Bus6 6-11 I1": "",  # two circuits
        "Bus5 V1": "",
    }
    columns = {
        f"{name}:{part}": truth.values[:, 0].real + 0.01 * at
        for at, name in enumerate(expected)
        for part in ("Magnitude", "Angle")
    }
    pd.DataFrame({"time": truth.times} | columns).to_csv(tmp_path / "r.csv", index=False)
    command("inspect", tmp_path / "r.csv", "--case", tmp_path / "named.m", "--out", tmp_path)
    assert pd.read_csv(tmp_path / "map.csv")["channel"].fillna("")[::2].tolist() == list(expected.values())
    again = command("inspect", tmp_path / "r.csv", "--map", tmp_path / "map.csv", "--out", tmp_path / "again")
    assert "2 phasors are blank" in again.out
