"""From the paths that a user gives to open files, each recognised by its content."""

import glob
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from pmu_quality.arrays import FilePath
from pmu_quality.errors import InputError
from pmu_quality.formats import limits
from pmu_quality.formats.bytes_in import InputFile, is_text
from pmu_quality.formats.log import NotARecordingError, collecting, raise_collected
from pmu_quality.formats.readers.comtrade_files import companion, is_comtrade, read_comtrade
from pmu_quality.formats.readers.signal_tables import open_table
from pmu_quality.formats.readers.signals import Source
from pmu_quality.formats.readers.table_layout import TimeHint
from pmu_quality.formats.text.dates import ORDERS
from pmu_quality.formats.text.times import AmbiguousDatesError
from pmu_quality.prose import listed

Paths = FilePath | Sequence[FilePath]
_OTHER_FILES = {".m", ".mat", ".py", ".md", ".html", ".json", ".pdf", ".png", ".hdr", ".inf", ".zip", ".docx", ".log"}


@dataclass(frozen=True)
class Origin:
    """All that it takes to open a file again."""

    file: InputFile
    hint: TimeHint
    usual_order: str | None = None

    def open(self) -> Source:
        try:
            return self._by_content()
        except NotARecordingError as error:
            if self.file.path.suffix.lower() != ".dat":
                raise
            remedy = f"If it is COMTRADE data, put {self.file.path.stem}.cfg beside it."
            raise NotARecordingError(f"{error} {remedy}") from None

    def _by_content(self) -> Source:
        start = self.file.start(2**17)
        if not start.startswith((b"PAR1", b"PK\x03\x04")):
            if is_comtrade(start):
                return read_comtrade(self.file)
            if not is_text(start[:1024]) or start.startswith(b"\xaa"):
                from pmu_quality.formats.readers.c37118 import is_c37118, read_c37118

                if is_c37118(start):
                    return read_c37118(self.file.whole(limits.LOADED_BYTES), self.file.name)
            if not is_text(start[:1024]) and not start.startswith(b"\xd0\xcf"):
                raise NotARecordingError(
                    f"{self.file.name} is in no format that can be read. Give a table (CSV, gzipped CSV, Parquet or "
                    "xlsx), a COMTRADE .cfg with its .dat, or a C37.118 capture with sound frames."
                )
        return open_table(self.file, self.hint, self.usual_order)


def recording_files(paths: Paths) -> list[Path]:
    """Every file that these paths may make a command read, so that none of them is written over."""
    files = [file.path for file in _find(paths)]
    return files + [data for path in files if (data := companion(path, ".dat"))]


def open_sources(paths: Paths, hint: TimeHint, notices: list[str]) -> Iterator[tuple[Origin, Source]]:
    """One at a time, since some are loaded whole. The problems of all files are raised at the end."""
    errors: list[str] = []
    others, undecided, orders, opened = [], [], set(), 0
    for file, is_named in _find(paths).items():
        with collecting(errors):
            try:
                source = Origin(file, hint).open()
            except AmbiguousDatesError:
                undecided.append(file)
            except NotARecordingError:
                if is_named:
                    raise
                others.append(file.name)
            else:
                orders |= {source.time_unit}.intersection(ORDERS)
                opened += 1
                yield Origin(file, hint), source
    for file in undecided:  # the files of the 13th day on settle it for the first twelve
        with collecting(errors):
            origin = Origin(file, hint, next(iter(orders)) if len(orders) == 1 else None)
            source = origin.open()
            yield origin, source
    raise_collected(errors)
    if not opened:
        raise InputError(f"there is no recording among {listed(others, 5)}. Name a file to see why it is not one.")
    if others:
        notices.append(f"Left out, as no recording: {listed(others, 5)}.")


def _find(paths: Paths) -> dict[InputFile, bool]:
    """The files, each with whether the user named it rather than its folder or a pattern."""
    given = [paths] if isinstance(paths, str | PathLike) else list(paths)
    if not given:
        raise InputError("no recording was given. Name a file, a folder or a pattern.")
    found: dict[Path, tuple[InputFile, bool]] = {}
    errors: list[str] = []
    for path in given:
        with collecting(errors):
            is_named = not Path(path).is_dir() and (Path(path).exists() or not glob.has_magic(str(path)))
            for member in [Path(path)] if is_named else _members(path):
                if member.suffix.lower() in (".dat", ".hdr", ".inf"):
                    member = companion(member, ".cfg") or member
                found.setdefault(member.resolve(), (InputFile.at(member), is_named))
    raise_collected(errors)
    return dict(found.values())


def _members(path: FilePath) -> list[Path]:
    matches = [Path(path)] if Path(path).is_dir() else map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
    members = [member for match in matches for member in (match.iterdir() if match.is_dir() else [match])]
    files = [file for file in members if file.is_file() and not file.name.startswith((".", "~$"))]
    if not (files := sorted(file for file in files if file.suffix.lower() not in _OTHER_FILES)):
        raise InputError(f"{path} holds or matches no recording. Check the path; for subfolders, write 'FOLDER/**'.")
    return files
