"""The teacher's commands: python -m cases.classroom mystery | mark | build"""

import argparse
from pathlib import Path

import pmu_quality as pq
from cases.classroom import mystery, sheets
from pmu_quality.formats.output import staged_folder, write_table
from pmu_quality.prose import counted


def _mystery(options: argparse.Namespace) -> None:
    students = mystery.read_roster(options.roster)
    mystery.write_mysteries(pq.read_case(options.case), students, options.seed, options.level, options.out)
    print(f"Wrote {counted(len(students), 'study', 'studies')}. Hand out the folders in {options.out / 'students'}.")
    print(f"Keep {options.out / 'answers'} and the seed to yourself.")


def _mark(options: argparse.Namespace) -> None:
    marks = mystery.mark_class(options.answers, options.handed_in)
    with staged_folder(options.out) as stage:
        write_table(marks, stage / "marks.csv")
    print(marks.drop(columns="remarks").astype(object).fillna("-").to_string(index=False))
    print(f"The marks and their reasons are in {options.out / 'marks.csv'}.")


def _build(_: argparse.Namespace) -> None:
    for exercise in sheets.EXERCISES:
        for path, text in sheets.generated_files(exercise).items():
            path.write_text(text, encoding="utf-8", newline="\n")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m cases.classroom")
    commands = parser.add_subparsers(required=True)

    command = commands.add_parser("mystery", help="give every student a different study")
    command.add_argument("roster", type=Path, help="a text file with one student on each line")
    command.add_argument("--seed", required=True, help="any text; whoever knows it can rebuild the answers")
    command.add_argument("--level", choices=list(mystery.LEVELS), default="exact", help="of the instruments")
    command.add_argument("--case", default="case14", help="a file or a name (default: case14)")
    command.add_argument("--out", type=Path, default=Path("pmu-quality-mystery"))
    command.set_defaults(run=_mystery)

    command = commands.add_parser("mark", help="mark the answers that were handed in")
    command.add_argument("answers", type=Path, help="the answers folder that `mystery` wrote")
    command.add_argument("handed_in", type=Path, help="a folder with STUDENT.csv or STUDENT/answer.csv")
    command.add_argument("--out", type=Path, default=Path("pmu-quality-marks"))
    command.set_defaults(run=_mark)

    command = commands.add_parser("build", help="make the question sheets and notebooks from the solutions")
    command.set_defaults(run=_build)

    options = parser.parse_args(arguments)
    try:
        options.run(options)
    except (pq.PmuQualityError, OSError) as error:
        parser.exit(2, f"Error: {error}\n")


if __name__ == "__main__":
    main()
