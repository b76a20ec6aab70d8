"""The panels' sampling errors, pooled over the years.

A panel that happens to be low also reports a small variance, and a filter that believed it
would run low. So a variance is k · mean^p, taken at the model's mean instead of the panel's.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from silvacast.annual.panels import Panels
from silvacast.record import BoolArray, FloatArray

POWER, POWER_SD = 1.25, 0.15
VARIANCE_NOISE = 8.0  # the variance of a log sample variance, times the plots that had any
LASTING_COMPONENTS = 6
SHRINKAGE = 3  # plots that show no correlation, added to those seen
LEAST_EIGENVALUE = 0.03


@dataclass(frozen=True)
class SamplingError:
    """`unit` is what one tallied tree adds, and `size` scales each panel's variance.

    Standardised errors are `loadings` on a few independent components, plus a remainder.
    `lasting` carries the components on to the next measurement of the same plots.
    """

    own: FloatArray
    fixed: bool
    unit: FloatArray
    size: FloatArray
    weight: FloatArray
    doubt: FloatArray
    correlation: FloatArray
    loadings: FloatArray
    lasting: FloatArray

    def variance_function(self, means: FloatArray) -> Callable[[FloatArray], FloatArray]:
        """Fitted at `means`. One imagined plot with one tree keeps all zeros from certainty."""
        power = self.power(means)
        shape = _shape(means, self.unit, power)
        typical = self.size.mean(axis=1, keepdims=True)
        seen = np.nansum(self.own / self.size, axis=1, keepdims=True) + self.unit**2 / typical
        expected = np.nansum(shape + 0 * self.own, axis=1, keepdims=True) + self.unit**power
        scale = seen / expected * self.size * self.doubt
        return lambda at: np.asarray(scale * _shape(at, self.unit, power))

    def power(self, means: FloatArray) -> FloatArray:
        """A gamma regression of the panels' variances on the model's means, with a prior.

        On the panels' own means it would come out too high, because a chance high panel also
        has a high variance.
        """
        power = np.full(self.unit.shape, 0.0 if self.fixed else POWER)
        if self.fixed:
            return power
        logs = np.log(np.maximum(means, self.unit))
        weight = self.weight * np.minimum(means / self.unit / 10, 1)
        logs = logs - _average(logs, weight)
        for _ in range(3):
            ratio = np.nan_to_num(self.own / self.size) / _shape(means, self.unit, power)
            ratio = ratio / np.maximum(_average(ratio, weight), 1e-300)
            score = (weight * logs * (ratio - 1)).sum(axis=1, keepdims=True) + (
                POWER - power
            ) / POWER_SD**2
            information = (weight * logs**2).sum(axis=1, keepdims=True) + 1 / POWER_SD**2
            power = np.clip(power + score / information, 1, 2)
        return power


def pool(panels: Panels, trees: BoolArray, signed: bool) -> SamplingError:
    """`trees` marks the variables that share a unit. A `signed` one has a constant variance."""
    own, known = panels.variances, ~np.isnan(panels.means)
    noise = VARIANCE_NOISE / np.fmax(panels.seen, 1)
    typical = VARIANCE_NOISE / np.maximum(_average(np.nan_to_num(panels.seen), 1.0 * known), 1)
    # A panel keeps the part of its own variance that is too far from the pool's to be chance.
    usable = (own > 0) & (panels.means != 0)
    excess = np.log(np.where(usable, own * panels.plots[..., None], 1))
    excess -= 1.5 * (not signed) * np.log(np.where(usable, np.abs(panels.means), 1))
    excess = usable * (excess - _average(excess, usable / noise))
    chance = 3 * np.sqrt(noise)
    size = np.exp(excess - np.clip(excess, -chance, chance)) / panels.plots[..., None]
    weight = known / (typical + 0.05)
    # The covariance is itself estimated, from few plots with long tails. Averaging over its
    # uncertainty widens it, the more with more variables, as for an inverse Wishart.
    distinct = np.nansum(
        panels.seen * (1 - panels.overlap.sum(axis=-1, keepdims=True)), axis=1, keepdims=True
    )
    freedom = 2 * distinct / VARIANCE_NOISE
    doubt = 1 + (len(panels.variables) + 2) / (freedom + len(panels.variables) + 2)
    return SamplingError(
        own, signed, _clump(panels, trees), size, weight, doubt, *_correlations(panels)
    )


def _clump(panels: Panels, trees: BoolArray) -> FloatArray:
    """One tree; but a class never seen may come in clumps as large as the other classes'."""
    unit, seen = one_tree(panels, trees), np.nansum(np.abs(panels.means), axis=1, keepdims=True)
    clumps = np.nansum(panels.variances, axis=1, keepdims=True) / np.where(seen > 0, seen, np.inf)
    known = trees & (clumps > 0)
    usual = np.exp(
        (np.log(np.where(known, clumps, 1))).sum(axis=-1, keepdims=True)
        / np.maximum(known.sum(axis=-1, keepdims=True), 1)
    )
    return np.where(
        trees & (seen == 0) & known.any(axis=-1, keepdims=True), np.maximum(unit, usual), unit
    )


def _average(values: FloatArray, weights: FloatArray) -> FloatArray:
    total = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return np.asarray((values * weights).sum(axis=1, keepdims=True) / total)


def _shape(means: FloatArray, unit: FloatArray, power: FloatArray) -> FloatArray:
    """Below one tree the variance is a count's, in proportion to the mean."""
    counted = np.maximum(means, 1e-6 * unit) * np.maximum(means, unit) ** (power - 1)
    return np.where(power > 0, counted, 1)


def one_tree(panels: Panels, trees: BoolArray) -> FloatArray:
    """What one tallied tree adds to each variable; borrowed, for a class never seen."""
    unit = np.fmin.reduce(panels.smallest, axis=1, keepdims=True)
    # Without plots, a tenth of the smallest standard error stands in.
    errors = np.where(panels.variances > 0, np.sqrt(np.abs(panels.variances)), np.nan)
    unit = np.where(np.isnan(unit), np.fmin.reduce(errors, axis=1, keepdims=True) / 10, unit)
    borrowed = np.fmin.reduce(np.where(trees, unit, np.nan), axis=-1, keepdims=True)
    largest = np.fmax.reduce(np.abs(panels.means), axis=(1, 2), keepdims=True)
    return np.where(np.isnan(unit), np.where(np.isnan(borrowed), largest * 1e-3, borrowed), unit)


def _pooled_correlation(cross: FloatArray, left: FloatArray, right: FloatArray) -> FloatArray:
    """Of moments by year, each pair over the years that measured both."""
    rows = np.nansum(np.diagonal(left, 0, -2, -1)[..., :, None] + 0 * cross, axis=1)
    columns = np.nansum(np.diagonal(right, 0, -2, -1)[..., None, :] + 0 * cross, axis=1)
    scale = np.sqrt(rows * columns)
    return np.asarray(np.nansum(cross, axis=1) / np.where(scale > 0, scale, np.inf))


def _correlations(panels: Panels) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The correlation within a year, and how errors return with the same plots.

    A plot's surplus of damaged trees returns as a surplus of dead ones, so the lag correlation
    is a full matrix. As canonical correlations it always gives a valid joint covariance.
    """
    seen = np.nansum(panels.seen, axis=1)
    root = _power(_shrunk(panels.covariances, seen), 0.5)
    now, before, cross = np.moveaxis(panels.lagged, 2, 0)
    returned = np.nansum(panels.seen * panels.overlap.sum(axis=-1, keepdims=True), axis=1)
    lag = _pooled_correlation(cross, now, before) * _trust(returned)
    lag = _power(_shrunk(now, returned), -0.5) @ lag @ _power(_shrunk(before, returned), -0.5)
    left, strength, right = np.linalg.svd(lag)
    # A singular vector's sign is arbitrary, and must not decide which draws a seed gives.
    sign = np.where(left.sum(axis=1, keepdims=True) < 0, -1, 1)
    lasting = sign.mT * (np.minimum(strength, 0.999)[..., None] * right @ left) * sign
    kept = slice(LASTING_COMPONENTS)
    return root @ root, (root @ left * sign)[..., kept], lasting[:, kept, kept]


def _trust(seen: FloatArray) -> FloatArray:
    """Shrinks the correlations of variables that few plots had."""
    trust = np.sqrt(seen / (seen + SHRINKAGE))
    return np.asarray(trust[:, :, None] * trust[:, None, :])


def _shrunk(moments: FloatArray, seen: FloatArray) -> FloatArray:
    eye = np.eye(seen.shape[-1])
    return _pooled_correlation(moments, moments, moments) * _trust(seen) * (1 - eye) + eye


def _power(correlation: FloatArray, power: float) -> FloatArray:
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray(
        vectors * np.maximum(values, LEAST_EIGENVALUE)[:, None, :] ** power @ vectors.mT
    )
