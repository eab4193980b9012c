"""The map: which column of a recording is which channel."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from pmu_quality.arrays import FilePath
from pmu_quality.errors import InputError
from pmu_quality.formats.log import quoted
from pmu_quality.formats.readers.signal_names import UNIT_KINDS, unit_named
from pmu_quality.formats.readers.table_layout import TimeHint
from pmu_quality.formats.tables import channel_in
from pmu_quality.formats.text.small_table import SmallTable, TableRow
from pmu_quality.formats.text.spelling import folded
from pmu_quality.formats.text.times import TIME_UNITS
from pmu_quality.prose import listed
from pmu_quality.recording.channel import Channel
from pmu_quality.recording.instruments import checked_class

_PARTS = {"magnitude": "mag", "angle": "ang", "real": "re", "imag": "im", "status": "stat"}
_PARTS |= {part: part for part in _PARTS.values()}
_FLAG_UNITS = ("", "good", "bad")  # a STAT word; a flag that is set on good samples; one that is set on bad ones


class MapRow(NamedTuple):
    column: str
    channel: Channel | None  # None for the STAT of all channels of its PMU
    part: str
    unit: str
    scale: float = 1.0
    file: str = ""  # a pattern; empty for every file
    line: int = 0

    @property
    def number(self) -> int:
        """The column as a number, also where a spreadsheet has made it 3.0; 0 if it is a name."""
        match = re.fullmatch(r"[0-9]{1,9}(?:[.,][0-9]*)?(?:[eE]\+?0?[0-9])?", self.column)
        value = float(self.column.replace(",", ".")) if match else 0.0
        return int(value) if value.is_integer() else 0


@dataclass(frozen=True)
class ChannelMap:
    source: str = ""
    rows: list[MapRow] = field(default_factory=list)
    time: TimeHint = field(default_factory=TimeHint)
    classes: dict[Channel, float] = field(default_factory=dict)


def read_map(path: FilePath | None, *, may_be_blank: bool = False) -> ChannelMap:
    """A row whose channel is blank is left out, as in a draft that is only partly filled in."""
    if path is None:
        return ChannelMap()
    optional = ["unit", "scale", "class", "file"]
    table = SmallTable.read(path, ["column", "channel", "part"], optional, numeric=["scale", "class"])
    rows, time, classes = list[MapRow](), None, dict[Channel, float]()
    for row in table.rows:
        name = folded(row.text("channel"))
        if "time" in (name, folded(row.text("part"))):
            time = _time_hint(row)
        elif name:
            entries = _entries(row)
            rows += entries
            for channel in [entry.channel for entry in entries if entry.channel and row.text("class")]:
                _note_class(row, channel, classes)
    phasors = [row for row in rows if row.part != "stat"]
    if not (phasors or may_be_blank or table.log.problems or (time and len(table.rows) == 1)):
        table.log.problem("no row names a channel. Fill in the channel column with names such as V:30:pos.")
    table.log.check()
    return ChannelMap(str(path), rows if phasors else [], time or TimeHint(), classes)


def _time_hint(row: TableRow) -> TimeHint:
    unit = folded(row.text("unit"))
    if unit and unit not in TIME_UNITS:
        row.problem(f"{quoted(unit)} is no unit of time. Use one of {listed(TIME_UNITS, 20)}, or leave it blank.")
    return TimeHint(row.text("column"), unit or None)


def _entries(row: TableRow) -> list[MapRow]:
    part, written = _PARTS.get(folded(row.text("part")), ""), row.text("unit")
    if not part:
        row.problem(f"the part is {quoted(row.text('part'))}. Use mag, ang, re, im or stat.")
    if not row.text("column"):
        row.problem("the column is blank. Give a header's text, or a column's number from 1.")
    if part == "stat":
        unit = folded(written) if folded(written) in _FLAG_UNITS else ""
        names = [] if row.text("channel").lstrip("'") == "*" else re.split(r"\s+(?=[ViIv]\s*:)", row.text("channel"))
        channels = [channel_in(row, name) for name in names]
        return [
            MapRow(row.text("column"), each, part, unit, 1, row.text("file"), row.line) for each in channels or [None]
        ]
    channel, unit, scale = channel_in(row, row.text("channel")), unit_named(written), row.number("scale", 1.0)
    if scale == 0:
        row.problem("the scale is 0. Give the factor that the column is multiplied by, or leave it blank.")
    if channel is None or not part:
        return []
    if written and unit not in (allowed := allowed_units(channel, part)):
        row.problem(f"{quoted(written)} is no unit for the {part} of {channel}. Use one of {listed(allowed)}.")
    return [MapRow(row.text("column"), channel, part, unit, scale, row.text("file"), row.line)]


def allowed_units(channel: Channel, part: str) -> list[str]:
    return ["deg", "rad"] if part == "ang" else ["pu", *(u for u, kind in UNIT_KINDS.items() if kind == channel.kind)]


def _note_class(row: TableRow, channel: Channel, classes: dict[Channel, float]) -> None:
    value = row.number("class")
    try:
        if value == value and classes.setdefault(channel, checked_class(value)) != value:
            row.problem(f"{channel} has another class on an earlier line. Give it one.")
    except InputError as error:
        row.problem(str(error))
