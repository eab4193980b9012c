import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

import pmu_quality as pq
from pmu_quality.formats.assembly import archive
from pmu_quality.formats.recordings import open_recording, write_recording
from pmu_quality.recording.recording import concatenate
from tests.formats.exports import CHANNELS, assert_same, frame_times, line_recording, native_table

SUFFIXES = ["csv", "csv.gz", "parquet"]


def streamed(paths, frames=7):
    blocks = []
    for part in open_recording(paths):
        own = list(pickle.loads(pickle.dumps(part)).blocks(frames))
        assert {block.frames for block in own[:-1]} <= {frames}
        blocks += own
    return concatenate(blocks)


@given(st.sampled_from(SUFFIXES), st.integers(0, 999), st.integers(1, 30), st.sampled_from([1, 25, 30, 60, 120, 240]))
def test_write_then_read(tmp_path_factory, suffix, seed, frames, rate):
    random = np.random.default_rng(seed)
    values = random.normal(size=(frames, 4, 2)) @ [1, 1j] * random.choice([0, 1e-6, 1, 1, 50, np.nan], (frames, 4))
    truth, folder = pq.Recording(frame_times(frames, rate), CHANNELS, values), tmp_path_factory.mktemp("native")
    write_recording([truth], folder / f"a.{suffix}")
    write_recording(truth.blocks(4), folder / f"b.{suffix}")
    assert (folder / f"a.{suffix}").read_bytes() == (folder / f"b.{suffix}").read_bytes()
    assert_same(pq.read_recording(folder / f"a.{suffix}"), truth)


def test_what_is_written_is_the_native_layout(tmp_path, truth):
    truth.values[2, 1] = np.nan
    write_recording([truth], tmp_path / "r.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "r.csv"), native_table(truth), check_dtype=False, rtol=0, atol=1e-9
    )
    assert ",,," in (tmp_path / "r.csv").read_text()


@given(
    st.lists(
        st.tuples(st.integers(0, 39), st.integers(1, 25), st.sampled_from([0, 1, 2]), st.booleans()),
        min_size=1,
        max_size=5,
    )
)
def test_any_set_of_files_merges_by_time(tmp_path_factory, cuts):
    """Files overlap, touch or leave gaps; hold either PMU or both; and may be shuffled, with rows repeated."""
    truth, folder = line_recording(), tmp_path_factory.mktemp("archive")
    expected = np.full(truth.values.shape, np.nan, complex)
    for number, (start, length, pmus, shuffled) in enumerate(cuts):
        frames, columns = slice(start, start + length), [slice(0, 2), slice(2, 4), slice(0, 4)][pmus]
        expected[frames, columns] = truth.values[frames, columns]
        table = native_table(pq.Recording(truth.times[frames], CHANNELS[columns], truth.values[frames, columns]))
        table = pd.concat([table, table[::3]])
        (table.sample(frac=1, random_state=0) if shuffled else table.sort_values("time")).to_csv(
            folder / f"{number}.csv", index=False
        )
    covered = np.isfinite(expected).any(axis=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(archive, "PIECE_BYTES", 600)  # a few rows, so that repeats straddle the pieces
        for read in (pq.read_recording(folder), streamed(folder)):
            columns = [CHANNELS.index(str(channel)) for channel in read.channels]
            assert len(columns) == np.isfinite(expected).any(axis=0).sum()
            assert_same(read, pq.Recording(truth.times[covered], read.channels, expected[covered][:, columns]))


def test_consecutive_files_are_parts_without_the_repeated_frame(tmp_path, truth):
    for name, frames in {"c.csv": slice(0, 11), "b.parquet": slice(10, 26), "a.csv.gz": slice(25, 40)}.items():
        write_recording([truth.take_frames(frames)], tmp_path / name)
    (tmp_path / "costs.csv").write_text("bus,cost\n1,2\n")
    parts = open_recording(tmp_path)
    assert [sum(block.frames for block in part.blocks(100)) for part in parts] == [11, 15, 14]
    assert_same(streamed(str(tmp_path / "*")), truth)
    assert "costs.csv" in streamed(tmp_path).notices[0]


def test_pmus_with_different_rates(tmp_path):
    for bus, rate in ((1, 60), (2, 30)):
        table = native_table(pq.Recording(frame_times(rate, rate), [f"V:{bus}:pos"], np.ones((rate, 1))))
        table.assign(time=table["time"].str[: 23 + 3 * (bus - 1)]).to_csv(tmp_path / f"{bus}.csv", index=False)
    expected = np.column_stack([np.ones(60), np.resize([1, np.nan], 60)])
    assert len(open_recording(tmp_path)) == 1
    assert_same(streamed(tmp_path), pq.Recording(frame_times(60, 60), ["V:1:pos", "V:2:pos"], expected))


def test_a_stray_second_value_rejects_its_sample(tmp_path, truth):
    table = native_table(truth)
    pd.concat([table, table[5:6].assign(**{"V:6:pos:mag": 0.9})]).to_csv(tmp_path / "r.csv", index=False)
    read = streamed(tmp_path / "r.csv")
    truth.values[5, 2] = np.nan
    assert_same(read, truth)
    assert np.argwhere(read.rejected["two values at one time"]).tolist() == [[5, 2]]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_memory_does_not_grow_with_the_length(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(archive, "PIECE_BYTES", 2**16)
    peaks = []
    for frames in (12_000, 48_000):
        write_recording([line_recording(frames)], tmp_path / f"r.{suffix}")
        (part,) = open_recording(tmp_path / f"r.{suffix}")
        blocks = part.blocks(500)
        next(blocks)
        tracemalloc.start()
        assert sum(block.frames for block in blocks) == frames - 500
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_convert_applies_corrections(tmp_path, command, case_file, truth, suffix):
    truth.values[3, 1], truth.values[4, 1] = 0, np.nan
    write_recording([truth], tmp_path / "r.csv")
    rows = [
        "channel,status,ratio,angle_deg,mag_offset",
        "V:4:pos,wrong,1.02,-0.5,",
        "I:4-6:pos,ok,0.99,180,0.01",
        "V:6:pos,unverifiable,,,",
    ]
    (tmp_path / "channels.csv").write_text("\n".join(rows))
    options = ["--corrections", tmp_path / "channels.csv", "--format", suffix, "--out", tmp_path / "out"]
    outcome = command("convert", case_file, tmp_path / "r.csv", *options)
    assert (outcome.status, outcome.err) == (0, "")  # and no progress bar, off a terminal
    assert "having no row: I:6-4:pos" in outcome.out
    magnitudes = np.abs(truth.values) * [1.02, 0.99, 1, 1] + [0, 0.01, 0, 0] * (truth.values != 0)
    expected = magnitudes * np.exp(1j * (np.angle(truth.values) + np.deg2rad([-0.5, 180, 0, 0])))
    assert_same(pq.read_recording(tmp_path / f"out/recording.{suffix}"), pq.Recording(truth.times, CHANNELS, expected))


def test_convert_leaves_nothing_after_a_late_problem_and_spares_its_input(tmp_path, command, case_file):
    write_recording([line_recording(20_000)], tmp_path / "recording.csv")
    before = (tmp_path / "recording.csv").read_bytes()
    assert command("convert", case_file, tmp_path, "--out", tmp_path).status == 2
    (tmp_path / "recording.csv").write_bytes((tmp_path / "recording.csv").read_bytes()[:-1] + b"x\n")
    outcome = command("convert", case_file, tmp_path / "recording.csv", "--out", tmp_path / "out")
    assert (outcome.status, "line 20001, column 9" in outcome.err) == (2, True)
    assert [path.read_bytes()[:-2] for path in tmp_path.iterdir()] == [before[:-1]]


@pytest.mark.parametrize("other", ["float16", "float32", "float64", "int8", "uint16", "int32", "uint64", "string"])
def test_parquet_columns_of_mixed_types_keep_their_digits_and_their_gaps(tmp_path, other):
    magnitudes = pa.array([1 + 2**-20, 1.0, 1.5, 1.25], pa.float32())
    angles = np.float16([3, 0, 90, 7]) if other == "float16" else np.array([3, 0, 90, 7])
    angles = pa.array(angles, mask=np.arange(4) == 1).cast(other)
    times = pa.array(np.datetime64("2026-03-02", "ms") + 20 * np.arange(4))
    parquet.write_table(
        pa.table({"time": times, "V:1:pos:mag": magnitudes, "V:1:pos:ang": angles}), tmp_path / "a.parquet"
    )
    expected = np.array([1 + 2**-20, np.nan, 1.5, 1.25]) * np.exp(1j * np.deg2rad([3, 0, 90, 7]))
    np.testing.assert_allclose(pq.read_recording(tmp_path / "a.parquet").values[:, 0], expected, rtol=1e-14)
