"""However a table was saved, it gives what the clean file gives, or a message that names the cause."""

import gzip
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import pmu_quality as pq
from pmu_quality.formats import plan_inputs
from pmu_quality.formats.tables import read_corrections, read_lines_abc, read_plan_channels
from pmu_quality.network.model import Network
from pmu_quality.network.phase_table import VALUE_COLUMNS
from tests.formats.exports import assert_same, frame_times, line_recording, native_table, physical_columns, write_map


def read_costs(path):
    return plan_inputs.read_costs(path, Network.from_case(pq.read_case("case14")))[0]


def commas_to(text, delimiter):
    head, _, body = text.partition("\n")
    return head.replace(",", delimiter) + "\n" + body.replace(",", delimiter).replace(".", ",")


SAVINGS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: ("Übersicht Süd\n" + text).replace("\n", "\r\n").encode("cp1252"),
    "cyrillic": lambda text: ("Подстанция Северная\n" + text).encode("cp1251"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "semicolons": lambda text: commas_to(text, ";").encode(),
    "tabs": lambda text: commas_to(text, "\t").encode(),
    "title": lambda text: ("Export, March\nTime,06:00\nRows,40\n\n" + text).encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n", 3).encode(),
    "capitals and spaces": lambda text: text.upper().replace(",", " , ").encode(),
    "quotes": lambda text: "\n".join('"' + line.replace(",", '","') + '"' for line in text.splitlines()).encode(),
    "trailing commas": lambda text: text.replace("\n", ",\n").encode(),
    "header again": lambda text: (text + text).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_recordings_maps_costs_and_phase_matrices(tmp_path, case, truth, saving):
    def saved(name, text):
        (tmp_path / name).write_bytes(SAVINGS[saving](text))
        return tmp_path / name

    assert_same(pq.read_recording(saved("native.csv", native_table(truth).to_csv(index=False))), truth)
    names = [f"signal {number}" for number in range(8)]
    export = pd.DataFrame(physical_columns(truth), native_table(truth)["time"], names).to_csv()
    channel_map = saved("map.csv", write_map(tmp_path / "clean.csv", names).read_text().replace('"', ""))
    assert_same(pq.read_recording(saved("export.csv", export), case=case, map=channel_map), truth)
    assert read_costs(saved("costs.csv", "bus,cost\n4,1500.5\n6,1.125\n11,2\n")) == {4: 1500.5, 6: 1.125, 11: 2}
    values = np.arange(18) / 8 - 1
    text = ",".join(["from", "to", *VALUE_COLUMNS]) + "\n" + ",".join(map(str, [4, 6, *values])) + "\n"
    assert read_lines_abc(saved("abc.csv", text)).iloc[0].tolist() == [4, 6, 1, *values]


def ticks(times):
    return times.astype("datetime64[us]").astype(np.int64) * 10 + 621_355_968_000_000_000


def spelled(pattern, hours=0):
    return lambda times: (pd.DatetimeIndex(times) + pd.Timedelta(hours=hours)).strftime(pattern)


STAMPS = {
    "no zone": spelled("%Y-%m-%d %H:%M:%S.%f"),
    "offset": spelled("%Y-%m-%dT%H:%M:%S.%f-05:00", -5),
    "named zone": spelled("%Y/%m/%d %H:%M:%S.%f CET", 1),
    "US": spelled("3/%d/%Y 6:%M:%S.%f AM"),
    "US afternoon": spelled("%m/%d/%y %I:%M:%S.%f PM +09:00", 9),
    "European": spelled("%d/%m/%Y %H:%M:%S,%f"),
    "points": spelled("%d.%m.%Y %H.%M.%S,%f"),
    "compact": spelled("%Y%m%dT%H%M%S.%fZ"),
    "English": spelled("Wednesday, March %d, %Y %H:%M:%S.%f"),
    "German": spelled("%d-Mär-%Y %H:%M:%S.%f"),
    "French": spelled("%d mars %Y %H:%M:%S.%f"),
    "Dutch": spelled("%d-mrt.-%y %H:%M:%S.%f"),
    "Russian": spelled("%d марта %Y %H:%M:%S.%f"),
    "Unix seconds": lambda times: times.astype(np.int64) / 1e9,
    "milliseconds": lambda times: times.astype(np.int64) // 10**6,
    "microseconds": lambda times: times.astype(np.int64) // 1000,
    "nanoseconds": lambda times: times.astype(np.int64),
    "ticks": ticks,
    "serial": lambda times: np.round(times.astype(np.int64) / 864e11 + 25569, 10),
    "off the grid": lambda times: times.astype(np.int64) // 10**6 + np.resize([0, 1, 0], len(times)),
}


@pytest.mark.parametrize("stamps", STAMPS)
def test_times(tmp_path, truth, stamps):
    native_table(truth).assign(time=STAMPS[stamps](truth.times)).to_csv(tmp_path / "r.csv", index=False)
    assert_same(pq.read_recording(tmp_path / "r.csv"), truth)


@pytest.mark.parametrize(
    ("name", "month"), [("juil.", 7), ("juin", 6), ("déc.", 12), ("Okt", 10), ("ago", 8), ("marraskuuta", 11)]
)
def test_month_names(tmp_path, name, month):
    (tmp_path / "r.csv").write_text(f"time;V:1:pos:mag;V:1:pos:ang\n02 {name} 2026 06:00:00;1;0\n", "utf-8")
    assert pq.read_recording(tmp_path / "r.csv").times[0] == np.datetime64(f"2026-{month:02}-02T06:00")


def test_seconds_from_the_start_and_separate_dates(tmp_path, truth):
    table = native_table(truth)
    table.assign(time=np.round(np.arange(40) / 30, 3)).to_csv(tmp_path / "r.csv", index=False)
    np.testing.assert_array_equal(
        pq.read_recording(tmp_path / "r.csv").times, frame_times(40, start=np.datetime64(0, "us"))
    )
    table.assign(time=table["time"].str[11:19], Date="25.03.2026", ms=table["time"].str[20:23].astype(int)).to_csv(
        tmp_path / "r.csv"
    )
    assert_same(pq.read_recording(tmp_path / "r.csv"), truth)


def test_times_on_no_grid_stay_as_they_are(tmp_path):
    times = np.datetime64("2026-03-02", "us") + np.array([4100, 711_500, 1_395_200, 9_004_000], "timedelta64[us]")
    recording = pq.Recording(times, ["V:1:pos"], np.ones((4, 1)))
    native_table(recording).to_csv(tmp_path / "r.csv", index=False)
    assert_same(pq.read_recording(tmp_path / "r.csv"), recording)


def test_day_and_month(tmp_path):
    def written(name, start):
        recording = line_recording(start=np.datetime64(start, "us"))
        native_table(recording).assign(time=spelled("%d/%m/%Y %H:%M:%S.%f")(recording.times)).to_csv(
            tmp_path / name, index=False
        )
        return recording

    truth = written("a.csv", "2026-03-02T06:00")
    with pytest.raises(pq.InputError, match=r"day and month cannot be told apart.*,time,,dmy"):
        pq.read_recording(tmp_path / "a.csv")
    (tmp_path / "map").write_text("column,channel,part,unit\n,time,,dmy\n")
    assert_same(pq.read_recording(tmp_path / "a.csv", map=tmp_path / "map"), truth)
    written("b.csv", "2026-03-14T06:00")
    assert pq.read_recording(tmp_path / "?.csv").times[0] == truth.times[0]
    through_midnight = written("c.csv", "2026-03-02T23:59:59")
    assert_same(pq.read_recording(tmp_path / "c.csv"), through_midnight)


def test_a_short_date_that_could_begin_with_its_year_gets_a_notice(tmp_path):
    truth = line_recording(start=np.datetime64("2026-03-25T06:00", "us"))
    for name, form in {"short.csv": "%y-%m-%d", "long.csv": "%d-%m-%Y"}.items():
        table = native_table(truth).assign(time=spelled(f"{form} %H:%M:%S.%f")(truth.times))
        table.to_csv(tmp_path / name, index=False)
    (notice,) = pq.read_recording(tmp_path / "short.csv").notices
    assert re.search(r"read as 2025-03-26.*2026-03-25.*,time,,ymd", notice)
    (tmp_path / "map").write_text("column,channel,part,unit\n,time,,ymd\n")
    for found in (
        pq.read_recording(tmp_path / "short.csv", map=tmp_path / "map"),
        pq.read_recording(tmp_path / "long.csv"),
    ):
        assert_same(found, truth)
        assert not found.notices


@pytest.mark.parametrize("pattern", ["%Y-%m-%d %H:%M:%S", "%m/%d/%Y %H:%M", "%M:%S.0"])
def test_dropped_milliseconds(tmp_path, truth, pattern):
    native_table(truth).assign(time=spelled(pattern)(truth.times)).to_csv(tmp_path / "r.csv", index=False)
    with pytest.raises(pq.InputError, match=r"milliseconds.*spreadsheet"):
        pq.read_recording(tmp_path / "r.csv")


@pytest.mark.parametrize(
    "gap", ["", "NaN", "Bad", "#VALUE!", "#DIV/0!", ".", "N/A", "n. def.", "Non Numérique", "非数字", "-1.#IND"]
)
def test_gaps(tmp_path, truth, gap):
    truth.values[0], truth.values[7, 1] = np.nan, np.nan
    native_table(truth).to_csv(tmp_path / "r.csv", index=False, na_rep=gap)
    assert_same(pq.read_recording(tmp_path / "r.csv"), truth)


@pytest.mark.parametrize(
    "angle", [lambda radians: np.rad2deg(radians) % 360, lambda radians: np.rad2deg(np.unwrap(radians))]
)
def test_angles_from_0_to_360_or_unwrapped(tmp_path, case, truth, angle):
    native_table(truth, angle).to_csv(tmp_path / "r.csv", index=False)
    assert_same(pq.read_recording(tmp_path / "r.csv", case=case), truth)


def test_an_open_line_a_lone_magnitude_and_a_cut_off_line(tmp_path, truth):
    table = native_table(truth).drop(columns="V:6:pos:ang").assign(**{"I:4-6:pos:mag": 0.0, "I:4-6:pos:ang": np.nan})
    (tmp_path / "r.csv").write_text(table.to_csv(index=False)[:-40])
    read = pq.read_recording(tmp_path / "r.csv")
    assert list(map(str, read.channels)) == ["V:4:pos", "I:4-6:pos", "I:6-4:pos"]
    assert read.values[:, 1].tolist() == [0] * 39
    assert "a magnitude with no angle: V:6:pos" in read.notices[0]
    assert "line 41, the last, is cut off" in read.notices[1]


def test_all_problems_of_a_file_at_once(tmp_path, case, truth):
    table = native_table(truth).astype(str).rename(columns=lambda name: name.replace("6-4", "6-12"))
    table.iloc[0, 1], table.iloc[5, 2], table.iloc[9, 0] = "about 1.02", "1.2.3", "2026-13-45T06:00:00Z"
    table.to_csv(tmp_path / "r.csv", index=False)
    with pytest.raises(pq.InputError) as error:
        pq.read_recording(tmp_path / "r.csv", case=case)
    for part in (
        "line 2, column 2",
        "line 7, column 3",
        "line 11: '2026-13-45",
        "branch 6-12",
        "nearest: 6-11 and 6-4",
    ):
        assert part in str(error.value)


def test_thousands(tmp_path):
    path = tmp_path / "costs.csv"
    for text in (
        'bus,cost\n1,"1,500"\n2,"12,000.5"\n',
        "bus;cost\n1;1.500\n2;12.000,5\n",
        "bus;cost\n1;1 500\n2;12'000.5",
    ):
        path.write_text(text)
        assert read_costs(path) == {1: 1500, 2: 12000.5}
    path.write_text("bus;cost\n1;1.500\n2;0,5\n")
    with pytest.raises(pq.InputError, match=r"line 2: cost '1\.500' may have decimals or thousands"):
        read_costs(path)


def test_small_tables_name_every_problem(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("bus,cost\n1.5,2\n2,\n3,-1\n4,1\n4,2\n5,1,5\n")
    with pytest.raises(pq.InputError, match=r"(?s)5 problems.*line 7.*whole.*empty.*negative.*another cost"):
        read_costs(path)
    with pytest.raises(pq.InputError, match=r"no column channels.*pmu-quality place"):
        read_plan_channels(path)
    path.write_text("bus,existing,channels\n4,no,V:4:pos I:4-6#2:pos\n6,yes,\n")
    assert list(map(str, read_plan_channels(path))) == ["V:4:pos", "I:4-6#2:pos", "V:6:pos"]
    path.write_text("channel,ratio\nV:8 9:pos,1\nV:4:pos,0\n")
    with pytest.raises(pq.InputError, match=r"(?s)not a channel name.*above 0"):
        read_corrections(path)


def far_cell_workbook(path):
    pd.DataFrame({"time": [1.0], "a": [2.0]}).to_excel(path.with_suffix(".xlsx"), index=False)
    with zipfile.ZipFile(path.with_suffix(".xlsx")) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'r="B2"', b'r="XFD1048576"'))


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (
            lambda path: path.write_bytes(gzip.compress(b"time,a,b\n" + b"1" * (2**24 + 2**18))),
            "line longer than the limit",
        ),
        (lambda path: path.write_bytes(gzip.compress(b"time,V:1:a:re,V:1:a:im\n0,1,0\n" + b"\n" * 2**26)), "200 times"),
        (lambda path: path.write_bytes(b"time" + b",a" * 600_000 + b"\n1,2\n"), "limit is 500,000"),
        (lambda path: pd.DataFrame({"time": np.zeros(2**24 + 9, "i1"), "a": np.int8(0)}).to_parquet(path), "200 times"),
        (far_cell_workbook, "limit of 50,000,000 cells"),
        (lambda path: path.write_bytes(gzip.compress(b"time,a,b\n1,2,3\n" * 99)[:-12]), "cut-off or damaged gzip"),
        (lambda path: path.write_bytes(b"PAR1" + bytes(range(256))), "damaged Parquet"),
        (lambda path: path.write_bytes(bytes(range(256))), "no format that can be read"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_bytes(b"time,TermID,mag,ang\n0"), "no whole row"),
        (lambda path: None, "does not exist"),
    ],
)
def test_limits_and_damage(tmp_path, write, cause):
    write(tmp_path / "file")
    with pytest.raises(pq.InputError, match=cause):
        pq.read_recording(tmp_path / "file")
