"""Where a table of signals has its header, its times and, if it is a long one, its keys."""

import re
from dataclasses import dataclass
from typing import NamedTuple, Self

from pmu_quality.errors import InputError
from pmu_quality.formats.log import NotARecordingError, quoted
from pmu_quality.formats.readers.signal_names import is_type_code, unit_named
from pmu_quality.formats.text.sheets import Line
from pmu_quality.formats.text.spelling import folded
from pmu_quality.formats.text.times import looks_like_stamp

_TIME_NAME = re.compile(
    r"(?:# ?)?(?:utc[ _]?)?(?:(?:date)?[ _/]?time(?:[ _]?stamp)?|t|ts|ticks|epoch|seconds|zeit(?:stempel)?|uhrzeit"
    r"|horodatage|temps|heure|tiempo|hora|tempo|tijd|время)(?:[ _](?:utc|local|s|sec|ms|us|ns))?(?: ?[(\[].*)?"
)
_DATE_NAME = re.compile(r"(?:date|datum|fecha|data|day|дата)(?: ?[(\[].*)?")
_MILLISECONDS = {"ms", "msec", "millisecond", "milliseconds"}
_VALUE_NAMES = {"value", "val", "wert", "valeur", "valor"}
_SIGNAL_KEYS = ("signalname", "pointtag", "tagname", "tag", "measurementkey", "signalid", "pointid", "historianid")
_KEY_NAME = re.compile(
    r"(?:term(?:inal)?|pmu|station|substation|device|channel|signal|point|phasor)(?:id|name)?|idcode"
)
_NUMBER = re.compile(r"[-+−]?[.,]?[0-9][0-9.,' \xa0]*(?:[eE][-+]?[0-9]+)?")


class TimeHint(NamedTuple):
    """The `time` row of a map."""

    column: str = ""
    unit: str | None = None


@dataclass(frozen=True)
class Layout:
    names: list[str]
    codes: list[str]  # JSIS gives a type and a unit in rows of their own
    units: list[str]
    first_line: int
    first_row: list[str]
    time: list[int]  # one column; or a date, a time of day and perhaps milliseconds
    keys: list[int]  # of a long table: the columns that say whose row it is
    alias_keys: list[int]  # other names for the same, such as a GUID

    @classmethod
    def find(cls, head: list[Line], hint: TimeHint, source: str) -> Self:
        header = _header(head, hint)
        below = [line for line in head if header is None or line.number > header.number]
        start = next((place for place, line in enumerate(below) if _is_data(line.cells)), len(below))
        if not any(is_type_code(cell) for line in below[:start] for cell in line.cells[:50]):
            # Only JSIS has a date in its header rows. Elsewhere a row with a time is a frame, however odd its values.
            start = next((place for place, line in enumerate(below[:start]) if _is_dated(line.cells)), start)
        rows = [line.cells for line in below[start:]]
        names = header.cells if header else [""] * max(map(len, rows), default=0)
        width = max([_extent(names), *(min(_extent(row), len(names)) for row in rows)])
        names, rows = names[:width], [row + [""] * (width - len(row)) for row in rows]
        extra = [line.cells + [""] * width for line in below[:start]]
        time = _time_columns(names, rows, hint, source)
        if not rows:
            raise InputError(f"{source} has a header but no frames. Export it again, over a time that has data.")
        codes = next((row for row in extra if any(map(is_type_code, row))), [""] * width)
        units = next((row for row in extra if row is not codes and any(map(unit_named, row))), [""] * width)
        return cls(names, codes[:width], units[:width], below[start].number, rows[0], time, *_keys(names, rows, time))

    @property
    def values(self) -> list[int]:
        taken = {*self.time, *self.keys, *self.alias_keys}
        return [column for column in range(len(self.names)) if column not in taken]

    def is_value(self, column: int) -> bool:
        return _squeezed(self.names[column]) in _VALUE_NAMES

    @property
    def time_unit(self) -> str | None:
        """As in `time (ms)`, where the header states it."""
        stated = re.search(
            r"[ _(\[](s|sec|ms|us|ns)[)\]]?$", folded(f"{self.names[self.time[0]]} {self.units[self.time[0]]}")
        )
        return stated[1].replace("sec", "s") if stated else None


def has_time_name(cells: list[str]) -> bool:
    return any(_TIME_NAME.fullmatch(folded(cell)) for cell in cells[:20] + cells[-2:])


def _header(head: list[Line], hint: TimeHint) -> Line | None:
    """The first of the widest lines, a title being narrower. One that names the time comes before any other."""
    widest = max(_extent(line.cells) for line in head)
    wide = [line for line in head if _extent(line.cells) >= max(2, widest / 3)]
    named = [line for line in wide if has_time_name(line.cells)]
    if not named and hint.column and not hint.column.isdecimal():
        named = [line for line in wide if folded(hint.column) in map(folded, line.cells)]
    last_data = max((line.number for line in head if _is_data(line.cells)), default=head[-1].number)
    first_data = next(
        (line.number for line in wide if _is_data(line.cells) and _extent(line.cells) > widest / 2), last_data
    )
    above = [line for line in wide if line.number < first_data]
    return max(named or above, key=lambda line: _extent(line.cells), default=None)


def _extent(cells: list[str]) -> int:
    return next((len(cells) - back for back, cell in enumerate(reversed(cells)) if cell), 0)


def _is_data(cells: list[str]) -> bool:
    """Two cells that are numbers or times; or one, in a frame that is all gaps."""
    cells = cells[:50] + cells[50:][-2:]
    numeric = sum(bool(_NUMBER.fullmatch(cell)) or looks_like_stamp(cell) for cell in cells)
    leads = bool(_NUMBER.fullmatch(cells[0])) or (looks_like_stamp(cells[0]) and cells[0][:1].isalnum())
    return not cells[0].startswith("#") and (numeric >= 2 or (leads and len(set(cells[1:])) == 1))


def _is_dated(cells: list[str]) -> bool:
    is_time = [looks_like_stamp(cell) or bool(re.fullmatch(r"[0-9]{9,}(?:[.,][0-9]+)?", cell)) for cell in cells[:50]]
    return not cells[0].startswith("#") and (any(is_time) or bool(_NUMBER.fullmatch(cells[0])))


def _time_columns(names: list[str], rows: list[list[str]], hint: TimeHint, source: str) -> list[int]:
    lower = [folded(name) for name in names]
    first = rows[0] if rows else [""] * len(names)
    if hint.column:
        found = [at for at, name in enumerate(lower) if folded(hint.column) in (name, str(at + 1))]
        if not found:
            raise InputError(f"{source} has no column {quoted(hint.column)}, which the map gives as the time. Mend it.")
    else:
        found = [at for at, name in enumerate(lower) if _TIME_NAME.fullmatch(name)]
        found.sort(key=lambda at: (not looks_like_stamp(first[at]), "utc" not in lower[at]))
        found = found or [at for at, cell in enumerate(first) if looks_like_stamp(cell)]
        found = found or [at for at, name in enumerate(lower) if _DATE_NAME.fullmatch(name)]
    if not found and len(names) > 2 and len(rows) > 1 and all(_NUMBER.fullmatch(row[0]) for row in rows[:2]):
        found = [0] if re.search(r"[.,]|[0-9]{9}", rows[0][0] + " " + rows[1][0]) else []  # but not a row's number
    if not found:
        raise NotARecordingError(
            f"{source} has no column of times, so it is not a recording that can be read. Call that column `time`, "
            "or name it in the map with the row `COLUMN,time,,`."
        )
    time = found[:1]
    if re.match(r"[0-9]{1,2}:[0-9]{2}", first[time[0]]):
        dates = [at for at, name in enumerate(lower) if _DATE_NAME.fullmatch(name) and at != time[0]]
        time = dates[:1] + time
    if re.search(r":[0-9]{2}:[0-9]{2}$", first[time[-1]]):
        time += [at for at, name in enumerate(lower) if name in _MILLISECONDS][:1]
    return time


def _keys(names: list[str], rows: list[list[str]], time: list[int]) -> tuple[list[int], list[int]]:
    if len(names) > 200:
        return [], []
    squeezed = {at: _squeezed(name) for at, name in enumerate(names) if at not in time}
    if _VALUE_NAMES.intersection(squeezed.values()):
        known = [at for key in _SIGNAL_KEYS for at, name in squeezed.items() if name == key]
        if known:
            return known[:1], known[1:]
    keys = [at for at, name in squeezed.items() if _KEY_NAME.fullmatch(name)]
    stamps = {tuple(row[at] for at in time) for row in rows}
    # Any other column is a key if it tells apart the rows of one time, and is no measurement.
    for at, name in squeezed.items():
        cells = [row[at] for row in rows]
        is_name = name in (
            "id",
            "name",
            "tag",
            "key",
            "phase",
            "part",
            "type",
            "quantity",
            "measurement",
            "line",
            "bus",
        )
        is_label = all(cells) and not any(re.fullmatch(r"[-+]?[0-9]*[.,][0-9]+", cell) for cell in cells)
        repeats = len(set(cells)) <= len(rows) / 2
        is_text = not any(map(_NUMBER.fullmatch, cells)) and len(stamps) < len(rows) and len(set(cells)) > 1
        if at not in keys and is_label and repeats and (is_name or (is_text and not keys)):
            keys.append(at)
    return sorted(keys), []


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_]", "", folded(name))
