"""pandas objects in the archive, column by column, so that no version of pandas is needed to make sense of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

Convert = Callable[[Any], Any]
_NULLABLE = {"str", "string", "boolean", "Float32", "Float64"}
_NULLABLE |= {f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)}


def as_node(value: Any, node: Convert) -> dict[str, Any]:
    """Raises TypeError for a dtype that has no plain form. `node` stores a plain value or an array."""
    if isinstance(value, pd.Timestamp):
        return {"type": "timestamp", "column": _column(pd.Series([value]), node)}
    common = {"index": _index(value.index, node), "attrs": node(value.attrs)}
    if isinstance(value, pd.Series):
        return {"type": "series", "name": node(value.name), "column": _column(value, node), **common}
    columns = [_column(column, node) for _, column in value.items()]
    return {"type": "table", "names": _index(value.columns, node), "columns": columns, **common}


def from_node(node: dict[str, Any], value: Convert) -> Any:
    if node["type"] == "timestamp":
        return _series(node["column"], value).iloc[0]
    index = _pandas_index(node["index"], value)
    if node["type"] == "series":
        result = _series(node["column"], value)
        result.name = value(node["name"])
    else:
        columns = {place: _series(column, value) for place, column in enumerate(node["columns"])}
        result = pd.DataFrame(columns) if columns else pd.DataFrame(index=index)
        result.columns = _pandas_index(node["names"], value)
    result.index, result.attrs = index, value(node["attrs"])
    return result


def _column(column: Any, node: Convert) -> dict[str, Any]:
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return {"values": node(column.to_numpy())}
    if isinstance(dtype, pd.DatetimeTZDtype):
        pd.DatetimeTZDtype(dtype.unit, str(dtype.tz))  # TypeError for a zone that its name does not bring back
        return {"values": node(column.array.tz_convert(None).to_numpy()), "zone": str(dtype.tz)}
    if isinstance(dtype, pd.CategoricalDtype):
        categories = _column(dtype.categories, node)
        return {"values": node(np.array(column.array.codes)), "categories": categories, "ordered": bool(dtype.ordered)}
    if dtype.name in _NULLABLE:
        return {"values": node([None if pd.isna(cell) else cell for cell in column.tolist()]), "dtype": dtype.name}
    raise TypeError(f"a table with dtype {dtype}")


def _series(column: dict[str, Any], value: Convert) -> Any:
    values = value(column["values"])
    if "categories" in column:
        categories = _series(column["categories"], value)
        return pd.Series(pd.Categorical.from_codes(values, pd.Index(categories, categories.dtype), column["ordered"]))
    series = pd.Series(values, dtype=column.get("dtype") or values.dtype)
    return series.dt.tz_localize("UTC").dt.tz_convert(column["zone"]) if "zone" in column else series


def _index(index: Any, node: Convert) -> dict[str, Any]:
    names = node(list(index.names))
    if isinstance(index, pd.RangeIndex):
        return {"names": names, "range": [int(index.start), int(index.stop), int(index.step)]}
    return {"names": names, "levels": [_column(index.get_level_values(at), node) for at in range(index.nlevels)]}


def _pandas_index(index: dict[str, Any], value: Convert) -> Any:
    names = value(index["names"])
    if "range" in index:
        return pd.RangeIndex(*index["range"], name=names[0])
    levels = [_series(level, value) for level in index["levels"]]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    return pd.Index(levels[0], dtype=levels[0].dtype, name=names[0], tupleize_cols=False)
