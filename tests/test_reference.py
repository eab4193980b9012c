"""The site's reference is made from the docstrings, so they must cover the whole public interface."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest
import typer

import pmu_quality as pq
import pypower_pmu
from pmu_quality.cli.main import app

PUBLIC = {name: getattr(package, name) for package in (pq, pypower_pmu) for name in package.__all__}


def entries(item, section):
    """The names that a section of a Google-style docstring describes."""
    body = re.search(rf"^{section}:\n((?:(?: .*)?\n)*)", inspect.getdoc(item) + "\n", re.MULTILINE)
    return set(re.findall(r"^    \**(\w+):", body[1], re.MULTILINE)) if body else set()


def test_the_reference_has_every_public_name():
    page = (Path(__file__).parent.parent / "docs" / "reference.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"\.\. auto\w+:: \w+\.(\w+)", page)) == sorted(PUBLIC)


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if inspect.isfunction(item)])
def test_a_function_describes_its_arguments_and_errors(name):
    assert entries(PUBLIC[name], "Args") == set(inspect.signature(PUBLIC[name]).parameters)
    assert "InputError" in entries(PUBLIC[name], "Raises")


@pytest.mark.parametrize("name", [name for name, item in PUBLIC.items() if dataclasses.is_dataclass(item)])
def test_a_result_describes_its_fields(name):
    assert entries(PUBLIC[name], "Attributes") == {field.name for field in dataclasses.fields(PUBLIC[name])}


@pytest.mark.parametrize("name", ["audit", "estimate", "place", "simulate"])
def test_each_option_of_a_command_is_a_keyword_of_its_function(name):
    options = {option.name for option in typer.main.get_command(app).commands[name].params}
    keywords = set(inspect.signature(PUBLIC[name]).parameters)
    plural = {option + "s" if option + "s" in keywords else option for option in options}
    assert plural - keywords <= {"recordings", "map", "out", "format", "fail_on_findings"}
