"""Channel names, such as V:30:a and I:30-38#2:pos."""

import re
from typing import NamedTuple, Self

from pmu_quality.errors import InputError

PHASES = ("a", "b", "c")
POSITIVE = "pos"
OTHER_SEQUENCES = ("zero", "neg")
NO_BUS = -1

_NAME = re.compile(r"([vi]):([0-9]{1,15})(?:-([0-9]{1,15})(?:#([0-9]{1,4}))?)?:(a|b|c|pos|zero|neg)")


class Channel(NamedTuple):
    """One phasor of one instrument, in the case's bus numbers."""

    kind: str  # "V" or "I"
    bus: int
    far_bus: int = NO_BUS  # NO_BUS for a bus VT or an injection
    circuit: int = 1
    phase: str = POSITIVE

    @classmethod
    def parse(cls, name: str) -> Self:
        """Letter case and spaces around the parts do not matter."""
        match = _NAME.fullmatch(re.sub(r"\s*([:#-])\s*", r"\1", str(name).strip().lower()))
        if match is None:
            raise InputError(
                f"'{name}' is not a channel name. Write V:30:pos for a bus voltage, I:30-38:a for a branch current "
                "(I:30-38#2:a for a second circuit) or I:15:pos for an injection."
            )
        kind, bus, far_bus, circuit, phase = match.groups()
        return cls(kind.upper(), int(bus), NO_BUS if far_bus is None else int(far_bus), int(circuit or 1), phase)

    @property
    def on_branch(self) -> bool:
        return self.far_bus != NO_BUS

    @property
    def instrument(self) -> str:
        """The name without its phase: what the three phases of one VT or CT set share."""
        branch = f"-{self.far_bus}" if self.on_branch else ""
        return f"{self.kind}:{self.bus}{branch}{f'#{self.circuit}' if self.circuit != 1 else ''}"

    def __str__(self) -> str:
        return f"{self.instrument}:{self.phase}"
