"""An audit on the network diagram."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pmu_quality.arrays import Ints
from pmu_quality.findings import OK, SUSPECT, UNVERIFIABLE, WRONG, Findings
from pmu_quality.prose import listed
from pmu_quality.recording.channel import Channel
from pmu_quality.report import style
from pmu_quality.report.blocks import Chart, Section
from pmu_quality.report.diagram import Diagram, Grid, Stroke
from pmu_quality.report.tables import branch_names

_TRANSFORMER = "transformer"
_STROKES = {
    _TRANSFORMER: Stroke("Transformer", style.PALE, 1.2),
    UNVERIFIABLE: Stroke("Unverifiable line", style.GREY, 1.5, "2px,3px"),
    OK: Stroke("Line ok", style.SKY, 2),
    SUSPECT: Stroke("Suspect branch", style.ORANGE, 3.5, "7px,3px", "diamond"),
    WRONG: Stroke("Wrong branch", style.VERMILION, 4, symbol="x"),
}
_CHANNEL_MARKS = {
    SUSPECT: ("Suspect channel", style.marker("triangle-down", style.ORANGE, 14, style.INK)),
    WRONG: ("Wrong channel", style.marker("triangle-up", style.VERMILION, 15, style.INK)),
}


@dataclass(frozen=True, eq=False)
class Sites:
    """Where in the grid the findings are."""

    grid: Grid
    branch_status: pd.Series  # by row; empty for a branch out of service about which nothing was found
    branch_notes: dict[int, str]
    rows: dict[str, int]  # by the name of a branch
    channels: pd.DataFrame  # by name: the findings, the parts of the name, and `at`, the position of its bus

    @classmethod
    def of(cls, grid: Grid, findings: Findings) -> Self:
        status = pd.Series(np.where(grid.network.in_service, _TRANSFORMER, ""), dtype=object)
        notes: dict[int, str] = {}
        rows: dict[str, int] = {}
        branches = findings.branches
        for table in (findings.lines, branches[branches.status != WRONG], branches[branches.status == WRONG]):
            found = grid.rows(table).tolist()
            status[found] = np.where(status[found] == WRONG, WRONG, table.status.to_numpy(object))
            notes |= dict(zip(found, table.note, strict=True))
            rows |= dict(zip(branch_names(table), found, strict=True))
        parts = pd.DataFrame(map(Channel.parse, findings.channels.channel), columns=Channel._fields)
        channels = findings.channels.reset_index(drop=True).join(parts).assign(at=grid.buses(parts.bus))
        return cls(grid, status, notes, rows, channels.set_index("channel"))

    def buses_of(self, kind: str, name: str) -> list[int]:
        network = self.grid.network
        if kind == "Channel":
            channel = Channel.parse(name)
            return list(self.grid.buses([channel.bus, channel.far_bus][: 1 + channel.on_branch]))
        return [int(network.from_bus[self.rows[name]]), int(network.to_bus[self.rows[name]])]

    def place_of(self, diagram: Diagram, kind: str, name: str) -> complex:
        at = diagram.places[self.channels["at"][name]] if kind == "Channel" else diagram.middles[self.rows[name]]
        return complex(at)

    def diagram(self, buses: Ints | None = None) -> Diagram:
        diagram = Diagram(self.grid, buses, inset=buses is not None)
        for status, stroke in _STROKES.items():
            diagram.add_branches(np.flatnonzero(self.branch_status == status), stroke, self.branch_notes)
        measured = np.isin(diagram.buses, self.channels["at"])
        size = 6 * diagram.scale
        diagram.add_plain_buses(diagram.buses[~measured], "No PMU", style.marker("circle", "white", size, style.GREY))
        diagram.add_plain_buses(diagram.buses[measured], "PMU", style.marker("square", style.BLUE, size + 1))
        for status, (name, look) in _CHANNEL_MARKS.items():
            names = defaultdict(list)
            for channel, bus in self.channels["at"][self.channels.status == status].items():
                names[bus].append(channel)
            notes = {bus: f"{status}: {listed(channels)}" for bus, channels in names.items()}
            diagram.add_buses(np.array(list(names), int), name, look | ({"size": 8} if len(names) > 50 else {}), notes)
        return diagram


def network_section(sites: Sites, explained: pd.DataFrame) -> Section:
    diagram = sites.diagram()
    numbers = defaultdict(list)
    for number, row in enumerate(explained.itertuples(), 1):
        numbers[sites.place_of(diagram, row.kind, row.name)].append(str(number))
    spec = diagram.figure([(place, ", ".join(texts)) for place, texts in numbers.items()])
    caption = "Black labels are the numbers of the findings. " * bool(numbers) + diagram.caption
    return Section(
        "network", "Network", "The network", [Chart("network", "Lines and channels by status", spec, caption)]
    )
