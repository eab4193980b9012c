"""The record, kept in an output folder, of which files a command wrote there."""

import hashlib
import json
from pathlib import Path
from typing import NamedTuple

LEDGER_NAME = ".pmu-quality.json"


class Entry(NamedTuple):
    command: str
    sha256: str
    superseded: bool = False  # a later run of the command wrote no file of this name

    def describes(self, path: Path) -> bool:
        """Whether the file is still as the command wrote it."""
        return path.is_file() and not path.is_symlink() and digest(path) == self.sha256


def read_ledger(folder: Path) -> dict[str, Entry]:
    """By path within the folder. A ledger that is missing or damaged is empty, so every file counts as the user's."""
    try:
        files = json.loads((folder / LEDGER_NAME).read_bytes())["files"]
        return {name: Entry(str(its["command"]), its["sha256"], its["superseded"]) for name, its in files.items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return {}


def is_other_result(path: Path, ledger: dict[str, Entry]) -> bool:
    """Whether a command wrote this file, and it is no recording that is still current."""
    entry = ledger.get(path.name)
    if entry is None:
        return False
    return not path.name.startswith("recording") or (entry.superseded and entry.describes(path))


def write_ledger(entries: dict[str, Entry], folder: Path) -> None:
    files = {name: entry._asdict() for name, entry in sorted(entries.items())}
    (folder / LEDGER_NAME).write_bytes(json.dumps({"files": files}, indent=1).encode() + b"\n")


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
