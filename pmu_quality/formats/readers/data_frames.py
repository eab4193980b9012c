"""A DataFrame as a file in memory, so that it is read as any other table is."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pmu_quality.errors import InputError
from pmu_quality.formats.bytes_in import InputFile


def as_file(table: pd.DataFrame, name: str) -> InputFile:
    """The index counts as a column unless it only numbers the rows. A complex column becomes NAME:re and NAME:im."""
    from pyarrow.parquet import write_table

    if table.empty:
        raise InputError(f"{name} is empty. Give it a row for each frame and a column for each signal.")
    columns: list[tuple[str, pa.Array]] = []
    for level, label in enumerate(table.index.names):
        index = table.index.get_level_values(level)
        if label is not None or index.dtype.kind not in "iu" or index.max() > 10**9:
            columns.append(("time" if label is None and not level else str(label or ""), _array(pd.Series(index))))
    for label, column in table.items():
        is_levels = isinstance(table.columns, pd.MultiIndex) and isinstance(label, tuple)
        heading = ":".join(filter(None, map(str, label))) if is_levels else str(label)
        if column.dtype.kind == "c":
            values = column.to_numpy()
            columns += [(f"{heading}:re", pa.array(np.real(values))), (f"{heading}:im", pa.array(np.imag(values)))]
        else:
            columns.append((heading, _array(column)))
    content = io.BytesIO()
    arrow = pa.Table.from_arrays([array for _, array in columns], [heading for heading, _ in columns])
    write_table(arrow, content, compression="none", use_dictionary=False, write_statistics=False, store_schema=False)
    return InputFile(Path(name), name, content=content.getvalue())


def _array(column: pd.Series) -> pa.Array:
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    try:
        return pa.array(column, from_pandas=True)
    except pa.ArrowException:  # cells of several types
        return pa.array(column.astype(str))
