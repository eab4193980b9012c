"""One file as several parts."""

import numpy as np
import pandas as pd
import pytest

import pmu_quality as pq
from pmu_quality.formats.recordings import open_recording
from pmu_quality.jobs.slices import sliced
from pmu_quality.recording.recording import concatenate
from tests.archives import write_archive


@pytest.fixture(autouse=True)
def small_slices(monkeypatch):
    monkeypatch.setattr("pmu_quality.jobs.slices._LEAST_BYTES", 1)


def read_in_slices(paths):
    parts = sliced(open_recording(paths), 4, np.inf)
    return concatenate([block for part in parts for block in part.blocks(200)]), len(parts)


def resaved(path, kind):
    text = path.read_text()
    header, *rows = text.splitlines()
    if kind == "parquet":
        pd.read_csv(path).to_parquet(path, row_group_size=100)
    elif kind == "windows":
        path.write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    elif kind == "repeats":  # so that a cut may fall between two rows of one time
        path.write_text("\n".join([header, *np.repeat(rows, 2)]))
    elif kind == "shuffled":
        path.write_text("\n".join([header, *np.random.default_rng(0).permutation(rows)]))
    elif kind == "utf-16":
        path.write_text(text, "utf-16")
    return path


@pytest.mark.parametrize(
    ("kind", "count"), [("plain", 4), ("parquet", 4), ("windows", 4), ("repeats", 4), ("shuffled", 1), ("utf-16", 1)]
)
def test_the_slices_hold_every_frame_once(faulty, kind, count, tmp_path):
    path = resaved(write_archive(faulty.recording, tmp_path, [0, 800], ".csv")[0], kind)
    (found, parts), whole = read_in_slices(path), pq.read_recording(path)
    assert parts == count
    np.testing.assert_array_equal(found.times, whole.times)
    np.testing.assert_array_equal(found.values, whole.values)


def test_files_that_share_a_frame_keep_it_once(faulty, tmp_path):
    paths = [write_archive(faulty.recording, tmp_path, cuts, ".csv")[0] for cuts in ([0, 401], [400, 800])]
    np.testing.assert_array_equal(read_in_slices(paths)[0].times, faulty.recording.times[:800])


def test_a_fault_in_a_later_slice_names_its_line_in_the_file(faulty, tmp_path):
    (path,) = write_archive(faulty.recording, tmp_path, [0, 1500], ".csv")
    rows = path.read_text().splitlines()
    time, _, rest = rows[1300].split(",", 2)
    path.write_text("\n".join([*rows[:1300], f"{time},1.0x,{rest}", *rows[1301:]]) + "\n")
    with pytest.raises(pq.InputError, match="line 1301,"):
        read_in_slices(path)
