"""What both of PSS/E's formats must tell beside the equipment: where the impedances stand, and what is left out."""

from dataclasses import dataclass
from typing import NamedTuple


class PlacedNumber(NamedTuple):
    """A number and its place in the file's text. A field that is left out has no length, and may need commas."""

    value: float
    start: int
    end: int
    commas: int = 0


class TransformerCells(NamedTuple):
    """`pairs` has r and x between windings 1-2, then 2-3 and 3-1, and `bases` their MVA; 0 stands for the system's."""

    impedance_code: int
    pairs: list[tuple[PlacedNumber | None, PlacedNumber | None]]
    bases: list[float]


@dataclass(frozen=True, eq=False)
class RawLayout:
    """Lines and transformers are in the order of the file."""

    library_format: str
    library_text: str  # the file as powerio is to read it
    lines: list[tuple[PlacedNumber | None, ...]]  # r, x and b
    transformers: list[TransformerCells]
    devices: dict[str, list[int]]  # for each kind that powerio passes over, the buses of those in service
    notices: list[str]


VSC, MULTI_TERMINAL, FACTS = "VSC DC lines", "multi-terminal DC lines", "FACTS devices"
USER_MODELS, MOTORS = "GNE devices", "induction machines"
SUBSTATIONS_LEFT_OUT = (
    "The node-breaker data of the case's substations are not read. Each bus is taken as one node, so give a bus that "
    "is run split a number for each part."
)
