"""Records what the installed release promises: `python tests/release/record.py FOLDER`.

Run it once at each release, into a new folder. A recorded folder is never changed.
"""

import contextlib
import dataclasses
import inspect
import json
import sys
from pathlib import Path

import typer

import pmu_quality as pq
import pypower_pmu
from pmu_quality.cli.main import app, main

FAULTS = "--wrong-line 5-6:x=1.2 --wrong-channel V:4:pos:ratio=1.05 --spikes 1"
# Each writes into the folder of its key.
COMMANDS = {
    "plan": "place case9 --goal distinguish",
    "study": f"simulate case9 --pmus plan/pmus.csv --frames 40 {FAULTS}",
    "phases": "simulate case9 --pmus 4,5 --phases 3 --untransposed 1 --frames 3",
    "seen": "inspect study/recording.csv.gz --case study/case.m",
    "found": "audit study/case.m study/recording.csv.gz --window 1h",
    "states": "estimate study/case.m study/recording.csv.gz",
    "converted": "convert study/case.m study/recording.csv.gz --corrections found/channels.csv --format parquet",
}


def interface():
    """Each public name with its arguments and fields, and each command with its options."""
    names = {}
    for package in (pq, pypower_pmu):
        for name in package.__all__:
            item, entry = getattr(package, name), {"positional": [], "keywords": [], "members": []}
            if inspect.isfunction(item) or dataclasses.is_dataclass(item):
                for one in inspect.signature(item).parameters.values():
                    entry["positional" if one.kind is one.POSITIONAL_OR_KEYWORD else "keywords"].append(one.name)
            if dataclasses.is_dataclass(item):
                entry["members"] = [member for member in dir(item) if not member.startswith("_")]
            names[f"{package.__name__}.{name}"] = entry
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for one in command.params for flag in (*one.opts, *one.secondary_opts) if flag.startswith("-")]
        arguments = [one.name for one in command.params if one.param_type_name == "argument"]
        names[name] = {"positional": arguments, "keywords": flags, "members": []}
    return names


def record(folder):
    folder.mkdir(exist_ok=True)
    with contextlib.chdir(folder):
        lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in interface().items()]
        Path("interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
        for page in ("api.md", "plugin.md"):
            Path(f"{page}.txt").write_bytes((Path(pq.__file__).parent.parent / "docs" / page).read_bytes())
        for out, line in COMMANDS.items():
            with contextlib.suppress(SystemExit):
                main([*line.split(), "--out", out])
            Path(out, "report.html").unlink(missing_ok=True)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
