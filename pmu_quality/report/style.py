"""What all charts share. Colours are Okabe and Ito's, and each has a shape or a dash beside it."""

import html
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmu_quality.arrays import Times
from pmu_quality.report.blocks import Spec

VERMILION, ORANGE, BLUE, SKY = "#c8440a", "#e69f00", "#0072b2", "#7fb2d6"
GREEN, PURPLE = "#009e73", "#b8619a"
INK, GREY, PALE, GRID = "#1c2733", "#6b7785", "#b4bcc6", "#e8ecf0"
FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, 'Liberation Sans', Arial, sans-serif"
MOST_POINTS = 3000  # in one trace; a browser slows down beyond that


def label(*lines: object) -> str:
    """Plotly reads some HTML in its labels, and mathematics between dollar signs. This keeps them text."""
    wrapped = (part for line in lines for part in textwrap.wrap(str(line), 56, max_lines=6, placeholder=" …"))
    return "<br>".join(html.escape(part, quote=False).replace("$", "&#36;") for part in wrapped)


def numbers(values: ArrayLike, digits: int = 5) -> list[float | None]:
    """For JSON: short, and None where there is no finite number."""
    return [float(f"{v:.{digits}g}") if math.isfinite(v) else None for v in np.asarray(values, float).ravel().tolist()]


def stamps(times: Times) -> list[str]:
    return list(np.datetime_as_string(times, "ms").tolist())


def marker(symbol: str, colour: str, size: float, outline: str = "white") -> Spec:
    line = {"color": colour if symbol.endswith("open") else outline, "width": 1.5 if symbol.endswith("open") else 0.8}
    return {"symbol": symbol, "color": colour, "size": size, "line": line}


def points(name: str, x: Sequence[Any], y: Sequence[Any], style: Spec, hover: Iterable[str] | None = None) -> Spec:
    """`hover` holds labels that `label` has made."""
    tips = {"hoverinfo": "x+y+name"} if hover is None else {"hoverinfo": "text", "hovertext": list(hover)}
    return {"type": "scatter", "mode": "markers", "name": name, "x": x, "y": y, "marker": style} | tips


def curve(name: str, x: Sequence[Any], y: Sequence[Any], colour: str, width: float = 2, **line: str) -> Spec:
    """A curve without a name stays out of the legend."""
    shown = {"name": name, "showlegend": bool(name), "hoverinfo": "skip"}
    return {
        "type": "scatter",
        "mode": "lines",
        "x": x,
        "y": y,
        "line": {"color": colour, "width": width} | line,
    } | shown


def axis(title: str = "", **more: Any) -> Spec:
    plain = {"gridcolor": GRID, "zerolinecolor": PALE, "linecolor": PALE, "automargin": True, "exponentformat": "none"}
    return plain | {"title": {"text": title, "standoff": 8}} | more


def time_axis(title: str = "Time, UTC", **more: Any) -> Spec:
    return axis(title, type="date", nticks=5, tickangle=0) | more


def figure(traces: Iterable[Spec], x_axis: Spec, y_axis: Spec, height: int = 320, **more: Any) -> Spec:
    layout = {
        "height": height,
        "margin": {"l": 8, "r": 12, "t": 8, "b": 8},
        "font": {"family": FONT, "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "bordercolor": GREY, "font": {"color": INK}, "align": "left"},
        "showlegend": True,
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.01,
            "yanchor": "bottom",
            "traceorder": "normal",
            "font": {"size": 11},
        },
        "xaxis": x_axis,
        "yaxis": y_axis,
    }
    return {"data": [trace for trace in traces if len(trace["x"])], "layout": layout | more}


def name_axis(names: Sequence[str]) -> Spec:
    """Names down the left side, for values at y = 0, 1, ...; as categories Plotly would read 10-11 as a date."""
    ticks: Spec = {"tickvals": list(range(len(names))), "ticktext": [f"{label(name)} " for name in names]}
    return axis(range=[len(names) - 0.5, -0.5], zeroline=False, fixedrange=True, **ticks)
