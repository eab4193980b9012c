"""The tables of `inspect`: signals.csv and a draft map.csv."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pmu_quality.arrays import Bools, Case, FilePath, Floats
from pmu_quality.formats.assembly.binding import mapped_uses
from pmu_quality.formats.assembly.maps import ChannelMap, MapRow, read_map
from pmu_quality.formats.inspection.channel_guesses import guess_channels
from pmu_quality.formats.inspection.contents import Contents, read_contents
from pmu_quality.formats.inspection.phasors import Phasor, find_phasors, guess_units
from pmu_quality.formats.log import Log
from pmu_quality.formats.readers.finding import Paths
from pmu_quality.formats.readers.signal_names import native_column
from pmu_quality.formats.readers.signals import PHASOR_PARTS, belongs_to
from pmu_quality.formats.readers.status import flagged
from pmu_quality.formats.text.spelling import folded
from pmu_quality.formats.text.times import SECOND, time_text
from pmu_quality.network.model import Network
from pmu_quality.prose import counted, listed

_SIGNAL_COLUMNS = ["signal", "part", "unit", "frames", "missing", "median", "note", "kind", "column", "file"]
_MAP_COLUMNS = ["column", "channel", "part", "unit", "scale", "class", "file", "note"]
_KINDS = {"V": "voltage", "I": "current", "": ""}


@dataclass(frozen=True, eq=False)
class Survey:
    signals: pd.DataFrame
    draft_map: pd.DataFrame
    summary: tuple[str, ...]  # a line for each file, or set of files that continue one another
    notices: tuple[str, ...]
    open_phasors: int  # those whose channel is blank


def survey(paths: Paths, *, case: Case | None = None, map: FilePath | None = None) -> Survey:
    """What a given map already says is kept in the draft."""
    network, given = None if case is None else Network.from_case(case), read_map(map, may_be_blank=True)
    notices: list[str] = []
    tables = [_Table(contents, given) for contents in read_contents(paths, given.time, notices)]
    if network is not None and case is not None:
        guess_channels([(table.contents, table.phasors) for table in tables], network, case)
    for table in tables:
        guess_units(table.contents, [phasor for phasor in table.phasors if phasor.first not in table.rows], network)
    draft = _draft(tables, given)
    return Survey(
        pd.DataFrame([row for table in tables for row in table.signal_rows()], columns=_SIGNAL_COLUMNS),
        draft,
        tuple(table.summary() for table in tables),
        tuple(notices),
        int(((draft["channel"] == "") & draft["part"].isin(["mag", "re"])).sum()),
    )


def _draft(tables: list["_Table"], given: ChannelMap) -> pd.DataFrame:
    """Rows name their file only where they would otherwise mean two things."""
    rows = [(table, row) for table in tables for row in table.map_rows()]
    users: dict[str, list[_Table]] = {}
    for table, row in rows:
        users.setdefault(folded(row["column"]), []).append(table)
    draft = {}
    for table, row in rows:
        others = [other for other in users[folded(row["column"])] if other is not table]
        shared = (row["column"].isdecimal() and len(tables) > 1) or any(map(table.overlaps, others))
        for file in table.contents.files if shared else [None]:
            name = "" if file is None else "/".join(file.path.parts[-1 - _has_namesake(file.path, tables) :])
            draft[folded(row["column"]), str(row["channel"]), name] = row | {"file": name}
    time = [{"column": given.time.column, "channel": "time", "unit": given.time.unit}] * any(given.time)
    frame = pd.DataFrame([*time, *draft.values()], columns=_MAP_COLUMNS)
    return frame if frame["file"].fillna("").any() else frame.drop(columns="file")


def _has_namesake(path: Path, tables: list["_Table"]) -> bool:
    return any(file.path.name == path.name and file.path != path for table in tables for file in table.contents.files)


class _Table:
    def __init__(self, contents: Contents, given: ChannelMap) -> None:
        self.contents, self.signals, self.classes = contents, contents.signals, given.classes
        log = Log(contents.files[0].name)
        self.rows: dict[int, list[MapRow]] = {}
        for row, place in mapped_uses(self.signals, given, contents.files[0], log):
            self.rows.setdefault(place, []).append(row)
        log.check()
        self.phasors, self.parts = find_phasors(contents)
        for phasor in [phasor for phasor in self.phasors if phasor.first in self.rows]:
            phasor.channel = self.rows[phasor.first][0].channel
            for at, place in enumerate((phasor.first, phasor.second)):
                phasor.units[at] = next((row.unit for row in self.rows.get(place, [])), "") or phasor.units[at]
        self.tied = {signal.status for signal in self.signals}
        self.flags = [at for at, part in enumerate(self.parts) if part == "stat" and at not in self.tied]
        self.uses = Counter(folded(signal.name) for signal in self.signals)

    def overlaps(self, other: "_Table") -> bool:
        mine, theirs = self.contents.times, other.contents.times
        return bool(mine[0] < theirs[-1] and theirs[0] < mine[-1])

    def summary(self) -> str:
        times, steps = self.contents.times, np.diff(self.contents.times)
        names = listed([file.name for file in self.contents.files], 2)
        kinds = Counter(phasor.kind for phasor in self.phasors)
        text = f"{names}: {counted(kinds['V'], 'voltage')} and {counted(kinds['I'], 'current')} in "
        text += f"{counted(len(self.signals), 'signal')}; {counted(len(times), 'frame')} from {time_text(times[0])}"
        if not len(steps):
            return text + "."
        step = np.median(steps)
        absent = int(np.maximum(np.rint(steps / step) - 1, 0).sum())
        rate = f"{SECOND / step:.4g} a second" if step <= SECOND else f"one every {step / SECOND:.4g} s"
        return f"{text} to {time_text(times[-1])}, {rate}" + (f"; {absent:,} absent." if absent else ".")

    def signal_rows(self) -> Iterator[list[object]]:
        owners = {place: phasor for phasor in self.phasors for place in (phasor.first, phasor.second)}
        for at, signal in enumerate(self.signals):
            name, part, unit, kind = signal.name, self.parts[at], signal.unit, signal.kind
            values, notes = self.contents.values[:, at], []
            if phasor := owners.get(at):
                side = int(at == phasor.second)
                values, part, kind = phasor.polar(self.contents)[side], ("mag", "ang")[side], phasor.kind
                unit = phasor.units[side] if phasor.is_polar or not side else "deg"
                name = (
                    signal.phasor
                    if name.lower().endswith(f":{signal.part}") and name.startswith(signal.phasor)
                    else name
                )
                notes = self._phasor_notes(phasor)
            elif part in PHASOR_PARTS:
                notes = ["has no angle, and is left out" if part == "mag" else "has no other half, and is left out"]
            sent = np.isfinite(self.contents.values[:, signal.status]) if signal.status is not None else slice(None)
            for reason, frames in self._rejections(at) if part in PHASOR_PARTS else []:
                if count := int((frames & np.isfinite(values)).sum()):
                    notes.append(f"{count:,} rejected: {reason}")
                    values = np.where(frames, np.nan, values)
            present = values[np.isfinite(values)]
            frames_sent = max(len(values[sent]), len(present))
            median = np.median(present) if len(present) else np.nan
            note = "; ".join(_health(present, part) + notes)
            counts = [frames_sent, frames_sent - len(present), median]
            yield [name, part or "other", unit, *counts, note, _KINDS[kind], signal.number, self.contents.files[0].name]

    def map_rows(self) -> Iterator[dict[str, Any]]:
        paired = {
            at: (phasor, side) for phasor in self.phasors for side, at in enumerate((phasor.first, phasor.second))
        }
        for at, signal in enumerate(self.signals):
            by_number = self.uses[folded(signal.name)] > 1 or not signal.name.isprintable() or signal.name[:1] in "# "
            row = {"column": str(signal.number) if by_number else signal.name, "channel": "", "part": self.parts[at]}
            if at in self.rows:
                for given in self.rows[at]:
                    scale = None if given.scale == 1 else given.scale
                    accuracy = self.classes.get(given.channel) if given.channel else None
                    row |= {"channel": str(given.channel or "*"), "part": given.part, "unit": given.unit}
                    yield row | {"scale": scale, "class": accuracy}
            elif at in paired:
                phasor, side = paired[at]
                what = " ".join(filter(None, [signal.name * by_number, _KINDS[phasor.kind], phasor.phase]))
                note = "; ".join(
                    filter(None, [what, f"median {self.contents.medians[at]:.6g}", *self._phasor_notes(phasor)])
                )
                yield row | {"channel": str(phasor.channel or ""), "unit": phasor.units[side], "note": note}
            elif at in self.flags and any(self._governs(at, phasor.first) for phasor in self.phasors):
                native = native_column(signal.name)
                note = "guess: the status of every channel of this PMU; delete the row if it is not"
                yield row | {
                    "channel": str(native[0]) if native else "*",
                    "unit": signal.unit,
                    "note": note * (not native),
                }

    def _phasor_notes(self, phasor: Phasor) -> list[str]:
        notes = phasor.remarks + [f"guess: {guess}" for guess in phasor.guesses]
        if phasor.copy_of is not None:
            notes.insert(0, f"a copy of column {self.signals[phasor.copy_of.first].number}")
        return notes

    def _governs(self, flag: int, place: int) -> bool:
        status, signal = self.signals[flag], self.signals[place]
        return status.phasor == signal.phasor if native_column(status.name) else belongs_to(signal, status.device)

    def _rejections(self, place: int) -> Iterator[tuple[str, Bools]]:
        tied = self.signals[place].status
        for flag in [flag for flag in self.flags if self._governs(flag, place)] if tied is None else [tied]:
            yield from flagged(self.contents.values[:, flag], self.signals[flag].unit).items()


def _health(present: Floats, part: str) -> list[str]:
    if not len(present):
        return ["holds text" if part == "text" else "holds no value"]
    if part != "mag":
        return []
    if not present.any():
        return ["always zero"]
    faults = {"zero": (present == 0).sum(), "negative": (present < 0).sum()}
    notes = [f"{fault} in {counted(int(count), 'frame')}" for fault, count in faults.items() if count]
    return notes + ["never changes"] * bool(len(present) > 2 and np.ptp(present) == 0)
