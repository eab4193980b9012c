"""Jinja2, set to escape everything."""

from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined

from pmu_quality.report.tables import WORST_FIRST


def asset(name: str) -> str:
    return (files("pmu_quality.report") / "templates" / name).read_text("utf-8")


def rendered(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FunctionLoader(asset), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals["worst_first"] = WORST_FIRST
    return environment
