"""Which columns of a table make up its time."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from pmu_quality.errors import InputError
from pmu_quality.formats.log import NotARecordingError, quoted
from pmu_quality.formats.text.dates import ORDERS, days_since_1970
from pmu_quality.formats.text.spelling import folded
from pmu_quality.formats.text.times import looks_like_stamp

NUMBER = re.compile(r"[-+−]?[.,]?[0-9][0-9.,' \xa0]*(?:[eE][-+]?[0-9]+)?")
SERIAL_DATE = r"[3-6][0-9]{4}"  # a spreadsheet's number for a day from 1982 on
_TIME_NAME = re.compile(
    r"(?:# ?)?(?:utc[ _]?)?(?:(?:date)?[ _/]?time(?:[ _]?stamp)?|t|ts|ticks|epoch|seconds|zeit(?:stempel)?|uhrzeit"
    r"|horodatage|temps|heure|tiempo|hora|tempo|tijd|время)(?:[ _](?:utc|local|s|sec|ms|us|ns))?(?: ?[(\[].*)?"
)
_SECONDS_NAME = re.compile(
    r"soc|secondofcentury|(?:unix|posix|epoch|utc)(?:time|timestamp|seconds?|secs?)?|secs?(?:ond)?"
)
_DATE_NAME = re.compile(
    r"(?:.*[ _(])?(?:date|datum|fecha|дата)(?:[ _]?stamp)?(?:[ _(\[].*)?|(?:data|day)(?: ?[(\[].*)?"
)
_TIME_OF_DAY = re.compile(r"[0-9]{1,2}(?::[0-9]{2}|\.[0-9]{2}\.[0-9]{2}\b)")
_WHOLE_SECONDS = re.compile(
    r"(?:[0-9]{1,10}|[0-9](?:[., '\xa0][0-9]{3}){3}|.*[0-9]:[0-9]{2}:[0-9]{2})(?:[.,]0*)?(?: ?[A-Za-z]+| ?[-+][0-9:]+)*"
)
_CALENDAR = ("year|yyyy|jahr", "month|monat", "day|dd|tag", "hour|hh|hr|stunde", "minute|min", "second|sec|ss|sekunde")
_FRACTIONS = {
    "ms": "ms|msecs?|millis|millisec(?:ond)?s?",
    "us": "[uμ]s|[uμ]secs?|micros|microsec(?:ond)?s?",
    "ns": "ns|nsecs?|nanos|nanosec(?:ond)?s?",
    "fraction": "frac(?:tion)?(?:al)?(?:of)?(?:sec|seconds?)?|subsec(?:ond)?s?|fos",
}


class TimeHint(NamedTuple):
    """The `time` row of a map."""

    column: str = ""
    unit: str | None = None


@dataclass(frozen=True)
class TimeColumns:
    stamp: list[int]  # one column; a date and a time of day; or a year, a month and a day
    addends: dict[int, str] = field(default_factory=dict)  # "h", "min", "s", one of _FRACTIONS, or "of day"

    @classmethod
    def find(cls, names: list[str], rows: list[list[str]], hint: TimeHint, source: str) -> Self:
        lower, first = [folded(name) for name in names], rows[0] if rows else [""] * len(names)
        ends = range(len(names)) if len(names) <= 200 else [*range(50), len(names) - 1]
        plain = {at: re.sub(r"[\s_.]|[(\[].*", "", lower[at]) for at in ends}
        calendar = [next((at for at in ends if re.fullmatch(f"(?:{word})s?", plain[at])), -1) for word in _CALENDAR]
        if min(calendar) >= 0 and not hint.column and not any(looks_like_stamp(first[at]) for at in ends):
            found, seconds = cls(calendar[:3], dict(zip(calendar[3:], ("h", "min", "s"), strict=True))), calendar[-1]
        else:
            seconds = _main_column(lower, plain, rows, hint, source)
            dates = [at for at in ends if at != seconds and _is_date(first[at], lower[at])]
            dates.sort(key=lambda at: (not is_date_name(lower[at]), ("utc" in lower[at]) != ("utc" in lower[seconds])))
            found = cls([seconds])
            if dates and _TIME_OF_DAY.match(first[seconds].lstrip("'")):
                found = cls([dates[0], seconds])
            elif dates and hint.unit in (None, *ORDERS) and re.fullmatch(r"[0-9]{1,5}(?:[.,][0-9]*)?", first[seconds]):
                found = cls(dates[:1], {seconds: "of day"})
        if all(_WHOLE_SECONDS.fullmatch(row[seconds]) for row in rows if re.match("[0-9]", row[seconds])):
            fractions = [
                (at, unit)
                for at in ends
                for unit, name in _FRACTIONS.items()
                if at != seconds and re.fullmatch(f"(?:time|timestamp)?(?:{name})", plain[at])
            ]
            found.addends.update(fractions[:1])
        return found

    @property
    def columns(self) -> list[int]:
        return [*self.stamp, *self.addends]


def has_time_name(cells: list[str]) -> bool:
    return any(_TIME_NAME.fullmatch(folded(cell)) for cell in cells[:20] + cells[-2:])


def is_date_name(name: str) -> bool:
    return bool(_DATE_NAME.fullmatch(folded(name[:100])))


def _is_date(cell: str, name: str) -> bool:
    if is_date_name(name) and re.fullmatch(SERIAL_DATE, cell):
        return True
    text = re.sub(r"[ T]0?0:00(?::00(?:\.0*)?)?Z?$", "", cell)
    if ":" in text or (
        NUMBER.fullmatch(text) and not re.fullmatch(r"[0-9]{1,4}(\.[0-9]{1,4}){2}", text) and not is_date_name(name)
    ):
        return False
    return any(days_since_1970(text, order) is not None for order in ORDERS[:2])


def _main_column(lower: list[str], plain: dict[int, str], rows: list[list[str]], hint: TimeHint, source: str) -> int:
    first = rows[0][: len(lower)] if rows else [""] * len(lower)
    if hint.column:
        found = [at for at, name in enumerate(lower) if folded(hint.column) in (name, str(at + 1))]
        if not found:
            raise InputError(f"{source} has no column {quoted(hint.column)}, which the map gives as the time. Mend it.")
        return found[0]
    found = [at for at, name in enumerate(lower) if _TIME_NAME.fullmatch(name)]
    found.sort(key=lambda at: (_is_date(first[at], lower[at]), not looks_like_stamp(first[at]), "utc" not in lower[at]))
    if not found or _is_date(first[found[0]], lower[found[0]]):
        stamps = [at for at, cell in enumerate(first) if looks_like_stamp(cell)]
        found = [at for at in stamps if not _is_date(first[at], lower[at])] or found or stamps
    found = found or [at for at, name in plain.items() if _SECONDS_NAME.fullmatch(name)]
    found = found or [at for at in plain if is_date_name(lower[at]) and re.search("[0-9]{4}|[0-9][/-][0-9]", first[at])]
    if not found and len(lower) > 2 and len(rows) > 1 and all(NUMBER.fullmatch(row[0]) for row in rows[:2]):
        found = [0] if re.search(r"[.,]|[0-9]{9}", rows[0][0] + " " + rows[1][0]) else []  # but not a row's number
    if not found:
        raise NotARecordingError(
            f"{source} has no column of times, so it is not a recording that can be read. Call that column `time`, "
            "or name it in the map with the row `COLUMN,time,,`."
        )
    return found[0]
