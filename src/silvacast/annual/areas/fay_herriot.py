"""The level model of Fay and Herriot (1979): direct estimates, drawn towards a regression.

    direct = level + sampling error,    level = covariates · coefficients + the area's own effect

The variance of the areas' effects is averaged over, with a flat prior on its root. Its single best
value is often zero where areas are few, which would make their intervals far too narrow.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.core.arrays import FloatArray

STEPS = 200
SPARE_AREAS = 3  # beyond the coefficients; with fewer, nothing is known of how areas differ


@dataclass(frozen=True)
class Levels:
    """By area. `borrowed` is the weight that the regression has, beside the direct estimate."""

    mean: FloatArray
    variance: FloatArray
    borrowed: FloatArray


def fay_herriot(direct: FloatArray, variances: FloatArray, design: FloatArray) -> Levels:
    """`design` is (area, coefficient). An area without plots has an infinite variance."""
    known = np.isfinite(variances)
    spread = np.sqrt(np.var(direct[known]) + np.median(variances[known]))
    if known.sum() < np.linalg.matrix_rank(design[known]) + SPARE_AREAS:
        wide = np.mean(direct[known] ** 2) + spread**2
        alone = given_variance(direct, variances, design[:, :1], wide)[0]
        return Levels(
            np.where(known, direct, alone.mean),
            np.where(known, variances, alone.variance),
            1.0 * ~known,
        )
    roots = spread * np.geomspace(1e-4, 30, STEPS)
    fits, likelihoods = zip(
        *(given_variance(direct, variances, design, root**2) for root in roots), strict=True
    )
    weights = roots * np.exp(np.array(likelihoods) - max(likelihoods))
    weights /= weights.sum()
    means = np.array([each.mean for each in fits])
    mean = weights @ means
    variance = weights @ (np.array([each.variance for each in fits]) + (means - mean) ** 2)
    return Levels(mean, variance, weights @ np.array([each.borrowed for each in fits]))


def given_variance(
    direct: FloatArray, variances: FloatArray, design: FloatArray, between: float
) -> tuple[Levels, float]:
    """The best linear predictor at one variance `between` areas, and that variance's restricted
    log likelihood."""
    weights = 1 / (between + variances)
    sizes, axes = np.linalg.eigh(design.T * weights @ design)
    usable = sizes > 1e-10 * sizes[-1]  # covariates may repeat each other
    whitened = design @ axes[:, usable] / np.sqrt(sizes[usable])
    regression = whitened @ (whitened.T @ (weights * direct))
    borrowed = 1 - between * weights
    likelihood = (
        np.log(weights[weights > 0]).sum()
        - np.log(sizes[usable]).sum()
        - weights @ (direct - regression) ** 2
    ) / 2
    variance = borrowed * between + borrowed**2 * (whitened**2).sum(axis=1)
    return Levels(direct + borrowed * (regression - direct), variance, borrowed), float(likelihood)
