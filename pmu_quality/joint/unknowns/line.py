"""The r, x and b of every branch that a channel reads, and in three phases the shapes of its matrices."""

import numpy as np

from pmu_quality.arrays import Complexes, Floats, Ints
from pmu_quality.findings import WRONG
from pmu_quality.joint.priors import GROSS, Faults, Member, Prior, Spread
from pmu_quality.joint.sheet import FREE, Estimates, Limits, Sheet
from pmu_quality.joint.unknowns.base import OperatingPoints, Slopes, Steady, terminal_slopes
from pmu_quality.network.line_model import QUANTITIES, SHAPES, LineEstimates
from pmu_quality.network.model import Network
from pmu_quality.verdicts.branches import branch_title, judge_branches

SIZES = (Spread("r", 0.1), Spread("x", 0.04), Spread("b", 0.06))
_GIVEN = Spread("given phase matrices", 0.04)
ASSUMED = (Spread("assumed zero sequence", 1.0), Spread("assumed transposition", 0.06))
_FAULT = 0.25


class Lines(Steady):
    name = "branch"

    @property
    def nodes(self) -> Ints:
        return self.metered.branch_nodes(self.metered.lines.rows)

    @property
    def width(self) -> int:
        return self.metered.lines.width

    def prior(self, limits: Limits) -> Prior:
        lines = self.metered.lines
        spread_of = np.tile(np.arange(lines.width), (len(lines.rows), 1))
        if lines.phases == 3:
            assumed = np.tile(np.repeat([4, 5], [1, len(SHAPES) - 1]), 3)
            spread_of[:, 3:] = np.where(lines.network.has_phase_data[lines.rows, None], 3, assumed)
        return Prior(self._faults(), spreads=(*SIZES, _GIVEN, *ASSUMED), spread_of=spread_of)

    def applied_to(self, network: Network, values: Floats) -> Network:
        return self.metered.lines.network_at(values, network)

    def slopes(self, values: Floats, columns: OperatingPoints, readings: Complexes) -> Slopes:
        lines = self.metered.lines
        currents = lines.current_derivatives(values, columns.network.tap[lines.rows], columns.end_voltages(lines.rows))
        return terminal_slopes(self.metered, lines.rows, columns.gains, currents)

    def title(self, number: int) -> str:
        return branch_title(self.metered.network, self.metered.lines.rows[number])

    def matters(self, number: int, values: Floats, limits: Limits) -> bool:
        return bool(np.abs(np.expm1(values[:3])).max() > limits.tolerance)

    def report(self, estimates: Estimates, sheet: Sheet) -> None:
        lines, start = self.metered.lines, estimates.linearized_at

        def values(mean: Floats, covariance: Floats) -> LineEstimates:
            return lines.estimates(start, mean - start, covariance)

        # Each line is reported as if it alone were free, so its estimate is not drawn toward the case under audit.
        found = values(*estimates.freed(np.diag(FREE**2 * (np.arange(lines.width) < 3))))
        expected = values(estimates.mean, estimates.covariance())
        rivals = {int(lines.rows[number]): names for number, names in estimates.rivals.items()}
        judged = judge_branches(lines, found, expected, self.metered.metering, estimates.limits.tolerance, rivals)
        sheet.branches = judged
        sheet.branch_findings += judged.transformer_findings(lines.network)
        sheet.findings |= {Member(self.name, n) for n, row in enumerate(lines.rows) if judged.status[row] == WRONG}
        sheet.settings["line_spread"] = dict(zip(QUANTITIES, map(estimates.spread, SIZES), strict=True))

    def _faults(self) -> Faults:
        lines = self.metered.lines
        size = np.arange(lines.width) < 3
        alone = [np.diag(1.0 * (size & (lines.quantity == quantity))) for quantity in range(3)]
        wrong_length = np.outer(size, size).astype(float)
        faults = [(0.002, alone[0]), (0.004, alone[1]), (0.002, alone[2]), (0.002, sum(alone)), (0.002, wrong_length)]
        if lines.phases == 3:
            faults += [(0.002, np.diag(1.0 * (lines.quantity == quantity))) for quantity in range(3)]
            faults.append((0.001, np.eye(lines.width)))
        moderate = [(chance, _FAULT**2 * np.asarray(shape)) for chance, shape in faults]
        gross = [(2e-4, GROSS**2 * shape) for shape in (*alone, wrong_length, np.diag(1.0 * size))]
        return Faults.of(*moderate, *gross)
