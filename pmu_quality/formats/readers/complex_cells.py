"""Columns whose cells hold whole phasors, such as 1.02-0.1j or 1.02∠-5.6°, as two columns each."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa

from pmu_quality.arrays import Floats, Ints
from pmu_quality.formats.log import Log
from pmu_quality.formats.readers.grids import Faults, Grid, Rows, text_of
from pmu_quality.formats.readers.signal_names import unit_named
from pmu_quality.formats.readers.table_layout import Layout
from pmu_quality.formats.text.spelling import Spelling, complex_parts


@dataclass(frozen=True, eq=False)
class ComplexGrid:
    """NAME becomes NAME:re or NAME:mag, and NAME:im or NAME:ang follows the table's last column."""

    grid: Grid
    layout: Layout
    forms: dict[int, str]  # "re" or "mag", by column

    @classmethod
    def of(cls, grid: Grid, layout: Layout) -> Self | None:
        forms = {at: form for at in layout.values if (form := layout.complex_forms.get(at))}
        if not forms:
            return None
        names, codes, units, seconds = [*layout.names], [*layout.codes], [*layout.units], {}
        for column, form in forms.items():
            stem, unit = names[column], units[column]
            if (ending := re.search(r"\s*[(\[]([^()\[\]]*)[)\]]$", stem)) and unit_named(ending[1]):
                unit = units[column] = ending[1]
            seconds[len(names)], names[column] = column, f"{stem}:{form}"
            names.append(f"{stem}:{'im' if form == 're' else 'ang'}")
            codes.append("")
            units.append(unit if form == "re" else "deg")
        groups = layout.groups and layout.groups + [layout.groups[column] for column in forms]
        layout = replace(layout, names=names, codes=codes, units=units, groups=groups, second_halves=seconds)
        return cls(grid, layout, forms)

    def slices(self, count: int) -> Sequence[Grid]:
        return [replace(self, grid=grid) for grid in self.grid.slices(count)]

    def rows(self, columns: Sequence[int], size: int, log: Log, *, quick: bool = False) -> Iterator[Rows]:
        own = [self.layout.second_halves.get(column, column) for column in columns]
        return (_ComplexRows(rows, self) for rows in self.grid.rows(own, size, log, quick=quick))


@dataclass(frozen=True, eq=False)
class _ComplexRows:
    rows: Rows
    grid: ComplexGrid

    @property
    def lines(self) -> Ints:
        return self.rows.lines

    def column(self, column: int) -> pa.Array:
        return self.rows.column(column)

    def numbers(self, columns: Sequence[int]) -> tuple[Floats, Faults]:
        own = [self.grid.layout.second_halves.get(column, column) for column in columns]
        values, faults = np.full((len(self.lines), len(columns)), np.nan), Faults()
        if plain := [at for at, column in enumerate(own) if column not in self.grid.forms]:
            values[:, plain], faults = self.rows.numbers([own[at] for at in plain])
        halves = {column: self._halves(column, faults) for column in dict.fromkeys(own) if column in self.grid.forms}
        for at, column in enumerate(own):
            if column in halves:
                values[:, at] = halves[column][:, int(column != columns[at])]
        return values, faults

    def _halves(self, column: int, faults: Faults) -> Floats:
        halves = np.full((len(self.lines), 2), np.nan)
        for row, cell in enumerate(text_of(self.rows, column).to_pylist()):
            if (parts := complex_parts(cell)) and parts[0] == self.grid.forms[column]:
                halves[row] = parts[1:]
            elif "nan" not in cell.lower():
                try:
                    halves[row] = np.multiply(Spelling(".,").number(cell), [1, 0])  # a spreadsheet leaves out +0i
                except ValueError:
                    faults.append(
                        (row, column, cell, "is not a complex number as the column's others are. Correct it.")
                    )
        return halves
