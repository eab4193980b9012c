"""What a page is made of. All text in here is plain; the templates escape it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

from pmu_quality.report.tables import Table

Spec: TypeAlias = dict[str, Any]  # Plotly's JSON. Its figure objects take ten times as long to build.


@dataclass(frozen=True, eq=False)
class Chart:
    kind: ClassVar[str] = "chart"
    key: str
    title: str
    spec: Spec
    caption: str = ""


@dataclass(frozen=True)
class Item:
    """A finding, or any other statement that asks for action."""

    status: str
    subject: str
    text: str
    advice: str = ""
    link: str = ""  # the key of a card


@dataclass(frozen=True)
class Items:
    kind: ClassVar[str] = "items"
    items: Sequence[Item]


@dataclass(frozen=True)
class Tile:
    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True, eq=False)
class Card:
    """The evidence for one numbered item."""

    kind: ClassVar[str] = "card"
    key: str
    number: int
    item: Item
    blocks: Sequence["Block"]


@dataclass(frozen=True, eq=False)
class SideBySide:
    """Side by side where there is room."""

    kind: ClassVar[str] = "row"
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Facts:
    kind: ClassVar[str] = "facts"
    facts: Mapping[str, str]


@dataclass(frozen=True)
class Notices:
    kind: ClassVar[str] = "notices"
    notices: Sequence[str]
    title: str = "Keep in mind"


@dataclass(frozen=True)
class Heading:
    kind: ClassVar[str] = "heading"
    text: str


@dataclass(frozen=True)
class Small:
    """Small print."""

    kind: ClassVar[str] = "small"
    text: str


Block: TypeAlias = str | Heading | Small | Chart | Table | Items | Card | SideBySide | Facts | Notices


@dataclass(frozen=True, eq=False)
class Section:
    key: str
    label: str  # in the menu
    title: str
    blocks: Sequence[Block]  # a section without any is left out


@dataclass(frozen=True, eq=False)
class Opening:
    """The top of a page, and all that a notebook shows."""

    headline: str
    sentences: Sequence[str]
    tiles: Sequence[Tile]
    blocks: Sequence[Block]


@dataclass(frozen=True, eq=False)
class Page:
    title: str
    answer: Opening
    sections: Sequence[Section]
    has_memo: bool = False  # the answer prints on a page of its own

    @property
    def charts(self) -> list[Chart]:
        return [chart for section in self.sections for chart in _charts(section.blocks)]


def _charts(blocks: Sequence[Block]) -> Iterator[Chart]:
    for block in blocks:
        if isinstance(block, Chart):
            yield block
        elif isinstance(block, Card | SideBySide):
            yield from _charts(block.blocks)
