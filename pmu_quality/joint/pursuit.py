"""Choose the few causes that best explain one vector of residuals: matching pursuit, with exchanges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pmu_quality.arrays import Floats

_MOST_CAUSES = 40


@dataclass(frozen=True, eq=False)
class Pursuit:
    shapes: Floats  # [cause, width, entry], whitened
    change: Floats  # [entry]
    variances: Floats  # per cause, of each of its values
    log_odds: Floats
    least_gain: float  # the log Bayes factor that a cause must win

    def best(self) -> list[int]:
        """Two causes at once can look most like a third, so each choice is also tried without."""
        chosen = self._grown([], [])
        for cause in list(chosen) if len(chosen) > 1 else []:
            if cause in chosen:
                trial = self._grown([other for other in chosen if other != cause], [cause])
                afresh = self._grown([], [cause]) if len(chosen) < _MOST_CAUSES / 4 else trial
                chosen = max(chosen, trial, afresh, key=self._score)
        return chosen

    def gains(self, chosen: Sequence[int], among: Sequence[int] | slice = slice(None)) -> Floats:
        """The log Bayes factor of adding each cause to these."""
        shapes, variances = self.shapes[among], self.variances[among, None, None]
        precision = shapes @ shapes.swapaxes(1, 2) + np.eye(shapes.shape[1]) / variances
        score = shapes @ self.change
        if len(chosen):
            root, rows = self._factored(chosen)
            spanned = linalg.solve_triangular(root, rows, lower=True)
            overlap = shapes @ spanned.T
            precision, score = precision - overlap @ overlap.swapaxes(1, 2), score - overlap @ (spanned @ self.change)
        fit = (score * np.linalg.solve(precision, score[..., None])[..., 0]).sum(axis=1)
        return np.asarray((fit - np.linalg.slogdet(precision * variances)[1]) / 2 + self.log_odds[among])

    def estimators(self, chosen: Sequence[int]) -> Floats:
        """[chosen, width, entry]: what turns residuals into the values of these causes."""
        root, rows = self._factored(chosen)
        return np.asarray(linalg.cho_solve((root, True), rows).reshape(len(chosen), -1, rows.shape[1]))

    def _factored(self, chosen: Sequence[int]) -> tuple[Floats, Floats]:
        rows = self.shapes[list(chosen)].reshape(-1, len(self.change))
        return np.linalg.cholesky(rows @ rows.T + np.diag(1 / self._variances_of(chosen))), rows

    def _variances_of(self, chosen: Sequence[int]) -> Floats:
        return np.repeat(self.variances[list(chosen)], self.shapes.shape[1])

    def _score(self, chosen: Sequence[int]) -> float:
        if not chosen:
            return 0.0
        root, rows = self._factored(chosen)
        fit = (linalg.solve_triangular(root, rows @ self.change, lower=True) ** 2).sum()
        volume = np.log(np.diag(root) ** 2 * self._variances_of(chosen)).sum()
        return float((fit - volume) / 2 + (self.log_odds[list(chosen)] - self.least_gain).sum())

    def _grown(self, chosen: list[int], barred: list[int]) -> list[int]:
        """Add the best cause while it is worth it, then drop those that the later ones have made needless."""
        while len(chosen) < _MOST_CAUSES:
            gains = self.gains(chosen)
            gains[chosen + barred] = -np.inf
            if gains.max() < self.least_gain:
                break
            chosen = [*chosen, int(gains.argmax())]
        for cause in list(chosen):
            others = [other for other in chosen if other != cause]
            if self.gains(others, [cause])[0] < self.least_gain:
                chosen = others
        return chosen
