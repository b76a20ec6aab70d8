"""Gives each stock its level, once its rates have given it a shape.

A level is the mean of the group's own plots. But small areas' levels follow Fay and Herriot (1979):

    direct = level + sampling error,    level = covariates · coefficients + the area's own effect

The variance of the areas' effects is averaged over, with a flat prior on its root. Its single best
value is often zero where areas are few, which would make their intervals far too narrow.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.model.accounts import FitPlan, Shapes
from silvacast.annual.model.observations import StockObservations
from silvacast.annual.model.shared_errors import SharedErrors
from silvacast.annual.model.stocks import SmallAreas, Stocks
from silvacast.core.arrays import FloatArray, IntArray, ratio

FREEDOM = 8  # of a small area's Student's t: its variance is an estimate, from long-tailed plots
STEPS = 200  # values of the variance between areas
SPARE_AREAS = 3  # beyond the coefficients; with fewer, nothing is known of how areas differ


def set_levels(
    shapes: Shapes, groups: IntArray, observed: StockObservations, stocks: Stocks, plan: FitPlan
) -> tuple[FloatArray, FloatArray]:
    """Scales each draw of the `groups`, in place, so that it agrees with the plots' level.

    Gives the panels' variances as (group, year), and how much of each level was borrowed.
    """
    stock, flows, areas = shapes.stock, shapes.flows, stocks.areas and stocks.areas.only(groups)
    placing, size = plan.placing(observed.yearly.years), observed.size[:, None]
    means = plan.midyear(stock[groups, :, 0])[:, : plan.measured] @ placing.T
    means = (
        size + 0 * means if observed.signed else size * means / means.mean(axis=1, keepdims=True)
    )
    estimate, variance, weights = observed.level(means, shapes.carried[groups])
    # An area's level is its plain average over the years, so that the areas can be compared.
    to_plain_mean = np.ones(len(groups))
    if areas and not observed.signed:
        to_plain_mean = means.mean(axis=1) / np.vecdot(weights, means)
    normals = plan.rng("level").standard_normal((len(groups), plan.draws))
    if stocks.errors:
        errors = stocks.errors.of_groups(groups)
        normals = errors.level_normals(normals, plan.seed)
        _put_in_order(shapes, groups, errors, observed, plan)
    normals = np.pad(normals, [(0, 0), (1, 0)])
    estimate, variance = to_plain_mean * estimate, to_plain_mean**2 * variance
    if areas:
        draws, borrowed = _area_levels(estimate, variance, areas, observed.signed, normals)
    else:
        draws, borrowed = (
            _direct_levels(estimate, variance, observed, normals),
            np.zeros(len(groups)),
        )

    for n, g in enumerate(groups):
        average = (
            to_plain_mean[n] * weights[n] @ placing @ plan.midyear(stock[[g]])[0, : plan.measured]
        )
        if observed.signed:
            stock[g] += draws[n] - average
        else:
            stock[g] *= draws[n] / average
            flows[g] *= draws[n] / average
        if areas:
            rng = np.random.default_rng([plan.seed, g, 1])  # the same acres for every variable
            error = areas.expansion_error[n] * np.append(0, rng.standard_normal(plan.draws))
            acres = areas.expansion[n] * np.exp(error)
            stock[g], flows[g] = np.minimum(stock[g], areas.ceiling) * acres, flows[g] * acres
    variances = observed.panel_variances(means) * (areas.expansion[:, None] ** 2 if areas else 1)
    return variances, borrowed


def _put_in_order(
    shapes: Shapes,
    groups: IntArray,
    errors: SharedErrors,
    observed: StockObservations,
    plan: FitPlan,
) -> None:
    """Reorders the draws, in place, so that their changes rank as the plots' shared errors do.

    All groups move together, as they share a path.
    """
    changes = np.zeros(plan.draws)
    for g, size in zip(groups, observed.size, strict=True):
        stock = shapes.stock[g, : plan.measured, 1:]
        scale = 1 if observed.signed else ratio(np.array(size), stock.mean(axis=0))
        changes += scale * (stock[-1] - stock[0])
    order = np.append(0, 1 + errors.order(changes, plan.seed))
    for g in groups:
        shapes.stock[g], shapes.flows[g] = shapes.stock[g][..., order], shapes.flows[g][..., order]


def _direct_levels(
    estimate: FloatArray, variance: FloatArray, observed: StockObservations, normals: FloatArray
) -> FloatArray:
    """(group, draw): levels from each group's own plots, for (group, draw) standard `normals`.

    They are lognormal, since the mean of skewed plots is more often too low than too high.
    """
    sd = np.sqrt(np.where(np.isfinite(variance), variance, observed.size**2))[:, None]
    if observed.signed:
        return np.asarray(estimate[:, None] + sd * normals)
    # Least squares can put a stock that is on a plot or two below zero.
    level = np.maximum(estimate, observed.size / 2 * (estimate < sd[:, 0]))[:, None]
    return np.asarray(level * np.exp(np.minimum(sd / level, 1) * normals))


def _area_levels(
    direct: FloatArray, variances: FloatArray, areas: SmallAreas, signed: bool, normals: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The small areas' (area, draw) levels, and how much of each was borrowed.

    Means of skewed plots are nearly normal as roots. Published errors are taken as given.
    """
    variances, on_roots = variances * areas.design_effects, not (signed or areas.published)
    if on_roots:
        direct, variances = np.sqrt(np.maximum(direct, 0)), variances / (4 * areas.typical)
    levels = fay_herriot(direct, variances, areas.design)
    if not areas.published:  # Fisher's expansion of t's percentiles
        normals = normals + (normals**3 + normals) / (4 * FREEDOM)
    draws = levels.mean[:, None] + np.sqrt(levels.variance)[:, None] * normals
    if signed:
        return draws, levels.borrowed
    # Where the plots had none, and that is more than bad luck, the area most likely has none.
    telling = (levels.borrowed < 0.5) | (areas.zero_share**areas.plots < 0.01)
    bare = (areas.all_zero & telling)[:, None] & (normals < 0.1)
    draws = np.where(bare, 0, np.maximum(draws, 0))
    return draws**2 if on_roots else draws, levels.borrowed


@dataclass(frozen=True)
class Levels:
    """The posterior of each area's level. `borrowed` is the regression's weight in it."""

    mean: FloatArray
    variance: FloatArray
    borrowed: FloatArray


def fay_herriot(direct: FloatArray, variances: FloatArray, design: FloatArray) -> Levels:
    """The areas' levels, from their `direct` estimates and an (area, coefficient) `design`.

    An area without plots has an infinite variance.
    """
    known = np.isfinite(variances)
    spread = np.sqrt(np.var(direct[known]) + np.median(variances[known]))
    if known.sum() < np.linalg.matrix_rank(design[known]) + SPARE_AREAS:
        wide = np.mean(direct[known] ** 2) + spread**2
        alone = given_variance(direct, variances, design[:, :1], wide)[0]
        mean, variance = np.where(known, [direct, variances], [alone.mean, alone.variance])
        return Levels(mean, variance, 1.0 * ~known)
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
