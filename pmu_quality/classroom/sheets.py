"""The question sheet and the notebooks of an exercise, made from its one source in `exercises`.

There, "## " starts a question and "### Answer" its answer. A result in an answer is bold, and is followed by the
expression that computes it in a comment, as in **0.83**<!-- unbalance.max() -->.
"""

import json
import re
from pathlib import Path
from typing import NamedTuple

from pmu_quality.formats.output import staged_folder

EXERCISES = sorted(Path(__file__).with_name("exercises").glob("*.md"))
CLAIM = re.compile(r"\*\*([^*]+)\*\*(?:<!-- (.+?) -->)?")
_CODE = re.compile(r"^```python\n(.*?)^```\n", re.MULTILINE | re.DOTALL)
_ANSWER = re.compile(r"^### Answer\n.*?(?=^## |\Z)", re.MULTILINE | re.DOTALL)
_ROOM_TO_ANSWER = "```python\n# Your code\n```\n\n*Your answer:*\n\n"


class Cell(NamedTuple):
    kind: str  # "markdown" or "code"
    text: str


def cells_of(text: str) -> list[Cell]:
    cells = []
    for place, piece in enumerate(_CODE.split(text)):
        if place % 2:
            cells.append(Cell("code", piece.strip()))
        else:
            cells += [Cell("markdown", part.strip()) for part in re.split(r"(?m)^(?=## )", piece) if part.strip()]
    return cells


def write_exercises(out: Path, with_solutions: bool) -> None:
    """A folder for each exercise."""
    solutions = [f"{exercise.stem}/{name}" for exercise in EXERCISES for name in ("solution.md", "solution.ipynb")]
    with staged_folder(out, stale=solutions, command="exercises") as stage:
        for exercise in EXERCISES:
            source = exercise.read_text(encoding="utf-8")
            files = {
                "questions.md": _ANSWER.sub("", source).rstrip() + "\n",
                "exercise.ipynb": _notebook(_ANSWER.sub(_ROOM_TO_ANSWER, source)),
            }
            if with_solutions:
                solution = CLAIM.sub(r"**\1**", source)
                files |= {"solution.md": solution, "solution.ipynb": _notebook(solution)}
            (stage / exercise.stem).mkdir()
            for name, text in files.items():
                (stage / exercise.stem / name).write_text(text, encoding="utf-8", newline="\n")


def _notebook(text: str) -> str:
    cells: list[dict[str, object]] = [
        {"cell_type": kind, "id": f"cell-{place}", "metadata": {}, "source": source.splitlines(keepends=True)}
        | ({"execution_count": None, "outputs": []} if kind == "code" else {})
        for place, (kind, source) in enumerate(cells_of(text))
    ]
    metadata = {
        "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
        "language_info": {"name": "python"},
    }
    notebook = {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(notebook, indent=1, ensure_ascii=False, sort_keys=True) + "\n"
