"""The table in ppc["pmu"]["lines_abc"], kept in step with the case's branches.

Each stored row remembers the case's r, x and b at the time, so that a later edit of the case shows and wins.
"""

from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

import pmu_quality as pq
from pmu_quality.arrays import Case
from pmu_quality.errors import InputError
from pmu_quality.findings import WRONG
from pmu_quality.formats.tables import read_lines_abc
from pmu_quality.network.model import BRANCH_KEYS, Network
from pmu_quality.network.phase_table import VALUE_COLUMNS, phase_table, with_phase_table

_CASE_COLUMNS = ["r_case", "x_case", "b_case"]
_SIMULATED = "simulated"  # runsim made the row up, so it goes when the simulation goes


def choose(case: Case, pmu: dict[str, Any], options: dict[str, Any]) -> pd.DataFrame | None:
    """The matrices for a run, which become the stored ones. A `lines_abc` option is used up, and comes first."""
    is_given = "lines_abc" in options
    source = options.pop("lines_abc") if is_given else pmu.get("lines_abc")
    pmu.pop("lines_abc", None)
    if source is None:
        return None
    network, name = Network.from_case(case), "lines_abc" if is_given else 'ppc["pmu"]["lines_abc"]'
    if isinstance(source, str | PathLike):
        source, name = read_lines_abc(source), str(source)
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"{name} is a {type(source).__name__}. Give a DataFrame like lines_abc.csv, or that file.")
    if is_given and not set(_CASE_COLUMNS) <= set(source):
        with_phase_table(network, source, name)  # for its checks
        table = source
    else:
        table = _following_edits(network, source, name)
    pmu["lines_abc"] = table = _stamped(network, table)
    return table


def with_simulated(case: Case, given: pd.DataFrame | None, of_study: pd.DataFrame) -> pd.DataFrame:
    """The study's matrices to store, with a mark on those that were not given."""
    network = Network.from_case(case)
    given_rows = network.rows_of(of_study[:0] if given is None else given)
    made_up = of_study[~np.isin(network.rows_of(of_study), given_rows)].assign(**{_SIMULATED: True})
    if given is None:
        return _stamped(network, made_up)
    both = pd.concat([given.assign(**{_SIMULATED: False}), made_up], ignore_index=True)
    return _stamped(network, both)


def drop_simulated(pmu: dict[str, Any]) -> None:
    table = pmu.get("lines_abc")
    if isinstance(table, pd.DataFrame) and _SIMULATED in table:
        pmu["lines_abc"] = table[~table[_SIMULATED].eq(True)].drop(columns=_SIMULATED).reset_index(drop=True)
        if pmu["lines_abc"].empty:
            del pmu["lines_abc"]


def corrected(case: Case, stored: object, findings: pq.Findings) -> pd.DataFrame | None:
    """The stored table with the wrong lines' estimated matrices, for the corrected case. None if nothing changes."""
    if findings.lines_abc is None:
        return None
    network = Network.from_case(case)
    wrong = network.rows_of(findings.lines[findings.lines.status == WRONG])
    if not wrong.size:
        return None
    found = findings.lines_abc[np.isin(network.rows_of(findings.lines_abc), wrong)][BRANCH_KEYS + VALUE_COLUMNS]
    found = _stamped(network, found)
    if not isinstance(stored, pd.DataFrame):
        return found
    old, new = (table.set_axis(network.rows_of(table)) for table in (stored, found))
    table = pd.concat([old, new[~new.index.isin(old.index)]])
    table.loc[new.index, VALUE_COLUMNS + _CASE_COLUMNS] = new[VALUE_COLUMNS + _CASE_COLUMNS]
    return table.reset_index(drop=True)


def _following_edits(network: Network, table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Each of R, X and B keeps its shape, and takes the size that the case now gives it."""
    is_stamped = set(BRANCH_KEYS + _CASE_COLUMNS) <= set(table)
    if is_stamped:
        table = table[(network.rows_of(table) >= 0) | table[_CASE_COLUMNS].isna().any(axis=1)]  # less removed branches
    phased, rows = with_phase_table(network, table, name), network.rows_of(table)
    # A table that the user stored has no record of the case, so any difference from the case may be an edit.
    before = table[_CASE_COLUMNS].to_numpy(float) if is_stamped else phased.rxb[rows]
    edited = ~np.isclose(network.rxb[rows], before, rtol=1e-12, atol=0)
    phased = phased.with_values(rows, np.where(edited, network.rxb[rows], phased.rxb[rows]))
    scaled = phase_table(phased, rows, phased.phase_impedance[rows], phased.phase_charging[rows])
    return table.assign(**{column: scaled[column].to_numpy() for column in VALUE_COLUMNS})


def _stamped(network: Network, table: pd.DataFrame) -> pd.DataFrame:
    values = network.rxb[network.rows_of(table)]
    return table.assign(**dict(zip(_CASE_COLUMNS, values.T, strict=True))).reset_index(drop=True)
