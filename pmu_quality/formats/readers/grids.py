"""The rows below a table's header, with one face for text and for Parquet."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmu_quality.arrays import Bools, Floats, Ints
from pmu_quality.errors import InputError
from pmu_quality.formats import limits
from pmu_quality.formats.bytes_in import InputFile
from pmu_quality.formats.log import Log
from pmu_quality.formats.text.sheets import Cells, SplitLine, TableFile
from pmu_quality.formats.text.spelling import Spelling

Faults = list[tuple[int, int, str, str]]  # row, column, the cell and what is wrong with it

# A batch of Parquet costs as much for each column as 500 of its cells do, so wide files need long batches.
_LEAST_BATCH, _LONG_BATCH = 200, 1000
_FLOATS = (pa.float32(), pa.float64())


class Rows(Protocol):
    @property
    def lines(self) -> Ints: ...

    def column(self, column: int) -> pa.Array: ...

    def numbers(self, columns: Sequence[int]) -> tuple[Floats, Faults]: ...


class Grid(Protocol):
    def rows(self, columns: Sequence[int], size: int, log: Log, *, quick: bool = False) -> Iterator[Rows]:
        """At least these columns, about `size` bytes at a time. With `quick`, the others are not even checked."""

    def slices(self, count: int) -> Sequence["Grid"]:
        """Up to this many grids of consecutive rows, which can be read apart."""


@dataclass(frozen=True, eq=False)
class TextGrid:
    sheet: TableFile
    first_line: int
    width: int
    spelling: Spelling

    def rows(self, columns: Sequence[int], size: int, log: Log, *, quick: bool = False) -> Iterator[Rows]:
        width = max(columns) + 1 if quick and max(columns) + 1 < self.width else self.width
        for cells in self.sheet.body(self.first_line, width, size, log, leading=width < self.width):
            if len(cells.lines):
                yield _TextRows(cells, self.spelling)

    def slices(self, count: int) -> Sequence[Grid]:
        files = self.sheet.file.slices(count) if self.sheet.workbook is None else [self.sheet.file]
        return [replace(self, sheet=replace(self.sheet, file=file)) for file in files]


@dataclass(frozen=True, eq=False)
class _TextRows:
    cells: Cells
    spelling: Spelling

    @property
    def lines(self) -> Ints:
        return self.cells.lines

    def column(self, column: int) -> pa.Array:
        return pc.utf8_trim_whitespace(self.cells.take([column]))

    def numbers(self, columns: Sequence[int]) -> tuple[Floats, Faults]:
        cells = self.cells.take(columns)
        values, reasons = self.spelling.numbers(cells)
        faults = [
            (at // len(columns), columns[at % len(columns)], cells[at].as_py(), why) for at, why in reasons.items()
        ]
        return values.reshape(len(self.lines), len(columns)), faults


@dataclass(frozen=True)
class ParquetGrid:
    file: InputFile
    groups: range | None = None  # of rows, if not all
    first_line: int = 1

    def head(self) -> list[SplitLine]:
        """The names and the first rows as text, for the layout to be found as in any table."""
        with self._opened() as parquet:
            names, rows = parquet.schema_arrow.names, parquet.metadata.num_rows
            limits.check_columns(len(names), self.file.name)
            groups = map(parquet.metadata.row_group, range(parquet.metadata.num_row_groups))
            unpacked = max(rows * len(names), sum(group.total_byte_size for group in groups))
            limits.check_expansion(unpacked, self.file.packed_size, self.file.name)
            shown = range(len(names)) if len(names) <= 200 else [*range(50), len(names) - 1]
        lines = [SplitLine(-1, names)]
        for first in self.rows(shown, 1600 * len(shown), Log("")):
            texts = {at: _as_text(first.column(at)[:_LEAST_BATCH]).to_pylist() for at in shown}
            for row, line in enumerate(first.lines[:_LEAST_BATCH].tolist()):
                lines.append(SplitLine(line, [texts[at][row] if at in texts else "" for at in range(len(names))]))
                if len(lines) * len(names) > 50_000 and row:
                    break
            break
        return lines

    def rows(self, columns: Sequence[int], size: int, log: Log, *, quick: bool = False) -> Iterator[Rows]:
        wanted, start = sorted(set(columns)), self.first_line
        frames = max(size // (8 * len(wanted)), min(2 * size // len(wanted), _LONG_BATCH), _LEAST_BATCH)
        places = {column: place for place, column in enumerate(wanted)}
        with self._opened(min(8 * frames, 2**16)) as parquet:
            if len(parquet.schema_arrow) != parquet.metadata.num_columns:
                raise InputError(f"{self.file.name} has nested columns. Export one plain column per signal.")
            groups, types = range(parquet.metadata.num_row_groups), parquet.schema_arrow.types
            is_number = np.array([pa.types.is_integer(types[at]) or types[at] in _FLOATS for at in wanted])
            for group in self.groups or groups:  # one at a time, or the reader holds on to them all
                for batch in parquet.reader.iter_batches(frames, [group], column_indices=wanted, use_threads=False):
                    yield _ParquetRows(batch, places, is_number, start + np.arange(len(batch)))
                    start += len(batch)

    def slices(self, count: int) -> Sequence[Grid]:
        with self._opened() as parquet:
            groups = range(parquet.metadata.num_row_groups)
            starts = np.cumsum([0, *(parquet.metadata.row_group(group).num_rows for group in groups)])
        cuts = np.abs(starts[:, None] - np.arange(1, count) * starts[-1] / count).argmin(axis=0).tolist()
        spans = pairwise(sorted({0, *cuts, len(groups)}))
        return [replace(self, groups=range(a, b), first_line=1 + int(starts[a])) for a, b in spans] or [self]

    @contextmanager
    def _opened(self, buffer_bytes: int = 0) -> Iterator[pa.NativeFile]:
        from pyarrow.parquet import ParquetFile

        try:
            with ParquetFile(self.file.seekable(), buffer_size=buffer_bytes, pre_buffer=False) as parquet:
                yield parquet
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(
                f"{self.file.name} is a cut-off or damaged Parquet file ({error}). Copy it again."
            ) from None


@dataclass(frozen=True, eq=False)
class _ParquetRows:
    batch: pa.RecordBatch
    places: dict[int, int]  # of the file's columns in the batch
    is_number: Bools  # by place
    lines: Ints

    def column(self, column: int) -> pa.Array:
        array = self.batch.column(self.places[column])
        return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array

    def numbers(self, columns: Sequence[int]) -> tuple[Floats, Faults]:
        places = np.array([self.places[column] for column in columns], np.int64)
        plain = self.is_number[places]
        if plain.all() and len(places):
            return self._matrix(places), []
        values, faults = np.empty((len(self.lines), len(columns)), order="F"), Faults()
        if plain.any():
            values[:, plain] = self._matrix(places[plain])
        for at in np.flatnonzero(~plain).tolist():
            array = self.batch.column(self.places[columns[at]])
            if pa.types.is_float16(array.type):  # a tensor cannot mix it with other types
                values[:, at] = array.to_numpy(zero_copy_only=False)
                continue
            cells = _as_text(array)
            values[:, at], reasons = Spelling().numbers(cells)
            faults += [(row, columns[at], cells[row].as_py(), why) for row, why in reasons.items()]
        return values, faults

    def _matrix(self, places: Ints) -> Floats:
        batch = self.batch.select(places.tolist())
        return np.require(batch.to_tensor(null_to_nan=True, row_major=False).to_numpy(), float, "W")


def _as_text(array: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(array.type):  # its zone is not needed, and its name may be unknown here
        array = array.view(pa.timestamp(array.type.unit))
    try:
        return pc.cast(array, pa.large_string()).fill_null("")
    except pa.ArrowException:
        return pa.array([""] * len(array), pa.large_string())


def text_of(rows: Rows, column: int) -> pa.Array:
    return _as_text(rows.column(column))


def has_digits(cells: pa.Array) -> Bools:
    return np.asarray(pc.match_substring_regex(_as_text(cells), "^[^#]*[0-9]").to_numpy(zero_copy_only=False))
