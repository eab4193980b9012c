"""pandapower's JSON files. Only the tables are read: its own reader imports whatever modules a file names."""

import json
from typing import Any

import pandas as pd

from pmu_quality.arrays import Case
from pmu_quality.errors import InputError
from pmu_quality.formats import limits
from pmu_quality.network.case import checked_case
from pmu_quality.network.from_pandapower.conversion import is_pandapower

_SAVE_AGAIN = "Save the network with to_json of pandapower 2 or later, without an encryption key."


def read_pandapower_json(text: str, source: str) -> Case:
    try:
        fields = _content(json.loads(text))
        net = {
            name: _value(value) for name, value in fields.items() if not name.startswith("res_") or name == "res_bus"
        }
    except json.JSONDecodeError as error:
        place = f", line {error.lineno}" if error.doc is text else ""
        raise InputError(f"{source}{place}: its JSON is damaged or cut short. {_SAVE_AGAIN}") from None
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError):
        net = {}
    if not is_pandapower(net):
        raise InputError(f"{source} is JSON, but neither a pandapower network nor a RAWX case. {_SAVE_AGAIN}")
    return checked_case(net, source)


def _content(node: dict[str, Any]) -> Any:
    content = node.get("_object", node)
    return json.loads(content) if isinstance(content, str) else content


def _value(node: Any) -> Any:
    if not isinstance(node, dict) or "_object" not in node:
        return node
    if node.get("_class") not in ("DataFrame", "GeoDataFrame"):
        return node["_object"]
    if node.get("orient") != "split":
        return None  # coordinates and other tables that hold no equipment
    table = _content(node)
    if len(table["index"]) * len(table["columns"]) > limits.MATRIX_CELLS:
        raise ValueError
    return pd.DataFrame(table["data"] or None, table["index"], table["columns"], dtype=object)
