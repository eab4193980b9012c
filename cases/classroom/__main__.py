"""`pmu-quality classroom` under its earlier name. `build` writes the exercises into this folder."""

import sys
from pathlib import Path

from pmu_quality.cli import main as cli


def main(arguments: list[str] | None = None) -> None:
    arguments = ["--help" if word == "-h" else word for word in (sys.argv[1:] if arguments is None else arguments)]
    if arguments == ["build"]:
        arguments = ["exercises", "--out", str(Path(__file__).parent)]
    try:
        cli.main(["classroom", *arguments])
    except SystemExit as stop:
        if stop.code:
            raise


if __name__ == "__main__":
    main()
