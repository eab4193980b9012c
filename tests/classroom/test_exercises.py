"""Every notebook runs, and every result that a solution states is what its code computes."""

import json
import os
import re
import sys
from numbers import Integral

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

from cases.classroom.sheets import CLAIM, EXERCISES, cells_of, generated_files

each_exercise = pytest.mark.parametrize("exercise", EXERCISES, ids=lambda path: path.name)


def holds(stated, value):
    """A condition must be true, text and counts must be equal, and other numbers right to the last digit, ±1."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str):
        return stated == value
    if not re.fullmatch(r"-?[\d,]+(\.\d+)?", stated):
        return False
    last_digit = 0 if isinstance(value, Integral) else 10.0 ** -len(stated.partition(".")[2])
    return abs(float(stated.replace(",", "")) - value) <= last_digit


@pytest.mark.parametrize(
    ("stated", "right", "wrong"),
    [("0.83", 0.834, 0.845), ("5", 5, 6), ("1,200", 1200.4, np.nan), ("2-3", "2-3", "2-4"), ("agree", np.True_, False)],
)
def test_a_false_claim_is_noticed(stated, right, wrong):
    assert holds(stated, right) and not holds(stated, wrong)


def test_there_are_six():
    assert [exercise.name[0] for exercise in EXERCISES] == list("123456")


@each_exercise
def test_the_solution_states_what_it_computes(exercise):
    names, claims, false = {}, 0, []
    for kind, text in cells_of((exercise / "solution.md").read_text(encoding="utf-8")):
        if kind == "code":
            exec(text, names)
            continue
        for stated, expression in CLAIM.findall(text):
            assert expression, f"nothing checks **{stated}**"
            claims += 1
            if not holds(stated, value := eval(expression, names)):
                false.append(f"{expression} is {value}, not {stated}")
    assert claims >= 10
    assert not false, "\n".join(false)


@each_exercise
def test_the_sheet_and_notebooks_follow_the_solution(exercise):
    for path, text in generated_files(exercise).items():
        assert path.read_text(encoding="utf-8") == text, "run python -m cases.classroom build"
        if path.suffix == ".ipynb":
            nbformat.validate(nbformat.reads(text, 4))
        if path.stem != "solution":
            assert "### Answer" not in text and "**" not in re.sub(r"[\w)] ?\*\* ?[\w(]|[ (]\*\*[a-z(]", "", text)


@each_exercise
def test_the_students_notebook_runs_without_the_answers(exercise):
    names = {}
    for cell in nbformat.read(exercise / "exercise.ipynb", 4).cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    assert names["case"]["baseMVA"] == 100


def test_a_solution_runs_in_a_real_kernel(tmp_path, monkeypatch):
    """The kernel is this Python, whichever others are installed, and it starts outside the checkout."""
    kernel = tmp_path / "kernels" / "python3" / "kernel.json"
    kernel.parent.mkdir(parents=True)
    start = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    kernel.write_text(json.dumps({"argv": start, "display_name": "Python 3", "language": "python"}))
    for variable in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(variable, os.fspath(tmp_path))
    notebook = nbformat.read(EXERCISES[-1] / "solution.ipynb", 4)
    NotebookClient(notebook, startup_timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("application/vnd.plotly.v1+json" in output.get("data", {}) for output in outputs)
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
