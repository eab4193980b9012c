"""One channel over time: as it was measured, and as the other channels predict it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pmu_quality.arrays import Complexes, Floats
from pmu_quality.recording.channel import Channel
from pmu_quality.report import style
from pmu_quality.report.blocks import Block, Chart, SideBySide, Small
from pmu_quality.report.style import numbers
from pmu_quality.wording.equipment import Equipment
from pmu_quality.wording.units import channel_unit

_MOST_POINTS = 400
_MODELS = {
    "case_": ("Modelled with the case", style.VERMILION, "dash"),
    "fitted_": ("With the corrections", style.BLUE, "solid"),
}


def over_time(number: int, equipment: Equipment, traces: pd.DataFrame, own: str, near: Sequence[str]) -> list[Block]:
    """Of the channel `own` if it has a trace, and else of the near one that the case misses by the largest share."""
    series = {name: part for name in (own, *near) if len(part := traces[traces.channel == name])}
    if not series:
        return []
    name = own if own in series else max(series, key=lambda name: _misfit(series[name]))
    trace = series[name].sort_values("time").iloc[:: -(-len(series[name]) // _MOST_POINTS)]
    channel, times = Channel.parse(name), style.stamps(trace.time.to_numpy("datetime64[ns]"))
    unit = channel_unit(channel, equipment.kv(channel.bus), equipment.network.base_mva)
    measured = style.points(
        "Measured", times, numbers(unit.per_unit * trace.magnitude, 6), {"color": style.INK, "size": 3.5}
    )
    magnitudes, angles = [], []
    for prefix, (title, colour, dash) in _MODELS.items():
        magnitude = numbers(unit.per_unit * trace[f"{prefix}magnitude"], 6)
        lead = numbers(_degrees(_phasors(trace) * _phasors(trace, prefix).conj()), 4)
        magnitudes.append(style.curve(title, times, magnitude, colour, 1.5, dash=dash) | {"hoverinfo": "x+y+name"})
        angles.append(style.curve(title, times, lead, colour, 1.5, dash=dash) | {"hoverinfo": "x+y+name"})
    quantity = "Voltage" if channel.kind == "V" else "Current"
    magnitude_spec = style.figure(
        [measured, *magnitudes], style.time_axis(), style.axis(unit.name, zeroline=False), 250
    )
    angle_spec = style.figure(angles, style.time_axis(), style.axis("Degrees", rangemode="tozero"), 250)
    charts = [
        Chart(f"magnitude-{number}", f"{quantity}, measured and modelled", magnitude_spec),
        Chart(f"angle-{number}", "Measured angle less modelled angle", angle_spec),
    ]
    return [
        SideBySide(charts),
        Small(f"This is the {equipment.channel(name)}. The other channels give the modelled values."),
    ]


def _phasors(trace: pd.DataFrame, prefix: str = "") -> Complexes:
    magnitude, degrees = (trace[prefix + part].to_numpy(float) for part in ("magnitude", "angle_deg"))
    return np.asarray(magnitude * np.exp(1j * np.deg2rad(degrees)))


def _degrees(phasors: Complexes) -> Floats:
    """Their angles about the mean one, so that a reversed channel does not flip between +180° and -180°."""
    mean = np.nansum(phasors)
    return np.asarray(np.angle(mean, deg=True) + np.angle(phasors * mean.conjugate(), deg=True))


def _misfit(trace: pd.DataFrame) -> float:
    """What the corrections remove of it, so that a channel with a misfit of its own is not chosen for that."""
    measured = _phasors(trace)
    before, after = (np.nansum(np.abs(measured - _phasors(trace, prefix))) for prefix in _MODELS)
    return float((before - after) / max(np.nansum(np.abs(measured)), 1e-12))
