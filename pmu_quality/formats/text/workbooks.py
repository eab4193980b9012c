"""The cells of an xlsx workbook, as text."""

import datetime
import re
import zipfile
import zlib

from python_calamine import CalamineError, CalamineWorkbook

from pmu_quality.errors import InputError
from pmu_quality.formats import limits
from pmu_quality.formats.bytes_in import InputFile
from pmu_quality.formats.log import NotARecordingError, quoted

_ADDRESS = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{0,9})([0-9]{1,19})["']""")


def read_workbook(file: InputFile) -> tuple[list[list[str]], tuple[str, ...]]:
    """The rows of the largest sheet, and a notice if there are others."""
    try:
        _check_size(file)
        with file.path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
            sheets = [sheet for name in book.sheet_names if (sheet := book.get_sheet_by_name(name)).height]
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, CalamineError) as error:
        raise InputError(f"{file.name} is a damaged workbook ({error}). Save it again as xlsx or as CSV.") from None
    if not sheets:
        raise NotARecordingError(f"{file.name} is empty. Export it again.")
    sheet = max(sheets, key=lambda sheet: sheet.height * sheet.width)
    notice = f"{file.name}: only the largest sheet, {quoted(sheet.name)}, is read."
    rows = [[_as_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    return rows, (notice,) * (len(sheets) > 1)


def _check_size(file: InputFile) -> None:
    """A sheet is loaded as one rectangle, so a single far cell can claim more memory than there is."""
    with zipfile.ZipFile(file.path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{file.name} is a zip archive, not an xlsx workbook. Unpack it, or save it as xlsx.")
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_expansion(unpacked, file.path.stat().st_size, file.name)
        too_large = unpacked > limits.LOADED_BYTES
        for member in archive.infolist():
            rows, letters, rest = 0, b"", b""
            with archive.open(member) as stream:
                while not too_large and (piece := stream.read(limits.MEGABYTE)):
                    for column, row in _ADDRESS.findall(rest + piece):
                        rows = max(rows, int(row))
                        letters = column if (len(column), column) > (len(letters), letters) else letters
                    rest = piece[-50:]
                    columns = sum((letter & 31) * 26**place for place, letter in enumerate(reversed(letters)))
                    too_large = rows * columns > limits.SHEET_CELLS
    if too_large:
        raise InputError(
            f"{file.name} is past the limit of {limits.SHEET_CELLS:,} cells in a sheet, or of "
            f"{limits.LOADED_BYTES // limits.MEGABYTE:,} MB unpacked. Delete stray cells, or save it as CSV."
        )


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could pass for thousands
    if isinstance(cell, datetime.timedelta):
        return repr(cell.total_seconds())
    return str(cell).strip()
