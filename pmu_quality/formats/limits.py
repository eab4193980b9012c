"""How large an input may be. Each limit is far above real use; docs/files.md lists them."""

from pmu_quality.errors import InputError

MEGABYTE = 2**20

CASE_BYTES = 256 * MEGABYTE
NESTING = 50  # brackets, signs and blocks inside one another in a .m file
MATRIX_CELLS = 20_000_000  # one matrix of a case
COMPUTED_CELLS = 100_000_000  # all that the statements of a .m file compute
SMALL_TABLE_BYTES = 64 * MEGABYTE  # maps, costs and the like
LINE_BYTES = 16 * MEGABYTE
COLUMNS = 500_000
LOADED_BYTES = 2048 * MEGABYTE  # a capture, a COMTRADE file or a workbook, unpacked
LOADED_CELLS = 500_000_000  # a recording that is held whole
ARCHIVE_FILES = 2_000
SHEET_CELLS = 50_000_000
EXPANSION = 200  # unpacked size over packed size, ...
FREE_EXPANSION_BYTES = 32 * MEGABYTE  # ... once the unpacked size is past this


def check_expansion(unpacked: int, packed: int, source: str) -> None:
    if unpacked > max(FREE_EXPANSION_BYTES, EXPANSION * packed):
        raise InputError(
            f"{source} unpacks to more than {EXPANSION} times its size, which is the limit; measurements do not pack "
            "so well. If the file is sound, save it without compression."
        )


def check_columns(columns: int, source: str) -> None:
    if columns > COLUMNS:
        raise InputError(f"{source} has {columns:,} columns, and the limit is {COLUMNS:,}. Export fewer signals.")


def check_cells(frames: int, columns: int, source: str) -> None:
    if frames * columns > LOADED_CELLS:
        raise InputError(
            f"{source} comes to {frames:,} frames of {columns:,} signals, and the limit for what is held in memory is "
            f"{LOADED_CELLS:,} values. Split it into shorter files."
        )
