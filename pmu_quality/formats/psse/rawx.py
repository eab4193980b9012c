"""The tables of a RAWX file, which is JSON."""

import json
import re
from typing import Any

from pmu_quality.errors import InputError
from pmu_quality.formats.psse import layout
from pmu_quality.formats.psse.layout import PlacedNumber, RawLayout, TransformerCells

VERSION = 35
_TEXT_OR_NUMBER = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|(-?[0-9][-+.0-9eE]*|null)')
_PAIRS = ("1_2", "2_3", "3_1")
# For each table: what it holds, the field that is 0 when a device is off, and the fields of its buses.
_DEVICES = {
    "vscdc": (layout.VSC, "mdc", ("ibus1", "ibus2")),
    "ntermdcconv": (layout.MULTI_TERMINAL, "", ("ib",)),
    "facts": (layout.FACTS, "mode", ("ibus", "jbus")),
    "gne": (layout.USER_MODELS, "stat", ("bus1", "bus2")),
    "indmach": (layout.MOTORS, "stat", ("ibus",)),
}
_SAVE_AGAIN = "Save it again from PSS/E."


def rawx_layout(text: str, source: str) -> RawLayout:
    try:
        return _layout(text, source)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: it is damaged or cut short. {_SAVE_AGAIN}") from None
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(f"{source} does not hold the tables of a RAWX case. {_SAVE_AGAIN}") from None


def _layout(text: str, source: str) -> RawLayout:
    text = text.replace("\ufeff", " ", 1)
    # The parser meets the numbers in the order of the text, which gives each its place. A null is a default.
    places = (match.span() for match in _TEXT_OR_NUMBER.finditer(text) if match[1])
    numbers_only = _TEXT_OR_NUMBER.sub(lambda match: "NaN" if match[1] == "null" else match[0], text)

    def cell(number: str) -> PlacedNumber:
        return PlacedNumber(float(number), *next(places))

    document = json.loads(numbers_only, parse_int=cell, parse_float=cell, parse_constant=cell)
    tables = {name.lower(): table for name, table in document["network"].items()}

    def rows(name: str) -> list[dict[str, Any]]:
        table = tables.get(name, {})
        data = table.get("data") or []
        fields = [field.lower() for field in table.get("fields", ())]
        return [dict(zip(fields, row, strict=False)) for row in ([data] if name == "caseid" else data)]

    (header,) = rows("caseid")
    if (version := _number(header, "rev", VERSION)) != VERSION:
        raise InputError(f"{source} has version {version:g}, and only {VERSION} is read. Save it as that version.")
    if _number(header, "ic", 0):
        raise InputError(f"{source} holds changes to a case, not a whole case. {_SAVE_AGAIN}")
    notices = [layout.SUBSTATIONS_LEFT_OUT] if rows("subnode") else []
    transformers = rows("transformer")
    if any(_number(row, f"tab{winding}", 0) for row in transformers for winding in "123"):
        notices.append(
            "The impedance correction tables of a RAWX file are not applied, so the transformers that name one have "
            "their nominal impedance. Save the case as RAW to have them applied."
        )
    devices = {
        kind: [int(_number(row, end, 0)) for row in rows(name) if _number(row, switch, 1) for end in ends]
        for name, (kind, switch, ends) in _DEVICES.items()
    }
    lines = [tuple(_cell(row, field) for field in ("rpu", "xpu", "bpu")) for row in rows("acline")]
    return RawLayout("psse-rawx", text, lines, [_transformer(row) for row in transformers], devices, notices)


def _transformer(row: dict[str, Any]) -> TransformerCells:
    pairs = _PAIRS if _number(row, "kbus", 0) else _PAIRS[:1]
    return TransformerCells(
        int(_number(row, "cz", 1)),
        [(_cell(row, f"r{pair}"), _cell(row, f"x{pair}")) for pair in pairs],
        [_number(row, f"sbase{pair}", 0) for pair in pairs],
    )


def _cell(row: dict[str, Any], field: str) -> PlacedNumber | None:
    cell = row.get(field)
    return cell._replace(value=_number(row, field, 0)) if isinstance(cell, PlacedNumber) else None


def _number(row: dict[str, Any], field: str, default: float) -> float:
    cell = row.get(field)
    return cell.value if isinstance(cell, PlacedNumber) and cell.value == cell.value else default
