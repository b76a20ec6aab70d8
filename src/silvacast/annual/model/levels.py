"""Gives each stock its level, and makes groups add up to their whole.

A level is the plots' own. But small areas' follow Fay and Herriot (1979):

    direct = level + sampling error,    level = covariates · coefficients + the area's own effect

The variance of the areas' effects is averaged over, with a flat prior on its root. Its single best
value is often zero where areas are few, which would make their intervals far too narrow.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np

from silvacast.annual.model.accounts import Frame, Shapes
from silvacast.annual.model.observations import StockObservations
from silvacast.annual.model.stocks import SmallAreas
from silvacast.annual.posterior.draws import Posterior
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, ratio
from silvacast.core.errors import listing
from silvacast.core.record import Log
from silvacast.fia.measures import FLOWS, SIGNS

FREEDOM = 8  # of a small area's Student's t: its variance is an estimate, from long-tailed plots
SOME_DRAWS = 256  # enough to tell which groups are the less certain
STEPS = 200
SPARE_AREAS = 3  # beyond the coefficients; with fewer, nothing is known of how areas differ


@dataclass(frozen=True)
class Levelled:
    panel_variances: FloatArray  # (group, year)
    borrowed: FloatArray


def set_levels(
    shapes: Shapes,
    groups: IntArray,
    seen: StockObservations,
    areas: SmallAreas | None,
    frame: Frame,
) -> Levelled:
    """Scales each draw of the `groups`, in place, so that it agrees with the plots' level."""
    stock, flows = shapes.stock, shapes.flows
    placing, size = frame.placing(seen.yearly.years), seen.size[:, None]
    means = frame.midyear(stock[groups, :, 0])[:, : frame.measured] @ placing.T
    means = size + 0 * means if seen.signed else size * means / means.mean(axis=1, keepdims=True)
    level = seen.level(means)
    weights = level.weights @ placing
    # An area's level is its plain average over the years, so that the areas can be compared.
    plain = np.ones(len(groups))
    if areas and not seen.signed:
        plain = means.mean(axis=1) / np.vecdot(level.weights, means)
    rng = frame.rng("level")
    normals = np.pad(rng.standard_normal((len(groups), frame.draws)), [(0, 0), (1, 0)])
    estimate, variance = plain * level.estimate, plain**2 * level.variance
    if areas:
        draws, borrowed = _area_levels(estimate, variance, areas, seen.signed, normals)
    else:
        draws, borrowed = _own_levels(estimate, variance, seen, normals), np.zeros(len(groups))

    for n, g in enumerate(groups):
        average = plain[n] * weights[n] @ frame.midyear(stock[[g]])[0, : frame.measured]
        if seen.signed:
            stock[g] += draws[n] - average
        else:
            stock[g] *= draws[n] / average
            flows[g] *= draws[n] / average
        if areas:
            acres = np.exp(
                areas.expansion_error[n] * np.append(0, rng.standard_normal(frame.draws))
            )
            stock[g] = np.minimum(stock[g], areas.ceiling) * acres * areas.expansion[n]
            flows[g] *= acres * areas.expansion[n]
    variances = seen.panel_variances(means) * (areas.expansion[:, None] ** 2 if areas else 1)
    return Levelled(variances, borrowed)


def _own_levels(
    estimate: FloatArray, variance: FloatArray, seen: StockObservations, normals: FloatArray
) -> FloatArray:
    """Lognormal, since the mean of skewed plots is more often too low than too high."""
    sd = np.sqrt(np.where(np.isfinite(variance), variance, seen.size**2))[:, None]
    if seen.signed:
        return np.asarray(estimate[:, None] + sd * normals)
    # Least squares can put a stock that is on a plot or two below zero.
    level = np.maximum(estimate, seen.size / 2 * (estimate < sd[:, 0]))[:, None]
    return np.asarray(level * np.exp(np.minimum(sd / level, 1) * normals))


def _area_levels(
    direct: FloatArray, variances: FloatArray, areas: SmallAreas, signed: bool, normals: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Means of skewed plots are nearly normal as roots. Published errors are taken as given."""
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


def add_up(groups: Posterior, total: Posterior, carried: BoolArray) -> BoolArray:
    """Moves the `groups`' draws in place, so that their point estimates add up to the `total`'s.

    The levels move first, then the flows, and then what is left of each year's stock. So a group
    whose change is sure keeps it, however unsure its level. A group that is `carried` by its flows
    moves with them. Returns the groups that had to move beyond their own intervals.
    """
    stock = groups.stock
    reported = (total.spans[0, 0] <= total.years) & (total.years <= total.spans[0, 1])
    own, sd = stock[:, reported, 0], stock[:, reported, 1:SOME_DRAWS].std(axis=-1)
    levels = stock[:, reported, :SOME_DRAWS].mean(axis=1, keepdims=True)
    factors = _factors(levels, total.stock[0, reported, 0].mean(keepdims=True))
    levels *= factors
    if groups.accounts and total.accounts:
        turns, flows = groups.accounts.turns, groups.accounts.flows
        scales = np.where(carried[:, None, None], factors, 1)
        moves = [
            _factors(scales * flows[:, n, :, :SOME_DRAWS], total.accounts.flows[0, n, :, 0])
            for n in range(len(FLOWS))
        ]
        middles = np.convolve(reported, [0.5, 0.5]) / reported.sum()
        signs = np.array([SIGNS[flow] for flow in FLOWS])[:, None, None]
        for g, moved in enumerate(np.stack(moves, axis=1)):
            turns[g] *= factors[g]
            flows[g] *= scales[g]
            if carried[g]:
                gained = np.zeros_like(turns[g])
                gained[1:] = (signs * (moved - 1) * flows[g]).sum(axis=0).cumsum(axis=0)
                turns[g] += np.maximum(gained - middles @ gained, -turns[g] / 2)
            flows[g] *= moved
        turns *= _factors(turns, total.accounts.turns[0, :, 0], levels)
        stock[:] = (turns[:, :-1] + turns[:, 1:]) / 2
    else:
        stock *= factors
        stock *= _factors(stock, total.stock[0, :, 0], levels)
    return np.asarray((np.abs(stock[:, reported, 0] - own) > 2 * sd).any(axis=1))


def warn_of_strain(groups: Posterior, strained: BoolArray, log: Log) -> None:
    if names := [f"{group} {groups.variable}" for group in compress(groups.groups, strained)]:
        log.warn(
            f"To add up to the total, {listing(names, 6)} had to move beyond what the group's "
            "own plots suggest. Use the total, or fewer and larger groups."
        )


def _factors(draws: FloatArray, total: FloatArray, levels: FloatArray | None = None) -> FloatArray:
    """(group, year, 1). The least certain move most: in amount, or as a share of their `levels`.

    The shares come from the draws, which makes the groups' estimates depend a little on the seed.
    """
    estimates = draws[..., 0]
    relative = draws[..., :SOME_DRAWS]
    if levels is not None:
        relative = ratio(relative, np.abs(levels))
    freedom = np.minimum(ratio(relative[..., 1:].var(axis=-1), relative[..., 0] ** 2), 1) + 1e-9
    gap = total - estimates.sum(axis=0)
    factors = 1 + freedom * np.sign(estimates) * ratio(
        gap, (freedom * np.abs(estimates)).sum(axis=0)
    )
    if (estimates >= 0).all():
        factors = np.clip(factors, 0.2, 5)
        factors *= ratio(total, (factors * estimates).sum(axis=0), otherwise=1)
    return np.asarray(factors[..., None])
