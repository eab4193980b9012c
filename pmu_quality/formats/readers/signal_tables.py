"""Recordings in tables. A wide one has a row per frame; a long one has a row per signal or terminal, and frame."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmu_quality.arrays import Bools, Ints
from pmu_quality.errors import InputError
from pmu_quality.formats import limits
from pmu_quality.formats.bytes_in import InputFile
from pmu_quality.formats.log import Log, Unheard, quoted
from pmu_quality.formats.readers.grids import Grid, ParquetGrid, Rows, TextGrid, has_digits, text_of
from pmu_quality.formats.readers.signal_names import describe, described_by_file
from pmu_quality.formats.readers.signals import (
    PHASOR_PARTS,
    PIECE_BYTES,
    SAMPLE_BYTES,
    LoadedSource,
    Piece,
    Signal,
    Source,
)
from pmu_quality.formats.readers.table_layout import Layout, TimeHint, has_time_name
from pmu_quality.formats.text.sheets import Sheet
from pmu_quality.formats.text.spelling import Spelling, folded
from pmu_quality.formats.text.times import NO_TIME, Clock, frame_rate, snapped

_BAD_QUALITY = r"(?i)\b(bad|invalid|suspect|uncertain|questionable)"


def open_table(file: InputFile, hint: TimeHint, usual_order: str | None = None) -> Source:
    """`usual_order` of day and month applies only if this file leaves it open."""
    grid: Grid
    if file.start(4) == b"PAR1":
        grid = ParquetGrid(file)
        layout = Layout.find(grid.head(), hint, file.name)
    else:
        sheet = Sheet.open(file, has_time_name)
        layout = Layout.find(sheet.head, hint, file.name)
        spelling = sheet.spelling(layout.first_line, layout.values)
        grid = TextGrid(replace(sheet, head=[]), layout.first_line, len(layout.names), spelling)
    table = WideTable(file.name, grid, layout, [], ())
    sample = next(table.stamps(2**16), pa.array([], pa.string()))
    clock = Clock(hint.unit) if hint.unit else Clock.learn(sample, table.stamps, file.name, usual_order)
    if clock.unit == "s" and not hint.unit:
        clock = Clock(layout.time_unit or "s")
    times = clock.read(sample)
    if (times == NO_TIME).all():
        raise InputError(
            f"{file.name}: times such as {quoted(sample[0] if len(sample) else '')} cannot be read. Write them as "
            "2026-03-02 06:00:00.033, or check the `time` row of the map."
        )
    if layout.keys:
        return _pivoted(replace(table, clock=clock))
    signals = [_column_signal(layout, column) for column in layout.values]
    table = replace(
        table, signals=described_by_file(described_by_file(signals, file.sheet), file.place.name), clock=clock
    )
    first = np.concatenate([times[times != NO_TIME], *islice(table.times(2**16), 8 if len(times) < 50 else 0)])
    return replace(table, rate=frame_rate(first))


@dataclass(frozen=True, eq=False)
class WideTable:
    name: str
    grid: Grid
    layout: Layout
    signals: Sequence[Signal]
    notices: tuple[str, ...]
    clock: Clock = Clock()  # noqa: RUF009 (it is frozen)
    rate: int | None = None

    @property
    def time_unit(self) -> str | None:
        return self.clock.unit

    def sample(self, wanted: Ints, log: Log) -> Piece:
        # Parquet costs by the column, however few the frames, and some thousands of columns show the units.
        some = wanted[:4000] if isinstance(self.grid, ParquetGrid) else wanted
        nothing = Piece(np.zeros(0, np.int64), np.zeros((0, len(some))))
        times, values = next(self.pieces(some, log, SAMPLE_BYTES), nothing)
        return Piece(times, np.pad(values, [(0, 0), (0, len(wanted) - len(some))], constant_values=np.nan))

    def pieces(self, wanted: Ints, log: Log, size: int = PIECE_BYTES) -> Iterator[Piece]:
        columns = [self.signals[place].number - 1 for place in wanted.tolist()]
        size += size * len(self.signals) // 10_000  # each piece costs time per column, so wide ones are longer
        for rows in self.grid.rows([*self.layout.time, *columns], size, log):
            piece, _ = self.read(rows, columns, log)
            if len(piece.times):
                yield piece

    def times(self, size: int = PIECE_BYTES) -> Iterator[Ints]:
        for times in map(self.clock.read, self.stamps(size)):
            yield snapped(times[times != NO_TIME], self.rate)

    def stamps(self, size: int = PIECE_BYTES) -> Iterator[pa.Array]:
        return map(self._stamps, self.grid.rows(self.layout.time, size, Unheard(self.name), quick=True))

    def read(self, rows: Rows, columns: Sequence[int], log: Log) -> tuple[Piece, Bools]:
        """The frames among these rows, and which rows they are. Blank rows, remarks and repeated headers are not."""
        stamps = self._stamps(rows)
        times, (values, faults) = self.clock.read(stamps), rows.numbers(columns)
        kept = times != NO_TIME
        if not kept.all():
            has_values, is_dated = np.isfinite(values).any(axis=1), has_digits(stamps)
            for row in np.flatnonzero(~kept & has_values).tolist():
                stamp = stamps[row].as_py() or ""
                if is_dated[row] or not (folded(str(stamp)) in map(folded, self.layout.names) or stamp[:1] == "#"):
                    log.problem(f"line {rows.lines[row]}: {quoted(stamp)} is not a time. Mend it, or delete the row.")
        for row, column, cell, reason in faults:
            if kept[row]:
                place = f"line {rows.lines[row]}, column {column + 1} ({self.layout.names[column][:80]})"
                log.problem(f"{place}: {quoted(cell)} {reason}")
        values[np.isinf(values)] = np.nan
        return Piece(snapped(times[kept], self.rate), values if kept.all() else values[kept]), kept

    def _stamps(self, rows: Rows) -> pa.Array:
        if len(self.layout.time) == 1:
            return rows.column(self.layout.time[0])
        first, *others = (text_of(rows, column).cast(pa.string()) for column in self.layout.time)
        for column, more in zip(self.layout.time[1:], others, strict=True):
            if folded(self.layout.names[column]).startswith("m"):
                first = pc.binary_join_element_wise(first, pc.utf8_lpad(more, 3, "0"), ".")
            else:
                first = pc.binary_join_element_wise(pc.replace_substring(first, " 00:00:00", ""), more, " ")
        return first


def _column_signal(layout: Layout, column: int, terminal: str = "") -> Signal:
    name = layout.names[column] or f"column {column + 1}"
    signal = describe(
        f"{terminal}:{name}" if terminal else name, column + 1, layout.codes[column], layout.units[column]
    )
    try:
        if signal.part not in PHASOR_PARTS:
            Spelling(".,").number(layout.first_row[column])
    except ValueError:
        return signal._replace(part="text")
    return signal


def _pivoted(table: WideTable) -> LoadedSource:
    layout, log = table.layout, Log(table.name)
    single = next((at for at in layout.values if layout.is_value(at)), None)
    columns = [at for at in layout.values if _column_signal(layout, at).part != "text"] if single is None else [single]
    quality = [at for at in layout.values if single is not None and folded(layout.names[at]) in ("quality", "status")]
    owners: dict[str, list[Piece]] = {}
    aliases: dict[str, tuple[str, ...]] = {}
    count = 0
    for rows in table.grid.rows(range(len(layout.names)), 4 * PIECE_BYTES, log):
        piece, kept = table.read(rows, columns, log)
        for column in quality:
            bad = pc.match_substring_regex(text_of(rows, column), _BAD_QUALITY).to_numpy(zero_copy_only=False)[kept]
            if bad.any():
                piece.values[bad] = np.nan
                log.notice("values whose quality is given as bad are left out.")
        names = pc.binary_join_element_wise(*(text_of(rows, at).cast(pa.string()) for at in layout.keys), ":")
        coded = names.filter(kept).dictionary_encode()
        codes, others = coded.indices.to_numpy(), [text_of(rows, at).filter(kept) for at in layout.alias_keys]
        members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        for name, at in zip(coded.dictionary.to_pylist(), members, strict=False):
            owners.setdefault(name, []).append(Piece(piece.times[at], piece.values[at]))
            aliases[name] = tuple(other[at[0]].as_py() for other in others)
        count += len(piece.times)
        limits.check_columns(len(owners) * len(columns), table.name)
        limits.check_cells(count, len(columns), table.name)
    if not columns:
        log.problem("no column holds numbers. Export the signals' values too.")
    elif not owners:
        log.problem("it has no whole row. Export it again.")
    log.check()
    signals, groups = list[Signal](), list[tuple[Ints, Piece]]()
    for name in sorted(owners, key=_natural):  # so that the order of rows does not change a signal's number
        groups.append(
            (len(signals) + np.arange(len(columns)), Piece(*map(np.concatenate, zip(*owners[name], strict=True))))
        )
        for column in columns:
            number = len(signals) + 1
            if single is not None:
                signals.append(describe(name, number)._replace(aliases=aliases[name]))
            else:
                signals.append(_terminal_signal(layout, name, column, number if len(owners) > 1 else None))
    source = LoadedSource.from_groups(signals, groups, log)
    return replace(source, notices=table.notices + source.notices, time_unit=table.time_unit)


def _terminal_signal(layout: Layout, terminal: str, column: int, number: int | None) -> Signal:
    """A table of one terminal is a wide table too, so there the columns keep their own names and numbers."""
    signal = _column_signal(layout, column, terminal)._replace(device=terminal)
    return signal._replace(number=number) if number else signal._replace(aliases=(layout.names[column],))


def _natural(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"([0-9]+)", name)]
