"""Change without a model: between two design-based estimates, and on the remeasured plots."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.survey.post_stratification import Design, weighted_sum
from silvacast.annual.survey.sample import Estimates, Sample
from silvacast.core.arrays import FloatArray, IntArray, diagonal, ratio


@dataclass(frozen=True)
class TwoYears:
    """Estimates of an earlier and a later year, and their variances, as (group, variable)."""

    before: FloatArray
    after: FloatArray
    before_variance: FloatArray
    after_variance: FloatArray
    change_variance: FloatArray


def two_years(sample: Sample, earlier: Design, later: Design) -> TwoYears:
    """Two designs' estimates. A plot in both adds only its own change to the change's variance."""
    (before, before_values), (after, after_values) = sample.weigh(earlier), sample.weigh(later)
    difference = weighted_sum([earlier, later], [-1, 1])
    return TwoYears(
        before,
        after,
        diagonal(earlier.covariance(before_values)),
        diagonal(later.covariance(after_values)),
        diagonal(difference.covariance(np.concatenate([before_values, after_values], axis=1))),
    )


@dataclass(frozen=True)
class PairedChange:
    """The mean yearly change of each evaluation's remeasured plots, by the evaluation's year.

    It estimates Σ `weights` × the true value of each of `visit_years`.
    """

    estimates: Estimates
    plots: IntArray  # (evaluation,)
    intervals: FloatArray  # (evaluation,): the mean years between the two visits
    first_years: IntArray  # (evaluation,): the year of its earliest previous visit
    visit_years: IntArray
    weights: FloatArray  # (evaluation, visit year)

    def weights_on(self, years: IntArray) -> FloatArray:
        """(evaluation's year, visit year): the weights, laid out on consecutive `years`.

        A row is NaN if it has no evaluation, or one with visits outside those years.
        """
        weights = np.full((len(years), len(years)), np.nan)
        within = (self.first_years >= years[0]) & (self.estimates.years <= years[-1])
        placed = self.visit_years[:, None] == years
        weights[self.estimates.years[within] - years[0]] = self.weights[within] @ placed
        return weights


def paired_change(sample: Sample) -> PairedChange:
    designs, visits = list(sample.paired.values()), sample.visits
    shape = len(sample.groups), len(designs), len(sample.variables)
    means, covariances = np.zeros(shape), np.zeros((*shape, shape[-1]))
    weights = np.zeros((len(designs), len(sample.years)))
    for t, design in enumerate(designs):
        means[:, t], values = _yearly_change(sample, design)
        covariances[:, t] = design.covariance(values)
        share = design.expansion / design.expansion.sum() / visits.interval[design.visit]
        for sign, visit in ((1, design.visit), (-1, visits.previous[design.visit])):
            np.add.at(weights[t], np.searchsorted(sample.years, visits.year[visit]), sign * share)
    return PairedChange(
        Estimates(np.array(list(sample.paired), np.int64), means, covariances),
        np.array([(~np.isin(d.visit, visits.previous[d.visit])).sum() for d in designs], np.int64),
        np.array([visits.interval[design.visit].mean() for design in designs]),
        np.array([visits.year[visits.previous[d.visit]].min() for d in designs], np.int64),
        sample.years,
        weights,
    )


def _yearly_change(sample: Sample, design: Design) -> tuple[FloatArray, FloatArray]:
    """The (group, variable) yearly change, and the (group, visit, variable) values behind it.

    A ratio R = Y / X changes by (ΔY − R ΔX) / X.
    """
    previous = sample.visits.previous[design.visit]
    now, before = (sample.plot_values(each, design.factors) for each in (design.visit, previous))
    change = (now - before) / sample.visits.interval[design.visit, None]
    values = change[..., :-1]
    if sample.ratios.any():
        midway = design.totals((now + before) / 2)[:, None]
        forest = midway[..., -1:]
        per_acre = values - ratio(midway[..., :-1], forest) * change[..., -1:]
        values = np.where(sample.ratios, sample.ratios * ratio(per_acre, forest, np.nan), values)
    years = np.union1d(design.year, sample.visits.year[previous])
    values = np.where(sample.unmeasured_in(years).any(axis=1, keepdims=True), np.nan, values)
    return design.totals(values), values
