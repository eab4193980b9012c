"""The records of a RAW file.

powerio knows a section only by the comment that ends the one before, and passes over the rest without a word. So the
sections are found here, by their order, and handed to it under their names. Versions 29 to 31 become version 32.
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from pmu_quality.errors import InputError
from pmu_quality.formats.log import printable
from pmu_quality.formats.psse import layout
from pmu_quality.formats.psse.layout import PlacedNumber, RawLayout, TransformerCells

OLDEST, NEWEST = 29, 35
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n|\Z)")
_FIELD = re.compile(r"""[ \t]*((?:'[^']*'|"[^"]*"|[^\s,/'"])*)[ \t]*(,?)""")
_HEADER = re.compile(r"\A\ufeff?\s*(?:@!.*\s*)*[01][ \t,]+[0-9.][0-9.eE+]*[ \t]*(?:[,/\r\n]|[0-9]{2}\b)")
_END = re.compile(r"[ \t]*0[ \t,]*(?:/|$)")
_STATED_VERSION = re.compile(r"PSS\S{0,4}E[- ]?([0-9]{2})", re.IGNORECASE)
_DC = ["TWO-TERMINAL DC", "VSC DC LINE"]
_TAIL = ["IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER"]
_UNUSED = {"AREA", "VSC DC LINE", "FACTS", "GNE", "INDUCTION MACHINE", "SUBSTATION", *_TAIL[1:]}


class Record(NamedTuple):
    line: int
    start: int
    text: str

    def spans(self) -> Iterator[tuple[int, int]]:
        """Fields end at a comma or at blanks, and the record at a slash."""
        at = 0
        while (field := _FIELD.match(self.text, at)) and (field[1] or field[2]):
            yield field.span(1)
            at = field.end()

    def fields(self, count: int | None = None) -> list[str]:
        """The first fields as they are written, with empty ones for those that the record leaves out."""
        found = [self.text[start:end] for start, end in islice(self.spans(), count)]
        return found + [""] * ((count or 0) - len(found))

    def cells(self, first: int, count: int) -> list[PlacedNumber]:
        spans = list(islice(self.spans(), first + count))
        written = [PlacedNumber(self._number(self.text[a:b]), self.start + a, self.start + b) for a, b in spans[first:]]
        end = self.start + (spans[-1][1] if spans else 0)
        absent = range(max(first, len(spans)), first + count)
        return written + [PlacedNumber(0.0, end, end, place + 1 - len(spans)) for place in absent]

    def whole(self, place: int, default: int = 0) -> int:
        text = self.fields(place + 1)[place]
        return int(self._number(text)) if text else default

    def _number(self, text: str) -> float:
        if text and not re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?", text):
            raise _Damage(f"line {self.line}: {printable(text[:40])} stands where a number belongs")
        return float(text or 0)


class _Damage(Exception):
    pass


def looks_like_raw(text: str) -> bool:
    return bool(_HEADER.match(text[:4096].replace("\xa0", " ")))


def raw_layout(text: str, source: str) -> RawLayout:
    try:
        return _layout(text.replace("\xa0", " "))
    except _Damage as damage:
        raise InputError(f"{source}, {damage}. Mend the file, or save it again from PSS/E as version 33.") from None


def line_with(text: str, field: str) -> int | None:
    """The first line, after the titles, that has this field."""
    records = islice(_records(text), 3, None)
    return next((record.line for record in records if field in record.text and field in record.fields()), None)


def _layout(text: str) -> RawLayout:
    records = _records(text)
    header = next((record for record in records if record.text.strip()), Record(1, 0, ""))
    version = _version(header)
    sections, notices = _sections(islice(records, 2, None), version)
    if sections["SUBSTATION"]:
        notices.append(layout.SUBSTATIONS_LEFT_OUT)
    return RawLayout(
        "psse",
        _for_library(header, version, sections),
        [tuple(record.cells(3, 3)) for record in sections["BRANCH"]],
        list(_transformers(sections["TRANSFORMER"])),
        _devices(sections),
        notices,
    )


def _records(text: str) -> Iterator[Record]:
    for number, line in enumerate(_LINE.finditer(text, text.startswith("\ufeff")), 1):
        if not line[0].lstrip().startswith("@!"):
            yield Record(number, line.start(), line[0].rstrip("\r\n\x1a\0"))


def _version(header: Record) -> int:
    if not looks_like_raw(header.text + "\n"):
        raise _Damage(f"line {header.line}: a RAW file starts with 0, the base MVA and its version")
    if header.whole(0):
        raise _Damage(f"line {header.line}: its first field says that it holds changes to a case, not a whole case")
    stated = _STATED_VERSION.search(header.text)
    version = header.whole(2) or (int(stated[1]) if stated else 0)
    if not version:
        raise _Damage(f"line {header.line}: it states no version. That belongs in the third field, as in 0, 100.0, 33")
    if not OLDEST <= version <= NEWEST:
        raise _Damage(f"line {header.line}: it has version {version}, and only {OLDEST} to {NEWEST} are read")
    return version


def _order(version: int) -> list[str]:
    if version < 31:
        return ["BUS", "LOAD", "GENERATOR", "BRANCH", "TRANSFORMER", "AREA", *_DC, "SWITCHED SHUNT", *_TAIL, "FACTS"]
    switches = ["SYSTEM SWITCHING DEVICE"] if version >= 34 else []
    branches = ["BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", *switches, "TRANSFORMER"]
    return [*branches, "AREA", *_DC, *_TAIL, "FACTS", "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE", "SUBSTATION"]


def _sections(records: Iterator[Record], version: int) -> tuple[dict[str, list[Record]], list[str]]:
    """A comment that names the next section comes before the order, since some programs leave sections out."""
    order = _order(version)
    sections: dict[str, list[Record]] = {name: [] for name in _order(NEWEST)}
    place, last = 0, 0
    for record in records:
        text = record.text.strip()
        if not text or text.startswith("/"):
            continue
        last = record.line
        if text.partition("/")[0].strip(", \t").upper() == "Q":
            return sections, []
        if place == 0 and not sections["BUS"] and (text[0].isalpha() or _END.match(text)):
            continue  # the system-wide data, which are settings of the solver
        if not _END.match(text):
            sections[order[place]].append(record)
        elif order[place] != "SUBSTATION":
            begins = text.upper().partition("BEGIN")[2].strip()
            place = next((at for at, name in enumerate(order) if begins.startswith(name)), place + 1)
            if place == len(order):
                return sections, []
    if place <= order.index("TRANSFORMER") or (sections[order[place]] and order[place] != "SUBSTATION"):
        raise _Damage(f"line {last}: it ends in the middle of its {order[place].lower()} data, so it is cut short")
    if place <= order.index("SWITCHED SHUNT"):
        return sections, ["The case's file ends before its switched shunts, and without a Q. It may be cut short."]
    return sections, []


def _transformers(records: list[Record]) -> Iterator[TransformerCells]:
    at = 0
    while at < len(records):
        first = records[at]
        count = 5 if first.whole(2) else 4
        if at + count > len(records):
            raise _Damage(f"line {first.line}: this transformer needs {count} lines")
        cells = records[at + 1].cells(0, 9 if count == 5 else 3)
        pairs: list[tuple[PlacedNumber | None, PlacedNumber | None]] = list(zip(cells[::3], cells[1::3], strict=True))
        yield TransformerCells(first.whole(5, 1), pairs, [cell.value for cell in cells[2::3]])
        at += count


def _devices(sections: dict[str, list[Record]]) -> dict[str, list[int]]:
    vsc, multi = sections["VSC DC LINE"], sections["MULTI-TERMINAL DC"]
    converters, at = [], 0
    while at < len(multi):
        counts = [abs(multi[at].whole(place)) for place in (1, 2, 3)]
        converters += [record.whole(0) for record in multi[at + 1 :][: counts[0]] if multi[at].whole(4)]
        at += 1 + sum(counts)
    # Only the first line of a GNE device has a model's name in its second field.
    models = [record for record in sections["GNE"] if re.match(r"""['"]?\s*[A-Za-z]""", record.fields(2)[1])]
    return {
        layout.VSC: [end.whole(0) for at in range(0, len(vsc), 3) if vsc[at].whole(1, 1) for end in vsc[at + 1 :][:2]],
        layout.MULTI_TERMINAL: converters,
        layout.FACTS: [record.whole(end) for record in sections["FACTS"] if record.whole(3, 1) for end in (1, 2)],
        layout.USER_MODELS: [record.whole(3 + end) for record in models for end in range(min(record.whole(2, 1), 9))],
        layout.MOTORS: [
            record.whole(0) for record in sections["INDUCTION MACHINE"] if _is_motor(record) and record.whole(2, 1)
        ],
    }


def _is_motor(record: Record) -> bool:
    """Some programs spread a machine over several lines, of which only the first has a quoted id."""
    return record.fields(2)[1].startswith(("'", '"')) or len(record.fields()) > 20


def _for_library(header: Record, version: int, sections: dict[str, list[Record]]) -> str:
    texts = {name: [record.text for record in records] for name, records in sections.items() if name not in _UNUSED}
    # A minus sign marks the metered end.
    texts["BRANCH"] = [re.sub(r"^\s*-?([0-9]+[\s,]+)-?", r"\1", text) for text in texts["BRANCH"]]
    if version < 31:
        buses = [record.fields(11) for record in sections["BUS"]]
        texts["BUS"] = [",".join([*bus[:4], *bus[6:8], bus[10], *bus[8:10]]) for bus in buses]
        texts["FIXED SHUNT"] = [",".join([bus[0], "'1'", "1", *bus[4:6]]) for bus in buses]
    if version < 32:
        initial = 6 if version < 30 else 7
        shunts = [record.fields(initial + 1) for record in sections["SWITCHED SHUNT"]]
        texts["SWITCHED SHUNT"] = [f"{shunt[0]},0,0,1,1,1,0,100,'',{shunt[initial]}" for shunt in shunts]
    lines = [f"0, {header.fields(2)[1]}, {max(version, 32)}", "case", "case"]
    for name, records in texts.items():
        lines += [f"0 / END OF PREVIOUS DATA, BEGIN {name} DATA", *records]
    return "\n".join([*lines, "0 / END OF DATA", "Q", ""])
