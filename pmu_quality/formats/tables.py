"""The small tables that users give: phase matrices, costs, plans and corrections."""

import pandas as pd

from pmu_quality.arrays import FilePath
from pmu_quality.recording.channel import Channel


def read_lines_abc(path: FilePath) -> pd.DataFrame:
    table = pd.read_csv(path)
    return table if "circuit" in table else table.assign(circuit=1)


def read_costs(path: FilePath) -> dict[int, float]:
    table = pd.read_csv(path)
    return {int(bus): float(cost) for bus, cost in zip(table["bus"], table["cost"], strict=True)}


def read_plan_channels(path: FilePath) -> list[Channel]:
    return [Channel.parse(name) for names in pd.read_csv(path)["channels"] for name in names.split()]


def read_corrections(path: FilePath) -> pd.DataFrame:
    return pd.read_csv(path)
