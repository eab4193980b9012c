"""Writing the native layout."""

import gzip
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmu_quality.arrays import FilePath, Floats, Times
from pmu_quality.errors import InputError
from pmu_quality.formats.assembly.merging import in_blocks
from pmu_quality.formats.output import to_microseconds
from pmu_quality.recording.recording import Recording

_TEXT_CELLS = 250_000
# A reader holds a kilobyte for every column of every row group, so wide files need long groups.
_GROUP_FRAMES, _LEAST_GROUP_CELLS, _MOST_GROUP_CELLS = 2000, 1_000_000, 16_000_000


def write_recording(blocks: Iterable[Recording], path: FilePath) -> None:
    """Write consecutive blocks as .csv, .csv.gz or .parquet. The bytes depend on the frames alone."""
    name = Path(path).name.lower()
    if not name.endswith((".csv", ".csv.gz", ".parquet")):
        raise InputError(f"{path}: a recording is written as .csv, .csv.gz or .parquet. Give it one of these endings.")
    remaining = iter([blocks] if isinstance(blocks, Recording) else blocks)
    if (first := next(remaining, None)) is None:
        raise InputError(f"there is no frame to write into {path}. Check the recording.")
    names = ["time", *(f"{channel}:{part}" for channel in first.channels for part in ("mag", "ang"))]
    with Path(path).open("wb") as file:
        try:
            if name.endswith(".parquet"):
                frames = min(max(_GROUP_FRAMES, _LEAST_GROUP_CELLS // len(names)), _MOST_GROUP_CELLS // len(names) + 1)
                _write_parquet(in_blocks(chain([first], remaining), frames), names, file)
                return
            with gzip.GzipFile("", "wb", 2, file, mtime=0) if name.endswith(".gz") else nullcontext(file) as stream:
                stream.write(",".join(names).encode() + b"\n")
                for text in map(_lines, in_blocks(chain([first], remaining), _TEXT_CELLS // len(names) + 1)):
                    stream.write(text)
        except BaseException:
            file.close()
            Path(path).unlink()
            raise


def _polar(block: Recording) -> tuple[Times, Floats]:
    """[frame, channel, (magnitude, degrees)]"""
    cells = np.stack([np.abs(block.values), np.angle(block.values, deg=True)], axis=-1)
    cells[cells[..., 0] == 0] = 0
    cells[~np.isfinite(cells).all(axis=-1)] = np.nan
    return to_microseconds(block.times), cells


def _lines(block: Recording) -> pa.Buffer:
    times, cells = _polar(block)
    digits = np.array([1e12, 1e10])  # a picounit in both: more would only write the noise of the arithmetic
    cells = np.where(cells < 1e3, np.rint(cells * digits) / digits, cells) + 0.0
    text = pc.cast(pa.array(cells.ravel(), from_pandas=True), pa.string()).fill_null("")
    rows = pa.ListArray.from_arrays(np.arange(block.frames + 1, dtype=np.int32) * cells[0].size, text)
    stamps = pa.array(np.datetime_as_string(times, timezone="UTC"))
    lines = pc.binary_join_element_wise(stamps, ",", pc.binary_join(rows, ","), "\n", "")
    return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer()


def _write_parquet(blocks: Iterator[Recording], names: list[str], file: BinaryIO) -> None:
    from pyarrow.parquet import ParquetWriter

    stamp = pa.timestamp("us", "UTC")
    schema = pa.schema([("time", stamp), *((name, pa.float64()) for name in names[1:])])
    options = {"use_dictionary": False, "write_statistics": False, "store_schema": False, "compression": "zstd"}
    with ParquetWriter(file, schema, **options) as writer:
        for block in blocks:
            times, cells = _polar(block)
            flat = pa.array(cells.reshape(block.frames, -1).T.ravel(), from_pandas=True)
            columns = [flat.slice(start, block.frames) for start in range(0, len(flat), block.frames)]
            writer.write_batch(pa.RecordBatch.from_arrays([pa.array(times, stamp), *columns], schema=schema))
