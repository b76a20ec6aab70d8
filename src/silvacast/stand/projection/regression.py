"""Linear regression whose coefficients are shrunk towards zero, with an unknown scatter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.core.arrays import FloatArray


@dataclass(frozen=True)
class Posterior:
    """The `covariance` is at a scatter of 1. `evidence` is the log likelihood of the penalties."""

    mean: FloatArray
    covariance: FloatArray
    residuals: FloatArray
    freedom: float
    evidence: float

    @property
    def scatter(self) -> float:
        return float(np.sqrt(self.residuals @ self.residuals / self.freedom))

    def draw(self, rng: np.random.Generator | None, draws: int) -> tuple[FloatArray, FloatArray]:
        """The coefficients and the scatter, by draw; without `rng`, the central ones."""
        if not rng:
            return self.mean[None], np.full((1, 1), self.scatter)
        scatter = self.scatter * np.sqrt(self.freedom / rng.chisquare(self.freedom, (draws, 1)))
        noise = rng.standard_normal((draws, len(self.mean))) @ np.linalg.cholesky(self.covariance).T
        return self.mean + scatter * noise, scatter


def regress(terms: FloatArray, values: FloatArray, penalties: FloatArray) -> Posterior:
    """A term's penalty is the number of values that its prior is worth."""
    precision = terms.T @ terms + np.diag(penalties)
    covariance = np.asarray(np.linalg.inv(precision), float)
    mean = covariance @ terms.T @ values
    residuals = values - terms @ mean
    misfit = float(residuals @ residuals + penalties @ mean**2) + 1e-300
    narrowing = np.linalg.slogdet(precision)[1] - np.log(penalties).sum()
    freedom = max(len(values) - np.trace(covariance @ terms.T @ terms), 2)
    evidence = -(narrowing + (len(values) - 1) * np.log(misfit)) / 2
    return Posterior(mean, covariance, residuals, freedom, float(evidence))
