"""Takes from each plot's value what its covariates explain: a regression estimator, in time.

There are two slopes (Mundlak 1978). One is between plots: a sample that is greener than its area is
probably richer too. The other is within a plot, between its visits: where the area's mean falls,
its forest has probably fallen too. See "Covariates" in docs/methods.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.survey.area_cohorts import typical_values, usual_variances
from silvacast.annual.survey.area_visits import AreaVisits
from silvacast.core.arrays import FloatArray, IntArray, ratio

FEWEST_PLOTS = 10  # for each covariate; with fewer that differ, a slope says little
SLOPE_SD = 0.5  # how far a covariate's effect differs between areas, as a share of it


@dataclass(frozen=True)
class Regression:
    """`explained` is by visit. `followed` is (area, year): how the true means would move the area.

    That may be off by a standard normal multiple of `followed_error`. The slopes are those of
    an average area.
    """

    explained: FloatArray
    followed: FloatArray
    followed_error: FloatArray
    between: FloatArray
    within: FloatArray


def regress(
    visits: AreaVisits, time: IntArray, values: FloatArray, on_plots: FloatArray, means: FloatArray
) -> Regression:
    """`on_plots` is (visit, covariate), and the true `means` are (area, year, covariate)."""
    deviations = values - visits.means(values)[visits.area]
    # Slopes are steeper where plots differ more, though less than in proportion.
    spread = (
        usual_variances(visits, values, typical_values(visits, values, bool((values < 0).any())))
        ** 0.25
    )
    spread /= spread[visits.area].mean()
    scores = deviations / spread[visits.area]

    excess = on_plots - means[visits.area, time]
    of_plot = visits.plot_means(excess)
    of_area = np.column_stack([visits.means(column) for column in of_plot.T])[visits.area]
    first = ~visits.remeasured
    between = _shrunk_slopes(
        (of_plot - of_area)[first],
        visits.plot_means(scores[:, None])[first, 0],
        visits.worth[first],
    )
    later, before = visits.remeasured, visits.previous[visits.remeasured]
    lag = (time[later] - time[before])[:, None]
    changes = on_plots[later] - on_plots[before]
    within = between
    if np.abs(changes).any(axis=1).sum() >= FEWEST_PLOTS * on_plots.shape[1]:
        changes = changes - lag * changes.sum(axis=0) / lag.sum()
        within = _shrunk_slopes(changes, scores[later] - scores[before], visits.worth[later])

    usual = means[:, time.min() : time.max() + 1].mean(axis=1, keepdims=True)
    followed = spread[:, None] * ((means - usual) @ within)
    explained = of_plot @ between + (excess - of_plot) @ within
    explained = spread[visits.area] * explained
    error = spread[:, None] * _path_error(means - usual, between, within)
    return Regression(explained, followed, error, between, within)


def _path_error(moves: FloatArray, between: FloatArray, within: FloatArray) -> FloatArray:
    """`moves` of the true means are (area, year, covariate).

    Noise in the plots' covariates flattens the slope within plots, the more the less they changed.
    An area's mean has little noise, so its slope is as likely to be that between plots.
    """
    followed, steeper = moves @ within, moves @ between
    lost = np.maximum(np.abs(steeper) - np.abs(followed), 0)
    return np.asarray(np.sign(steeper + followed) * np.hypot(SLOPE_SD * followed, lost / 2**0.5))


def _shrunk_slopes(covariates: FloatArray, values: FloatArray, weights: FloatArray) -> FloatArray:
    """Least squares, shrunk by 1 − 2 / F: to nothing for most covariates that tell nothing."""
    count = covariates.shape[1]
    units = np.sqrt(weights @ covariates**2)
    scaled = ratio(covariates, units)
    inverse = np.linalg.pinv(scaled.T * weights @ scaled, rtol=1e-10, hermitian=True)
    slopes = inverse @ (scaled.T @ (weights * values))
    leverage = np.minimum(weights * np.vecdot(scaled @ inverse, scaled), 0.99)
    influence = scaled @ inverse * (weights * (values - scaled @ slopes) / (1 - leverage))[:, None]
    covariance = influence.T @ influence + 1e-12 * (slopes @ slopes) * np.eye(count)
    wald = float(slopes @ np.linalg.pinv(covariance, hermitian=True) @ slopes)
    if len(values) < FEWEST_PLOTS * count or wald <= 2 * count:
        return np.zeros(count)
    return np.asarray((1 - 2 * count / wald) * ratio(slopes, units))
