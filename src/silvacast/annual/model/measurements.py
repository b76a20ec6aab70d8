"""What a model is fitted to: the cohorts of plots, beside the panels that set its years."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from silvacast.annual.sources.censoring import censor, censored
from silvacast.annual.sources.population import Population
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.areas import AreaVisits, area_cohorts
from silvacast.annual.survey.cohorts import BEFORE, NOW, Cohorts, from_panels, from_sample, stack
from silvacast.annual.survey.panels import Panels, from_estimates
from silvacast.annual.survey.sample import Estimates, Sample
from silvacast.core.arrays import FloatArray, IntArray, diagonal, ratio, sum_into

UNLIKE = 3.5  # standard errors, beyond which a panel's plots were unlike the rest


@dataclass(frozen=True)
class Measurements:
    """Some groups' plots: each year's own estimates, and the sums of each cohort."""

    panels: Panels
    cohorts: Cohorts

    @cached_property
    def years(self) -> IntArray:
        """From the earliest visit, which may come before the first panel, to the last panel."""
        return np.arange(
            self.cohorts.years.min(initial=self.panels.years[0]), self.panels.years[-1] + 1
        )

    @cached_property
    def state(self) -> IntArray:
        """Each cohort's state, counted from zero."""
        return np.unique(self.cohorts.state, return_inverse=True)[1]

    def of_groups(self, chosen: Sequence[int]) -> Measurements:
        return Measurements(self.panels.of_groups(chosen), self.cohorts.of_groups(chosen))

    def of_variables(self, chosen: Sequence[int]) -> Measurements:
        return Measurements(self.panels.of_variables(chosen), self.cohorts.of_variables(chosen))

    def between(self, first: int, last: int) -> Measurements:
        """The panels of those years, and all cohorts up to the `last`: earlier visits stay."""
        return Measurements(self.panels.between(first, last), self.cohorts.until(last))

    def by_state_and_year(self, values: FloatArray) -> FloatArray:
        """Sums (group, cohort, variable) into (group, state, year, variable), if measured now."""
        measured = np.where(self.cohorts.measured[:, :, NOW], np.nan_to_num(values), 0)
        shape = len(measured), self.state.max(initial=0) + 1, len(self.years), measured.shape[-1]
        return sum_into(shape, (self.state, self.cohorts.years[:, NOW] - self.years[0]), measured)

    @cached_property
    def plot_variances(self) -> FloatArray:
        """(group, state, year, variable): the variance among each year's plots."""
        plots = self.cohorts.plots[..., None] * ~np.isnan(self.cohorts.variances)
        sums = self.by_state_and_year(plots * self.cohorts.variances)
        return ratio(sums, self.by_state_and_year(plots), otherwise=np.nan)

    @cached_property
    def state_means(self) -> FloatArray:
        """(group, state, year, variable): the mean of each year's plots on their own."""
        totals, relative_size = (
            self.by_state_and_year(self.cohorts.plots[..., None] * each[:, :, NOW])
            for each in (self.cohorts.means, self.cohorts.relative_size)
        )
        return ratio(totals, relative_size, otherwise=np.nan)

    def yearly_means(self) -> Panels:
        """Each year's own means, in the strata of the newest evaluation and from the first
        visit."""
        cohorts, means = self.cohorts, self.state_means.sum(axis=1)
        in_year = cohorts.years[:, NOW] == self.years[:, None]
        yearly_plots = np.maximum(cohorts.plots @ in_year.T, 1e-9)
        variances = self.plot_variances.sum(axis=1) / yearly_plots[..., None]
        means[np.isnan(variances)] = np.nan
        smallest = np.fmin.reduce(
            np.where(in_year[..., None], cohorts.smallest[:, None], np.nan), axis=2
        )
        smallest = smallest / yearly_plots[..., None]
        # The only plot that had any may be one that could not be sampled again.
        smallest = np.fmin(smallest, np.fmin.reduce(self.panels.smallest, axis=1, keepdims=True))
        measured = ~np.isnan(means)
        seen = self.by_state_and_year(cohorts.seen[:, :, NOW]).sum(axis=1)
        return Panels(
            self.panels.groups,
            self.panels.variables,
            self.years,
            means,
            np.where(measured, variances, np.nan)[..., None] * np.eye(means.shape[-1]),
            np.where(in_year.any(axis=1), yearly_plots, 1),
            seen=np.where(measured, seen, np.nan),
            smallest=np.where(measured, smallest, np.nan),
            negative=1.0 * (means < 0),
        )


def measure(population: Population, setup: Setup, until: int | None = None) -> Measurements:
    """The measurements up to a year, or else all. Nothing later has a say, even in the strata."""
    panels, sample = censor(population.panels, setup), population.plots
    last = int(panels.years[-1]) if until is None else until
    if isinstance(sample, Sample):
        hidden = censored(sample.years, panels.variables, setup)
        cohorts = stack(
            [
                from_sample(part, part.unmeasured_in(sample.years) | hidden, last)
                for part in sample.in_parts()
            ]
        )
    else:
        cohorts = from_panels(panels)
    return Measurements(panels, cohorts).between(int(panels.years[0]), last)


def measure_areas(
    names: Sequence[str], variable: str, visits: AreaVisits, values: FloatArray, signed: bool
) -> Measurements:
    """The measurements of each small area's mean, from one variable's `values` by visit."""
    years = np.arange(visits.year.min(), visits.year.max() + 1)
    means, variances = np.full((2, visits.areas, len(years), 1), np.nan)
    if visits.variance is not None:
        means[visits.area, visits.year - years[0], 0] = values
        variances[visits.area, visits.year - years[0], 0] = visits.variance
    panels = from_estimates(names, [variable], Estimates(years, means, variances[..., None]))
    if visits.variance is not None:
        return Measurements(panels, from_panels(panels))
    cohorts = area_cohorts(visits, values, signed)
    yearly = Measurements(panels, cohorts).yearly_means()
    cell = visits.area, visits.year - years[0]
    seen = sum_into((1, *means.shape[:2]), cell, np.array([values != 0], float))[0, ..., None]
    return Measurements(
        replace(yearly, seen=seen, negative=np.full(means.shape, float(signed))), cohorts
    )


class EarlierValues:
    """How each year's remeasured plots stood at their last visit, among all plots of that time.

    It tells a panel that was always unlike the others from one that has changed. Arrays are
    (group, year, variable). `beyond_chance` is the squared `excess`, in its variances.
    """

    def __init__(self, measurements: Measurements) -> None:
        cohorts, plots = measurements.cohorts, measurements.cohorts.plots[..., None]
        then = slice(None), measurements.state, cohorts.years[:, BEFORE] - measurements.years[0]
        usual = cohorts.relative_size[:, :, BEFORE] * [
            measurements.state_means[then],
            measurements.plot_variances[then],
        ]
        known = cohorts.measured[:, :, BEFORE] & ~np.isnan(usual).any(axis=0)
        squares, freedom = (
            diagonal(cohorts.products[:, :, BEFORE, :, BEFORE]),
            cohorts.freedom[..., None],
        )
        variances = np.where(freedom > 0, ratio(squares, freedom), usual[1])
        in_year = cohorts.years[:, NOW] == measurements.years[:, None]
        total, variance, usual_total, usual_variance, remeasured = in_year @ np.where(
            known, plots * [cohorts.means[:, :, BEFORE], variances, *usual, 1.0 * known], 0
        )
        self.excess = ratio(total - usual_total, np.abs(usual_total))
        self.beyond_chance = (ratio((total - usual_total) ** 2, usual_variance) - UNLIKE**2).clip(0)
        self.variance_ratio = ratio(variance, usual_variance, otherwise=1)
        self.remeasured_share = ratio(remeasured, in_year @ plots)
        self.seen = in_year @ np.where(known, cohorts.seen[:, :, BEFORE], 0)
