"""The small tables that users give: phase matrices, costs, plans and corrections."""

import re

import pandas as pd

from pmu_quality.arrays import FilePath
from pmu_quality.errors import InputError
from pmu_quality.formats.readers.signal_names import channel_named
from pmu_quality.formats.text.small_table import SmallTable, TableRow
from pmu_quality.formats.text.spelling import folded
from pmu_quality.network.model import BRANCH_KEYS
from pmu_quality.network.phase_table import VALUE_COLUMNS
from pmu_quality.recording.channel import Channel

_NO_CORRECTION = {"ratio": 1.0, "angle_deg": 0.0, "mag_offset": 0.0}


def read_lines_abc(path: FilePath) -> pd.DataFrame:
    """The columns of `network.phase_table`. A missing circuit is the first."""
    table = SmallTable.read(path, ["from", "to", *VALUE_COLUMNS], ["circuit"], numeric=VALUE_COLUMNS)
    rows = [
        [row.whole("from"), row.whole("to"), row.whole("circuit", 1), *map(row.number, VALUE_COLUMNS)]
        for row in table.rows
    ]
    table.log.check()
    types = dict.fromkeys(BRANCH_KEYS, "int64") | dict.fromkeys(VALUE_COLUMNS, "float64")
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def read_plan_channels(path: FilePath) -> list[Channel]:
    """The channels of a pmus.csv. A PMU whose cell of channels is empty measures its bus's voltage."""
    try:
        table = SmallTable.read(path, ["channels"], ["bus"])
    except InputError as error:
        if "has no column" not in str(error):
            raise
        raise InputError(f"{error} Give the pmus.csv that `pmu-quality place` writes, or add the column.") from None
    channels: list[Channel | None] = []
    for row in table.rows:
        names = re.findall(r"[^\s,;]+", row.text("channels"))
        channels += [channel_in(row, name) for name in names] or [Channel("V", row.whole("bus"))]
    if not table.rows:
        table.log.problem("it lists no PMU. Add a row for each.")
    table.log.check()
    return [channel for channel in dict.fromkeys(channels) if channel]


def read_corrections(path: FilePath) -> pd.DataFrame:
    """`channel`, `status`, `ratio`, `angle_deg` and `mag_offset` of a channels.csv. An empty cell corrects nothing."""
    table = SmallTable.read(path, ["channel"], ["status", *_NO_CORRECTION], numeric=list(_NO_CORRECTION))
    rows: dict[str, list[object]] = {}
    for row in table.rows:
        name = str(channel_in(row, row.text("channel")) or f"of line {row.line}")
        values = [row.number(column, default) for column, default in _NO_CORRECTION.items()]
        if values[0] <= 0:
            row.problem("the ratio must be above 0. For reversed polarity, give an angle_deg of 180.")
        if name in rows and rows[name][2:] != values:
            row.problem(f"{name} has another correction on an earlier line. Keep one.")
        rows[name] = [name, folded(row.text("status")), *values]
    if not any(column in row.cells for row in table.rows for column in _NO_CORRECTION):
        table.log.problem("it has no ratio, angle_deg or mag_offset. Give the channels.csv that an audit writes.")
    table.log.check()
    return pd.DataFrame(list(rows.values()), columns=["channel", "status", *_NO_CORRECTION])


def channel_in(row: TableRow, name: str) -> Channel | None:
    try:
        return channel_named(name)
    except InputError as error:
        row.problem(str(error))
        return None
