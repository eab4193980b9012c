"""A RAW or RAWX file: the case that it gives, and its text with corrected impedances."""

import io
import json
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import powerio
from pypower.idx_brch import BR_B, BR_R, BR_X

from pmu_quality.arrays import Case, Floats
from pmu_quality.errors import InputError
from pmu_quality.formats.log import printable
from pmu_quality.formats.psse.equipment import Winding, case_of
from pmu_quality.formats.psse.layout import PlacedNumber, RawLayout
from pmu_quality.formats.psse.raw import line_with, raw_layout
from pmu_quality.formats.psse.rawx import rawx_layout

_SYSTEM_BASE, _LOSS_AND_MAGNITUDE = 1, 3  # values of CZ; with 2, r and x are on the windings' base
_PAIRS_OF_WINDING = ((0, 2), (0, 1), (1, 2))
_ROUNDING = 1e-9  # relative
# What powerio read otherwise than it is written, or could not follow up.
_WORTH_A_NOTICE = ("VALUE_SUBSTITUTED", "VALUE_UNSUPPORTED")


@dataclass(frozen=True, eq=False)
class PsseText:
    text: str
    case: Case
    layout: RawLayout
    windings: dict[int, Winding]

    @classmethod
    def read(cls, text: str, source: str, *, is_json: bool) -> Self:
        layout = (rawx_layout if is_json else raw_layout)(text, source)
        model = _parsed(layout, text, source)
        read = len(model["branches"]) + len(model["transformers_3w"])
        if read != len(layout.lines) + len(layout.transformers):
            raise InputError(f"{source} has branch records that cannot be read. Save it again from PSS/E.")
        case, windings = case_of(model, layout, source)
        return cls(text, case, layout, windings)

    def with_branches(self, branch: Floats) -> str:
        """The text with a line's r, x and b and a transformer's r and x changed where they stand, in its own units."""
        old, new = (table[:, [BR_R, BR_X, BR_B]] for table in (self.case["branch"], branch))
        edits: list[tuple[PlacedNumber | None, float]] = []
        for row, column in np.argwhere((old != new)[: len(self.layout.lines)]).tolist():
            edits.append((self.layout.lines[row][column], new[row, column]))
        edits += self._transformer_edits(old @ [1, 1j, 0], new @ [1, 1j, 0])
        if any(cell is None for cell, _ in edits):
            logging.getLogger(__name__).warning(
                "The case's file has no column for one of the corrected values, so only corrected.m holds that one."
            )
        pieces, done, commas = [], 0, 0
        for cell, value in sorted(((cell, value) for cell, value in edits if cell), key=lambda edit: edit[0][1:]):
            written = commas if cell.start == done else 0
            pieces += [self.text[done : cell.start], "," * (cell.commas - written), f"{value:.6E}"]
            done, commas = cell.end, cell.commas
        return "".join([*pieces, self.text[done:]])

    def _transformer_edits(self, old: Any, new: Any) -> Iterator[tuple[PlacedNumber | None, float]]:
        """A winding of a star equivalent is part of two of the three impedances that the file holds."""
        changed: dict[tuple[int, int], tuple[Winding, complex]] = {}
        for row, winding in self.windings.items():
            if old[row] == new[row]:
                continue
            cells = winding.cells
            for pair in _PAIRS_OF_WINDING[winding.number] if len(cells.pairs) == 3 else (0,):
                stated = self._impedance(winding, pair)
                if len(cells.pairs) == 1 and old[row]:
                    scale = stated / old[row]  # which also takes in the second winding's ratio
                else:
                    scale = self._base(winding, pair) / self.case["baseMVA"] / winding.factor
                before = changed.get((id(cells), pair), (winding, stated))[1]
                changed[id(cells), pair] = winding, before + (new[row] - old[row]) * scale
        for (_, pair), (winding, impedance) in changed.items():
            values = impedance.real, impedance.imag
            if winding.cells.impedance_code == _LOSS_AND_MAGNITUDE:
                values = values[0] * 1e6 * self._base(winding, pair), np.copysign(abs(impedance), values[1])
            for cell, value in zip(winding.cells.pairs[pair], values, strict=True):
                if not np.isclose(value, cell.value if cell else 0, rtol=_ROUNDING, atol=_ROUNDING * abs(impedance)):
                    yield cell, value

    def _base(self, winding: Winding, pair: int) -> float:
        own = winding.cells.bases[pair] if winding.cells.impedance_code != _SYSTEM_BASE else 0
        return float(own if own > 0 else self.case["baseMVA"])

    def _impedance(self, winding: Winding, pair: int) -> complex:
        first, second = (cell.value if cell else 0.0 for cell in winding.cells.pairs[pair])
        if winding.cells.impedance_code != _LOSS_AND_MAGNITUDE:
            return complex(first, second)
        resistance = first / 1e6 / self._base(winding, pair)
        return complex(resistance, np.copysign(max(second**2 - resistance**2, 0) ** 0.5, second))


def _parsed(layout: RawLayout, text: str, source: str) -> Any:
    try:
        module = powerio.parse(io.StringIO(layout.library_text), format=layout.library_format)
        document = json.loads(powerio.serialize(module).text or "")
    except powerio.PowerIOError as error:
        cause = re.sub(r"^[A-Z._]+: (PSS/E \S+ read error: )?(field \d+ )?", "", str(error))
        field = re.match(r'"(.*?)"', cause)
        line = line_with(text, field[1]) if field else None
        raise InputError(
            f"{source}{f', line {line}' if line else ''}: {printable(cause[:300]).rstrip('.')}. Mend the file, or "
            "save it again from PSS/E."
        ) from None
    doubts = [one.message for one in module.diagnostics if one.code.endswith(_WORTH_A_NOTICE) or _is_lost_table(one)]
    layout.notices.extend(f"In the case: {printable(doubt)}." for doubt in doubts[:5])
    if len(doubts) > 5:
        layout.notices.append(f"The case has {len(doubts) - 5:,} more values that were replaced by a default.")
    return document["value"]["data"]


def _is_lost_table(diagnostic: Any) -> bool:
    return bool(diagnostic.code.endswith("REFERENCE_DROPPED") and "correction" in diagnostic.message)
