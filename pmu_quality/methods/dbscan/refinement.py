"""Which biases are real: the sparsest set that fits the exact model, and what instruments in class leave in doubt."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations, compress

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats
from pmu_quality.methods.dbscan.exact_model import (
    ANGLES,
    LINE,
    OFFSETS,
    PARAMETERS,
    RATIOS,
    ExactModel,
    Quadratic,
    converge,
    fit_all,
)
from pmu_quality.methods.line_ends.lines import MeteredLine
from pmu_quality.methods.line_ends.plane import UnverifiableError
from pmu_quality.methods.line_ends.verdicts import misfit_limit
from pmu_quality.verdicts.rule import Rule, parameter_sizes

_FREE = 2.0  # a prior this wide, in p.u., radians or a parameter's own size, decides nothing
_USUAL_DRIFT = np.array([0.04, 0.02, 0.02])  # of r, x and b, in a line that is not wrong
_CLEARLY_BETTER = 6.0  # chi-square
_MOST_BIASES, _MOST_GROSS_ERRORS = 3, 2
_BIASES = 8
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Explanation:
    point: Floats  # the fifteen parameters of the exact model
    deviations: Floats
    line: Floats  # (r, x, b) with the same instrument errors freed, and no prior on the line
    line_deviations: Floats


@dataclass(frozen=True, eq=False)
class Refinement:
    """`explanations` allow every instrument its class: the best, then those that fit about as well."""

    explanations: list[Explanation]
    sparse: list[Floats]  # likewise the parameters with few biases and otherwise exact instruments, where that fits


def refine(line: MeteredLine, phasors: Complexes, proposals: Iterable[Bools], rule: Rule) -> Refinement:
    """`proposals` are the sets of the seven biases that the clusters left as outliers."""
    centre = np.append(line.case, np.zeros(PARAMETERS - 3))
    margins = np.array([abs(line.case[1]), 0, 0.05])  # the case may give r or b as zero
    free = _FREE * np.append(parameter_sizes(line.case) + margins, np.ones(PARAMETERS - 3))
    in_class = np.zeros(PARAMETERS)
    in_class[RATIOS], in_class[ANGLES] = np.transpose([sensor.spread for sensor in line.sensors])
    # The class does not rule out a small offset.
    in_class[OFFSETS] = in_class[RATIOS] * np.abs(phasors).mean(axis=0) / 2
    model, start = _first_fit(ExactModel(phasors, line.noise).floored(), centre, free)
    search = _SubsetSearch(model, centre, free, np.log(4 * len(phasors)) + 2 * np.log(_BIASES), rule)

    proposed = [tuple((3 + np.flatnonzero(outliers)).tolist()) for outliers in proposals]
    biases = _subsets(range(OFFSETS.start, ANGLES.stop), _MOST_BIASES) + proposed
    sparse = search.best(start, biases, np.zeros(PARAMETERS))
    gross = _subsets(range(3, PARAMETERS), _MOST_GROSS_ERRORS)
    if sparse:
        gross.append(tuple((3 + np.flatnonzero(sparse[0].point[3:])).tolist()))
    in_class[LINE] = _USUAL_DRIFT * parameter_sizes(line.case)
    # A fault that someone will be sent to mend must earn more than BIC asks: it must be beyond doubt.
    search = replace(search, penalty=max(search.penalty, misfit_limit(rule, 1)))
    if not (explanations := search.best(start, gross, in_class)):
        raise UnverifiableError(
            "no line and no few instrument errors fit its phasors. Check their map entries, or use --method joint"
        )
    # With errors on every instrument a sparse set can fit by chance, at values that the full model excludes.
    best = explanations[0]
    agree = [(np.abs(one.line - best.line) <= rule.threshold * best.line_deviations).all() for one in sparse]
    kept = compress(sparse, agree) if any(agree[:1]) else ()
    return Refinement(explanations, [np.append(one.line, one.point[3:]) for one in kept])


def _first_fit(model: ExactModel, centre: Floats, free: Floats) -> tuple[ExactModel, Floats]:
    """Every parameter loose, from the best of the wirings with at most one instrument reversed. It shows the noise."""
    wirings = centre + np.pi * np.vstack([np.zeros(PARAMETERS), np.eye(PARAMETERS)[ANGLES]])
    start = min(wirings, key=lambda wiring: model.expand(wiring).misfit)
    loose = np.append(free[LINE], np.full(PARAMETERS - 3, 0.02))
    point = start
    for _ in range(2):
        point = converge(model, point, start, loose).point
        model = model.with_noise_seen_at(point)
    return model, point


@dataclass(frozen=True, eq=False)
class _SubsetSearch:
    model: ExactModel
    centre: Floats
    free: Floats
    penalty: float  # for each freed parameter, as in the extended Bayesian information criterion
    rule: Rule

    def best(self, start: Floats, sets: list[tuple[int, ...]], spread: Floats) -> list[Explanation]:
        """Free each set, with and without the line, and hold the rest to `spread`. Empty if the best does not fit."""
        freed = np.zeros((2, len(sets), PARAMETERS), bool)
        freed[1, :, LINE] = True
        for index, members in enumerate(sets):
            freed[:, index, list(members)] = True
        freed = np.unique(freed.reshape(-1, PARAMETERS), axis=0)
        spreads, faults = np.where(freed, self.free, spread), freed[:, 2:].sum(axis=1)  # the line counts as one

        quadratic, chosen = self.model.expand(start), -1
        for attempt in range(_ROUNDS + 1):
            fits = fit_all(quadratic, self.centre, spreads)
            costs = fits.misfits + self.penalty * faults
            if costs.argmin() == chosen or attempt == _ROUNDS:
                break
            chosen = int(costs.argmin())
            quadratic = converge(self.model, fits.points[chosen], self.centre, spreads[chosen])
        order = np.argsort(costs)
        if not self._fits(quadratic, fits.misfits[order[0]], int(freed[order[0]].sum())):
            return []
        rivals = order[costs[order] <= costs.min() + _CLEARLY_BETTER]
        loose = fit_all(quadratic, self.centre, np.where(np.arange(PARAMETERS) < 3, self.free, spreads[rivals]))
        parts = (fits.points[rivals], fits.deviations[rivals], loose.points[:, LINE], loose.deviations[:, LINE])
        return [Explanation(*fit) for fit in zip(*parts, strict=True)]

    def _fits(self, quadratic: Quadratic, misfit: float, freed: int) -> bool:
        """The misfit test: against the fit in which every parameter is free, and against the noise itself."""
        saturated = fit_all(quadratic, quadratic.point, self.free[None] / 20).misfits[0]
        values = 4 * len(self.model.phasors)
        return bool(misfit - saturated < misfit_limit(self.rule, PARAMETERS - 3 - freed) and misfit < 2 * values)


def _subsets(members: range, most: int) -> list[tuple[int, ...]]:
    return [subset for size in range(most + 1) for subset in combinations(members, size)]
