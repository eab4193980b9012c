"""The log ratio and the shift of every transformer that a channel reads."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pmu_quality.arrays import Complexes, Floats, Ints
from pmu_quality.findings import SUSPECT, WRONG
from pmu_quality.joint.priors import Faults, Member, Prior
from pmu_quality.joint.sheet import Estimates, Limits, Sheet
from pmu_quality.joint.unknowns.base import OperatingPoints, Slopes, Steady, terminal_slopes
from pmu_quality.network.admittance import branch_matrices, two_ports
from pmu_quality.network.line_model import port_currents
from pmu_quality.network.model import Network
from pmu_quality.verdicts.branches import branch_title, rival_note
from pmu_quality.verdicts.rule import beyond_doubt

LEAST_TAP_CHANGE = 0.002  # a third of the usual step
_DIFFERENCE = 1e-5


def transformer_ports(network: Network, rows: Ints, phases: int, change: complex = 0) -> Complexes:
    """[transformer, end, end, phase, phase] admittances, with the log of each tap changed by this much."""
    impedance, charging = (matrix[rows] for matrix in branch_matrices(network, phases))
    taps = network.tap[rows] * np.exp(change)
    return two_ports(np.linalg.inv(impedance), charging, taps, network.zero_sequence_ends[rows])


class Taps(Steady):
    name = "tap"

    @cached_property
    def rows(self) -> Ints:
        return self.metered.transformers

    @property
    def nodes(self) -> Ints:
        return self.metered.branch_nodes(self.rows)

    @property
    def width(self) -> int:
        return 2

    def prior(self, limits: Limits) -> Prior:
        return Prior(Faults.of((0.02, np.diag([0.05**2, 0])), (0.002, np.diag([0.05**2, 0.3**2]))))

    def applied_to(self, network: Network, values: Floats) -> Network:
        tap = network.tap.copy()
        tap[self.rows] *= np.exp(values @ [1, 1j])
        return replace(network, tap=tap)

    def slopes(self, values: Floats, columns: OperatingPoints, readings: Complexes) -> Slopes:
        """By central differences, so that the π model stays written once."""

        def ports(change: complex) -> Complexes:
            return transformer_ports(columns.network, self.rows, self.metered.phases, change)

        slopes = [(ports(step) - ports(-step)) / (2 * _DIFFERENCE) for step in (_DIFFERENCE, 1j * _DIFFERENCE)]
        currents = port_currents(np.stack(slopes, axis=1), columns.end_voltages(self.rows))
        return terminal_slopes(self.metered, self.rows, columns.gains, currents)

    def title(self, number: int) -> str:
        return f"the tap of {branch_title(self.metered.network, self.rows[number])}"

    def matters(self, number: int, values: Floats, limits: Limits) -> bool:
        return bool(np.abs(values).max() > LEAST_TAP_CHANGE)

    def report(self, estimates: Estimates, sheet: Sheet) -> None:
        for number in sorted({*np.flatnonzero(estimates.at_fault).tolist(), *estimates.rivals}):
            row, change, deviation = int(self.rows[number]), estimates.mean[number], estimates.deviations[number]
            case = self.metered.network.tap[row]
            ratio, shift = abs(case) * np.exp(change[0]), np.angle(case) + change[1]
            texts = [
                f"the tap is {ratio:.4f} ± {ratio * deviation[0]:.4f} against {abs(case):.4f} in the case",
                f"the shift is {np.rad2deg(shift):.2f}° ± {np.rad2deg(deviation[1]):.1g} "
                f"against {np.angle(case, deg=True):.2f}° in the case",
            ]
            differs = np.abs(change) > np.maximum(beyond_doubt(estimates.mean.size) * deviation, LEAST_TAP_CHANGE)
            parts = [text for text, shown in zip(texts, differs, strict=True) if shown]
            if parts:
                sheet.taps[row] = float(ratio)
                sheet.findings.add(Member(self.name, number))
            if number in estimates.rivals:
                note = "; ".join([*parts, rival_note(estimates.rivals[number])])
                sheet.branch_findings.append((row, SUSPECT, "tap", note))
            elif parts:
                sheet.branch_findings.append((row, WRONG, "tap", "; ".join(parts)))
