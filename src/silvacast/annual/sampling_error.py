"""The panels' sampling errors, pooled over the years.

A panel that happens to be low also reports a small variance, and a filter that believed it
would run low. So a variance is k · mean^p, taken at the model's mean instead of the panel's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.panels import Panels
from silvacast.record import BoolArray, FloatArray

POWER, POWER_SD = 1.3, 0.15
VARIANCE_NOISE = 8.0  # the variance of a log sample variance, times the plots that had any
LASTING_COMPONENTS = 3
LEAST_EIGENVALUE = 0.03


@dataclass(frozen=True)
class SamplingError:
    """`unit` is what one tallied tree adds, and `size` scales each panel's variance.

    Standardised errors are `loadings` on a few independent components, plus a remainder. A
    share `lasting` of each component returns when the same plots are measured again.
    """

    own: FloatArray
    power: FloatArray
    unit: FloatArray
    size: FloatArray
    correlation: FloatArray
    loadings: FloatArray
    lasting: FloatArray

    def variances(self, means: FloatArray) -> FloatArray:
        """One imagined plot with one tree keeps an all-zero variable from being certain."""
        shape = _shape(means, self.unit, self.power)
        typical = self.size.mean(axis=1, keepdims=True)
        seen = np.nansum(self.own / self.size, axis=1, keepdims=True) + self.unit**2 / typical
        expected = np.nansum(shape + 0 * self.own, axis=1, keepdims=True) + self.unit**self.power
        return np.asarray(seen / expected * shape * self.size)


def pool(panels: Panels, trees: BoolArray, signed: bool) -> SamplingError:
    """`trees` marks the variables that share a unit. A `signed` one has a constant variance."""
    unit, own = one_tree(panels, trees), panels.variances
    usable = (own > 0) & (panels.means != 0)
    weight = np.where(usable, 1 / (VARIANCE_NOISE / np.fmax(panels.seen, 1) + 0.05), 0)
    log_mean = np.log(np.where(usable, np.abs(panels.means), 1))
    log_variance = np.log(np.where(usable, own * panels.plots[..., None], 1))

    def total(values: FloatArray) -> FloatArray:
        return np.asarray((weight * values).sum(axis=1, keepdims=True))

    def centred(values: FloatArray) -> FloatArray:
        return values - total(values) / np.maximum(total(np.ones_like(values)), 1e-9)

    x, y = centred(log_mean), centred(log_variance)
    power = (total(x * y) + POWER / POWER_SD**2) / (total(x * x) + 1 / POWER_SD**2)
    power = np.clip(power, 1, 2) * (not signed)
    # A panel keeps the part of its own variance that is too far from the pool's to be chance.
    excess = np.where(usable, y - power * x, 0)
    chance = 3 * np.sqrt(VARIANCE_NOISE / np.fmax(panels.seen, 1))
    size = np.exp(excess - np.clip(excess, -chance, chance)) / panels.plots[..., None]
    return SamplingError(own, power, unit, size, *_correlations(panels))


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
    """The correlation within a year, split into the components that last longest.

    These are maximum autocorrelation factors. Unlike a lag correlation for each variable, they
    always add up to a valid covariance.
    """
    eye = np.eye(len(panels.variables))
    seen = np.nansum(panels.seen, axis=1)
    trust = np.sqrt(seen / (seen + 2))
    trust = trust[:, :, None] * trust[:, None, :]
    within = _pooled_correlation(*[panels.covariances] * 3) * trust * (1 - eye) + eye
    now, before, cross = np.moveaxis(panels.lagged, 2, 0)
    lag = _pooled_correlation(cross, now, before)
    matched = (_pooled_correlation(now, now, now) + _pooled_correlation(before, before, before)) / 2
    known = np.diagonal(lag, 0, -2, -1) != 0
    # The remeasured plots' own correlations differ by chance from all plots'; take that out.
    lag = ((lag + lag.mT) / 2 - matched * (1 - eye)) * trust + within * (1 - eye)
    lag = lag * known[:, :, None] * known[:, None, :]
    values, vectors = np.linalg.eigh(within)
    root = vectors * np.sqrt(np.maximum(values, LEAST_EIGENVALUE))[:, None, :]
    inverse = np.linalg.inv(root)
    lasting, rotation = np.linalg.eigh(inverse @ lag @ inverse.mT)
    loadings = (root @ rotation)[..., -LASTING_COMPONENTS:]
    # An eigenvector's sign is arbitrary, and must not decide which draws a seed gives.
    loadings = loadings * np.where(loadings.sum(axis=1, keepdims=True) < 0, -1, 1)
    return root @ root.mT, loadings, np.clip(lasting[:, -LASTING_COMPONENTS:], 0, 0.999)
