import base64
import dataclasses
import io
import json
import re
import zipfile
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from pypower import api as pypower
from scipy.io import loadmat, savemat

import pmu_quality as pq
from pmu_quality.formats import limits
from pypower_pmu import archive, loadcase, runaudit, runse, savecase
from tests.plugin.same import assert_same

SUFFIXES = [".m", ".mat", ".py"]
TABLES = ["bus", "gen", "branch", "gencost"]


def own_values():
    table = pd.DataFrame(
        {
            "text": ["=1+1", None, "Ω\n'"],
            "when": pd.to_datetime(["2026-03-29 00:59:59.000000001", None, "2026-07-01 00:00:00.0"], utc=True),
            "count": pd.array([1, None, 2**62 + 1], "Int64"),
            "grade": pd.Categorical(["b", None, "a"], ["b", "a"], ordered=True),
            "mixed": pd.Series([1, "a", None], dtype=object),
            "phasor": np.array([1j, np.nan, -0.0], np.complex64),
        }
    )
    table.attrs["unit"] = "p.u."
    return {
        "type": "dict",
        7: {(1, 2): [None, True, 2**70, -0.0, 1.0, float("nan"), float("-inf"), 1 - 2j]},
        "sets": ({3, 1}, frozenset("ab")),
        "days": [date(2026, 1, 2), datetime(2026, 1, 2, tzinfo=UTC), pd.Timestamp("2026-07-01", tz="Europe/Oslo")],
        "scalars": [np.float32(0.1), np.int8(3), np.bool_(True), np.datetime64("NaT", "s"), np.float64(2)],
        "arrays": [np.zeros((0, 3), int), np.array(["é", ""]), np.array([[1], "a"], object), np.array(2.0)],
        "tables": [table, table[:0], table.set_index(["count", "when"]), table[["text", "text"]], table[[]]],
        "empty": pd.DataFrame(),
        "series": table.set_index("when").phasor,
    }


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_result_comes_back_exactly(audited, three_phase, tmp_path, suffix):
    recording = three_phase["pmu"]["recording"]
    marked = {"classes": {recording.channels[0]: 0.3}, "rejected": {"stat": np.zeros(recording.values.shape, bool)}}
    three_phase["pmu"]["recording"] = dataclasses.replace(recording, notices=("A notice.",), **marked)
    audited["pmu"]["mine"] = own_values()
    for ppc in (audited, runse(runaudit(three_phase, window="30s"))):
        name = savecase(tmp_path / f"saved{suffix}", ppc)
        loaded = loadcase(name)
        assert_same(loaded["pmu"], ppc["pmu"])
        assert_same([loaded[key] for key in ["baseMVA", *TABLES]], [ppc[key] for key in ["baseMVA", *TABLES]])
        assert [path.name for path in tmp_path.iterdir()] == [f"saved{suffix}"]
        assert "states" in runaudit(name)["pmu"]


PLAIN = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.complex_numbers()
    | st.text()
    | arrays.arrays(arrays.scalar_dtypes(), arrays.array_shapes(min_dims=0, min_side=0, max_side=3)),
    lambda inner: st.lists(inner) | st.lists(inner).map(tuple) | st.dictionaries(st.text() | st.integers(), inner),
    max_leaves=8,
)


@given(PLAIN)
def test_any_plain_value_comes_back(value):
    assert_same(archive.unpacked(archive.packed({"mine": value}), "memory"), {"mine": value})


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_other_readers_see_an_ordinary_case(audited, tmp_path, suffix):
    audited["bus_name"] = [f"Büs '{number}" for number in range(14)]
    audited["gen"][0, 3] = np.inf
    name = savecase(tmp_path / f"saved{suffix}", audited, ["coding: none", "{", "pmu|AAAA\nraise SystemExit"])
    plain = pq.read_case(name)
    assert "pmu" not in plain and plain["bus_name"] == audited["bus_name"]
    assert_same(loadcase(name)["pmu"], audited["pmu"])
    for case in [plain] if suffix == ".m" else [plain, pypower.loadcase(name)]:
        for key in TABLES:
            np.testing.assert_array_equal(case[key], audited[key])


def test_pypower_solves_a_saved_file(audited, tmp_path):
    quiet = pypower.ppoption(VERBOSE=0, OUT_ALL=0)
    solved = pypower.runpf(savecase(str(tmp_path / "saved"), audited), quiet)[0]
    np.testing.assert_array_equal(solved["bus"], pypower.runpf(audited, quiet)[0]["bus"])


@pytest.mark.parametrize(
    ("given_name", "written"),
    [("2026 winter-peak.py",) * 2, ("class.py",) * 2, ("Süd.M",) * 2, ("v1.2.mat",) * 2, ("v1.2", "v1.2.py")],
)
def test_the_name_is_honoured(tmp_path, given_name, written):
    assert savecase(tmp_path / given_name, pypower.case9() | {"pmu": {"buses": [4]}}) == str(tmp_path / written)
    assert [path.name for path in tmp_path.iterdir()] == [written]
    assert loadcase(tmp_path / given_name)["pmu"] == {"buses": [4]}


def test_names_that_cannot_be_used(tmp_path):
    for suffix in SUFFIXES:
        assert "pmu" not in loadcase(savecase(tmp_path / f"twice{suffix}", "case9"))
    for action, message in [
        (lambda: loadcase(tmp_path / "twice"), "with its ending"),
        (lambda: loadcase(tmp_path / "absent.m"), "absent.m"),
        (lambda: savecase(tmp_path, "case9"), "is a folder"),
        (lambda: savecase(tmp_path / "absent" / "a.m", "case9"), "no folder"),
        (lambda: savecase(pypower.case9(), "a.m"), "name first"),
        (lambda: savecase(tmp_path / "a.m", pypower.ext2int(pypower.case9())), "int2ext"),
    ]:
        with pytest.raises(pq.InputError, match=message):
            action()


def test_what_cannot_be_saved_is_named_and_the_old_file_stays(audited, tmp_path, monkeypatch):
    path = Path(savecase(tmp_path / "saved.m", "case9"))
    before, loop = path.read_bytes(), []
    loop.append(loop)
    with pytest.raises(pq.InputError) as refusal:
        savecase(path, audited | {"pmu": {"hook": print, "deep": {"list": [0, object()]}, "loop": loop}})
    for place in ('["hook"]', '["deep"]["list"][1]', '["loop"][0]'):
        assert f'ppc["pmu"]{place}' in str(refusal.value)

    with monkeypatch.context() as patch, pytest.raises(pq.InputError, match="own file"):
        patch.setattr(limits, "CASE_BYTES", 50_000)
        savecase(path, audited)

    def fill_the_disk(self, content):
        self.write_text("function mpc")
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(Path, "write_bytes", fill_the_disk)
        savecase(path, audited)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_an_entry_outside_pmu_that_no_case_file_holds_is_named(tmp_path):
    with pytest.warns(UserWarning, match=r"ppc\['hook'\]"):
        savecase(tmp_path / "saved.py", pypower.case9() | {"hook": print, "owner": {"name": "grid", "year": 2026}})
    assert loadcase(tmp_path / "saved.py")["owner"] == {"name": "grid", "year": 2026}


def test_a_newer_format_asks_for_an_upgrade(audited, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(archive, "FORMAT", 2)
        names = [savecase(tmp_path / f"saved{suffix}", audited) for suffix in SUFFIXES]
    for name in names:
        with pytest.raises(pq.InputError, match=r"format 2.*Upgrade"):
            loadcase(name)


def test_damage_is_noticed_but_an_editor_does_no_harm(audited, tmp_path):
    path = Path(savecase(tmp_path / "saved.m", audited))
    text = path.read_text()
    at = text.index("pmu|", len(text) // 2) + 10
    flipped = text[:at] + ("B" if text[at] == "A" else "A") + text[at + 1 :]
    for damaged in (text[:at], flipped, text.replace("pmu-quality format", ""), text[: text.index("% pmu|")]):
        path.write_text(damaged)
        with pytest.raises(pq.InputError, match="damaged"):
            loadcase(path)

    path.write_bytes(text.replace("0.19797", "0.25").replace("\n", "\r\n").encode("utf-8-sig"))
    edited = loadcase(path)
    assert edited["branch"][2, 3] == 0.25
    assert_same(edited["pmu"], audited["pmu"])

    variables = loadmat(savecase(tmp_path / "saved.mat", audited))
    savemat(tmp_path / "saved.mat", {name: variables[name] for name in ("mpc", "pmu_quality_format")})
    with pytest.raises(pq.InputError, match="damaged"):
        loadcase(tmp_path / "saved.mat")


def test_the_file_holds_plain_data_as_documented(audited, tmp_path):
    text = Path(savecase(tmp_path / "saved.m", audited)).read_text()
    stored = zipfile.ZipFile(io.BytesIO(base64.b64decode("".join(re.findall(r"pmu\|(.*)", text)))))
    index = stored.read("index.json").decode()
    assert "pmu_quality" not in index and "pypower_pmu" not in index
    values = dict(json.loads(index)["items"])["recording"]["fields"]["values"]
    np.testing.assert_array_equal(np.load(stored.open(values["file"])), audited["pmu"]["recording"].values)


def with_fields(content, change):
    old, new = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    tree = json.loads(old.read("index.json"))
    change(tree["items"][0][1]["fields"])
    with zipfile.ZipFile(new, "w") as target:
        for name in old.namelist():
            target.writestr(name, json.dumps(tree) if name == "index.json" else old.read(name))
    return new.getvalue()


def test_results_may_gain_fields(audited):
    findings = audited["pmu"]["findings"]
    content = archive.packed({"findings": findings})
    older = archive.unpacked(with_fields(content, lambda fields: fields.pop("trends")), "older.m")["findings"]
    assert older.trends.empty
    assert_same(older.lines, findings.lines)
    with pytest.warns(UserWarning, match="leaves out forecast"):
        newer = archive.unpacked(with_fields(content, lambda fields: fields.update(forecast={"type": "?"})), "newer.m")
    assert_same(newer["findings"], findings)
