"""Resamples of the plots within each panel, with each resample's own covariance."""

from __future__ import annotations

import numpy as np

from silvacast.annual.survey.post_stratification import Design
from silvacast.core.arrays import FloatArray

RESAMPLES = 2500
COUNTS_AT_ONCE = 4_000_000


def resample_panel(
    design: Design, mean: FloatArray, values: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Estimates and covariances, the panel's own first. `values` is (visit, variable).

    Plots are drawn within their strata, n − 1 from n, so that small strata keep their
    variance (Rao and Wu 1988).
    """
    m = values.shape[-1]
    means, covariances = np.tile(mean, (RESAMPLES, 1)), np.zeros((RESAMPLES, m, m))
    for cell in range(design.cell[-1] + 1):
        own = design.cell == cell
        n, first = int(own.sum()), int(own.argmax())
        # Most plots are alike, all zero, so the distinct rows are counted instead.
        kinds, copies = np.unique(np.nan_to_num(values[own]), axis=0, return_counts=True)
        kinds = kinds - copies @ kinds / n
        squares = (kinds[:, :, None] * kinds[:, None, :]).reshape(len(kinds), -1)
        step = max(COUNTS_AT_ONCE // len(kinds), 1)
        for start in range(0, RESAMPLES, step):
            span = slice(start, min(start + step, RESAMPLES))
            counts = rng.multinomial(n - 1, copies / n, span.stop - start) * n / max(n - 1, 1)
            sums = counts @ kinds
            means[span] += design.expansion[first] * sums
            scatter = (counts @ squares).reshape(-1, m, m) - sums[:, :, None] * sums[:, None, :] / n
            # n − 1 draws lose a degree of freedom, and one draw has no scatter at all.
            scatter = scatter * (n - 1) / (n - 2) if n > 2 else (copies @ squares).reshape(m, m)
            covariances[span] += design.spread[first] ** 2 * scatter
    means[np.abs(means) < 1e-9 * np.abs(mean)] = 0  # rounding, where no plot with any was drawn
    own_covariance = design.covariance(np.nan_to_num(values))
    return np.vstack([mean, means]), np.concatenate([own_covariance[None], covariances])
