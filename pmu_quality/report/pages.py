"""The report as a file, and its figures as Plotly objects."""

import base64
import hashlib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from pmu_quality.arrays import Case, FilePath
from pmu_quality.errors import InputError
from pmu_quality.findings import Findings
from pmu_quality.formats.output import staged_folder
from pmu_quality.placement.plan import Plan
from pmu_quality.report.audit.page import audit_page
from pmu_quality.report.blocks import Page
from pmu_quality.report.plan.page import plan_page
from pmu_quality.report.style import label
from pmu_quality.report.templating import asset, rendered


def write_report(
    case: Case, result: Findings | Plan, path: FilePath, *, inputs: Mapping[str, str] | None = None
) -> None:
    """Write the report of an audit or a placement of this case: one HTML file that opens offline.

    `inputs` is listed in the report as it is, such as {"Case": "winter.m"}; the name of the case goes into the title.
    """
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Name the file to write, such as {Path(path) / 'report.html'}.")
    page = _page(case, result, {str(name): str(text) for name, text in (inputs or {}).items()})
    scripts = [(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"), asset("page.js")]
    digests = [base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts]
    specs = {chart.key: chart.spec for chart in page.charts}
    text = rendered("page.html", page=page, specs=specs, scripts=scripts, digests=digests, css=asset("page.css"))
    with staged_folder(Path(path).parent) as stage:
        (stage / Path(path).name).write_bytes(text.encode(errors="replace"))  # a file's name need not be Unicode


def figures(case: Case, result: Findings | Plan) -> dict[str, Any]:
    """The figures of the report as `plotly.graph_objects.Figure`, by name. docs/report.md lists the names."""
    from plotly.graph_objects import Figure

    made = {}
    for chart in _page(case, result, {}).charts:
        layout = chart.spec["layout"]
        title = {"text": label(chart.title), "x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 12}}
        room = {"height": layout["height"] + 80, "margin": layout["margin"] | {"t": 90}}
        made[chart.key] = Figure(chart.spec["data"], layout | room | {"title": title, "template": "none"})
    return made


def _page(case: Case, result: Findings | Plan, inputs: Mapping[str, str]) -> Page:
    with threadpool_limits(1):  # the layout's dense blocks are small
        if isinstance(result, Findings):
            return audit_page(case, result, inputs)
        if isinstance(result, Plan):
            return plan_page(case, result, inputs)
    raise InputError(f"a {type(result).__name__} has no report. Give the case, then what audit or place returned.")
