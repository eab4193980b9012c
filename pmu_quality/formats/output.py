"""Output that appears whole or not at all."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from pmu_quality.arrays import FilePath, Times
from pmu_quality.errors import InputError

TIME_FORMAT = "%Y-%m-%dT%H:%M:%S.%fZ"


@contextmanager
def staged_folder(out: FilePath, inputs: Iterable[FilePath | None] = (), stale: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `out` only if the block ends well.

    No file of `inputs` is ever replaced. Names in `stale` are optional outputs: one that an earlier run
    left in `out` is removed, so that it cannot pass for this run's.
    """
    out = Path(out)
    home = next(folder for folder in (out.absolute(), *out.absolute().parents) if folder.exists())
    if not home.is_dir():
        raise InputError(f"{home} is a file, so nothing can be written into {out}. Choose another --out.")
    protected = [Path(path) for path in inputs if path is not None and Path(path).is_file()]

    def is_input(target: Path) -> bool:
        return target.exists() and any(target.samefile(path) for path in protected)

    stage = Path(tempfile.mkdtemp(prefix=".pmu-quality-", dir=home))
    try:
        yield stage
        written = sorted(path.relative_to(stage) for path in stage.rglob("*") if path.is_file())
        for name in written:
            if is_input(out / name) or (out / name).is_dir():
                raise InputError(f"{out / name} is an input or a folder, and would be replaced. Choose another --out.")
        earlier = [out / name for name in dict.fromkeys([*written, *map(Path, stale)])]
        earlier = [path for path in earlier if path.is_file() and not is_input(path)]
        aside = Path(tempfile.mkdtemp(dir=stage))
        _move_all(
            [(path, aside / str(number)) for number, path in enumerate(earlier)]
            + [(stage / name, out / name) for name in written]
        )
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Or none: a locked file or Ctrl-C must not leave the tables of two runs side by side."""
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
    except BaseException:
        for source, target in reversed(moves):
            if not source.exists():
                target.replace(source)
        raise


def write_table(table: pd.DataFrame, path: FilePath) -> None:
    """CSV in which times are ISO 8601 UTC and no text can run as a spreadsheet formula."""
    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        safe[name] = table[name].map(as_text)
    for name in table.select_dtypes(include=["datetime", "datetimetz"]):
        safe[name] = to_microseconds(table[name].to_numpy("datetime64[ns]"))
    safe.to_csv(path, index=False, float_format="%.10g", date_format=TIME_FORMAT, lineterminator="\n")


def to_microseconds(times: Times) -> Times:
    """Rounded, not cut, so that every file gives a frame the same time."""
    return (times + np.timedelta64(500, "ns")).astype("datetime64[us]")


def as_text(cell: object) -> object:
    """Spreadsheets take a leading apostrophe to mean that the rest is text."""
    formula = isinstance(cell, str) and (cell.lstrip().startswith(("=", "+", "-", "@")) or cell[:1] in ("\t", "\r"))
    return f"'{cell}" if formula else cell
