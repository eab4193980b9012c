"""The library's jobs, on a case that carries their inputs and results."""

from collections.abc import Sequence
from copy import deepcopy
from os import PathLike
from typing import Any

import numpy as np

import pmu_quality as pq
from pmu_quality.arrays import Case
from pmu_quality.errors import InputError
from pmu_quality.jobs.inputs import RecordingInput
from pmu_quality.placement.request import REVENUE_METER
from pypower_pmu import phase_matrices, staleness
from pypower_pmu.case_files import CaseInput, loadcase

_TABLES = ("version", "baseMVA", "bus", "gen", "branch", "gencost")
_RESULTS = {"plan": "Plan", "study": "Study", "states": "States", "findings": "Findings"}


def runplace(casedata: CaseInput, **options: Any) -> Case:
    """Plan PMUs, with the options of `pmu_quality.place`. Sets "plan" and "buses" in ppc["pmu"]."""
    ppc, tables, pmu = _opened(casedata)
    if options.get("goal") != REVENUE_METER:
        staleness.drop_simulation(pmu)
    elif isinstance(pmu.get("recording"), pq.Recording) and not _any_given(options, "recording", "existing", "kv"):
        options["recording"] = pmu["recording"]
    if isinstance(options.get("recording"), str | PathLike | Sequence):
        options["recording"] = pq.read_recording(options["recording"], case=tables, map=options.pop("map", None))
    plan = pq.place(tables, **options)
    pmu |= {"plan": plan, "buses": list(plan.buses)}
    return ppc


def runsim(casedata: CaseInput, **options: Any) -> Case:
    """Simulate the stored PMUs, with the options of `pmu_quality.simulate`. Sets "recording" and "study"."""
    ppc, tables, pmu = _opened(casedata)
    staleness.drop_simulation(pmu)
    staleness.drop_results(pmu)
    if not _any_given(options, "pmus", "channels", "kv"):
        options = _stored_pmus(pmu) | {name: value for name, value in options.items() if value is not None}
    given = phase_matrices.choose(tables, pmu, options)
    study = pq.simulate(tables, lines_abc=given, **options)
    pmu |= {"study": study, "recording": study.recording}
    if study.lines_abc is not None:
        pmu["lines_abc"] = phase_matrices.with_simulated(tables, given, study.lines_abc)
    return ppc


def runse(casedata: CaseInput, recording: RecordingInput | None = None, **options: Any) -> Case:
    """Estimate the bus voltages, with the options of `pmu_quality.estimate`. Sets "states"."""
    ppc, tables, pmu = _opened(casedata)
    inputs = _take_inputs(tables, pmu, recording, options)
    pmu["states"] = pq.estimate(tables, **inputs, **options)
    return ppc


def runaudit(casedata: CaseInput, recording: RecordingInput | None = None, **options: Any) -> Case:
    """Audit the case as it is now, with the options of `pmu_quality.audit`. Sets "findings"."""
    ppc, tables, pmu = _opened(casedata)
    inputs = _take_inputs(tables, pmu, recording, options)
    pmu["findings"] = pq.audit(tables, **inputs, **options)
    return ppc


def correctcase(casedata: CaseInput) -> Case:
    """The case with the values that `runaudit` found for its wrong lines, ready for a power flow or another audit."""
    ppc, tables, pmu = _opened(casedata)
    if (findings := pmu.get("findings")) is None:
        raise InputError('the case has no ppc["pmu"]["findings"] to correct it by. Pass it through runaudit first.')
    staleness.require_same_branches(tables, pmu)
    corrected = findings.corrected(tables)
    if (matrices := phase_matrices.corrected(corrected, pmu.get("lines_abc"), findings)) is not None:
        pmu["lines_abc"] = matrices
    staleness.drop_results(pmu)
    ppc["branch"] = corrected["branch"]
    return ppc


def _opened(casedata: CaseInput) -> tuple[Case, Case, dict[str, Any]]:
    """A copy of the case, the part of it that the library reads, and its ppc["pmu"]."""
    ppc = loadcase(casedata)
    pmu = ppc.setdefault("pmu", {})
    for key, kind in _RESULTS.items():
        if pmu.get(key) is None:
            pmu.pop(key, None)
        elif not isinstance(pmu[key], getattr(pq, kind)):
            raise InputError(f'ppc["pmu"]["{key}"] is the place of the plugin\'s {kind}. Give your value another key.')
    return ppc, {key: ppc[key] for key in _TABLES if key in ppc}, pmu


def _any_given(options: dict[str, Any], *names: str) -> bool:
    return any(options.get(name) is not None for name in names)


def _stored_pmus(pmu: dict[str, Any]) -> dict[str, Any]:
    """The options of `simulate` that say what is recorded."""
    plan, buses = pmu.get("plan"), _bus_numbers(pmu.get("buses"))
    if plan is None or (buses is not None and sorted(buses) != sorted(plan.buses)):
        pmu.pop("plan", None)
        return {"pmus": buses}
    if plan.goal != REVENUE_METER:
        return {"channels": plan.channels}
    if plan.settings.get("kv") is None:
        raise InputError("the stored plan places a revenue meter, not PMUs. Give runsim pmus, channels or kv.")
    return {"kv": plan.settings["kv"], "references": plan.channels}


def _bus_numbers(buses: Any) -> list[int] | None:
    if buses is None:
        return None
    try:
        numbers = np.array(buses if isinstance(buses, str) or not np.iterable(buses) else list(buses), float).ravel()
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not (np.isfinite(numbers) & (numbers == np.floor(numbers))).all():
        raise InputError('ppc["pmu"]["buses"] must be a list of the case\'s bus numbers, such as [2, 6, 9].')
    return [int(number) for number in numbers]


def _take_inputs(
    case: Case, pmu: dict[str, Any], recording: RecordingInput | None, options: dict[str, Any]
) -> dict[str, Any]:
    """Choose the recording and the phase matrices, store them, and drop what was computed from others."""
    source = pmu.get("recording") if recording is None else recording
    if source is None:
        raise InputError(
            'the case has no ppc["pmu"]["recording"]. Pass a recording or its files as the second argument, or '
            "simulate one with runsim."
        )
    # A cluster is for archives that one process cannot hold, so those stay in their files.
    if isinstance(source, str | PathLike | Sequence) and not _any_given(options, "workers", "scheduler"):
        source = pq.read_recording(source, case=case, map=options.pop("map", None))
    if not staleness.is_simulated(pmu, source):
        staleness.drop_simulation(pmu)
    if isinstance(source, pq.Recording):
        pmu["recording"] = deepcopy(source) if source is recording else source
    elif recording is not None:
        pmu.pop("recording", None)
    matrices = phase_matrices.choose(case, pmu, options)
    staleness.rebase(case, pmu, source, matrices)
    return {"recording": source, "lines_abc": matrices}
