"""The question sheet and the notebooks of an exercise, made from its one source: solution.md.

There, "## " starts a question and "### Answer" its answer. A result in an answer is bold, and is followed by the
expression that computes it in a comment, as in **0.83**<!-- unbalance.max() -->.
"""

import json
import re
from pathlib import Path
from typing import NamedTuple

EXERCISES = sorted(path.parent for path in Path(__file__).parent.glob("*/solution.md"))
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


def generated_files(exercise: Path) -> dict[Path, str]:
    source = (exercise / "solution.md").read_text(encoding="utf-8")
    return {
        exercise / "questions.md": _ANSWER.sub("", source).rstrip() + "\n",
        exercise / "exercise.ipynb": _notebook(_ANSWER.sub(_ROOM_TO_ANSWER, source)),
        exercise / "solution.ipynb": _notebook(CLAIM.sub(r"**\1**", source)),
    }


def _notebook(text: str) -> str:
    cells = [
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
