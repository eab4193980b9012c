"""A file that lists things of one kind: one column of a table, or plain lines."""

import re
from collections.abc import Sequence

from pmu_quality.arrays import FilePath
from pmu_quality.errors import InputError
from pmu_quality.formats.bytes_in import InputFile, decoded
from pmu_quality.formats.text.sheets import TableFile

_MOST_BYTES = 2**24


def read_list(path: FilePath, headings: Sequence[str]) -> list[str]:
    """The cells under the first of these headings that the file has, or else its lines. Remarks start with #."""

    def column_in(cells: list[str]) -> int | None:
        keys = [re.sub(r"[\W_]", "", cell.casefold()) for cell in cells]
        return next((keys.index(heading) for heading in headings if heading in keys), None)

    file = InputFile.at(path)
    sheet = TableFile.open(file, lambda cells: column_in(cells) is not None)
    rows = [line.cells for line in sheet.lines()]
    headers = [cells for cells in rows if column_in(cells) is not None]
    if sheet.delimiter == " ":  # in a single column, a space is part of a heading or a name
        headers = [cells for cells in headers if column_in(["".join(cells)]) is None]
    if sheet.workbook is None and not headers:
        rows = [[line] for line in decoded(file.whole(_MOST_BYTES)).lstrip("\ufeff").splitlines()]
    header = next((at for at, cells in enumerate(rows) if column_in(cells) is not None), None)
    column = None if header is None else column_in(rows[header])
    items = [
        cell.strip()
        for cells in rows[0 if header is None else header + 1 :]
        if not cells[0].lstrip().startswith(("#", "```")) and column_in(cells) is None
        for cell in (cells if column is None else cells[column : column + 1])
        if cell.strip()
    ]
    if not items:
        raise InputError(f"{path} lists nothing. Give one on each line, or a table with a column '{headings[0]}'.")
    return items
