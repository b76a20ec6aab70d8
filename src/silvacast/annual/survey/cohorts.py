"""Sums the plots into cohorts: those measured in one year, and last measured in one other year.

Cohorts hold all that a model needs of the plots, so a fit costs the same however many there are.
Reshuffled, unfinished and missing panels only make cohorts of other sizes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from silvacast.annual.survey.panels import Panels
from silvacast.annual.survey.sample import Sample
from silvacast.annual.survey.stratification import (
    StratifiedVisits,
    stratify_visits,
    stratum_effects,
)
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, any_along, ratio

BEFORE, NOW = 0, 1  # along the visit axis
USUAL_VARIATION = 0.7  # the standard deviation among forested acres, over their mean


@dataclass(frozen=True)
class Cohorts:
    """Values are in the unit of the estimates: each plot stands for its whole state.

    A cohort's mean is expected to be its `relative_size` times the truth. That is above 1 if the
    plots lie in rich strata, or for a value per acre, if they are more forested than most.
    A mean is NaN if it was not measured, as for the visit before a first visit.
    """

    state: IntArray  # (cohort,)
    years: IntArray  # (cohort, visit); first visits have their own year twice
    plots: FloatArray  # (group, cohort): their number, less what unequal weights cost
    freedom: FloatArray  # (group, cohort): the degrees of freedom of `products`
    means: FloatArray  # (group, cohort, visit, variable)
    relative_size: FloatArray  # (group, cohort, visit, variable)
    seen: FloatArray  # (group, cohort, visit, variable): the plots that had any
    variances: FloatArray  # (group, cohort, variable): among all plots of the cohort's year
    smallest: FloatArray  # (group, cohort, variable): the least that any plot had, above none
    change_fourths: FloatArray  # (group, cohort, variable): Σ (deviation now − before)⁴
    products: FloatArray  # (group, cohort, visit, variable, visit, variable): Σ of deviations

    @property
    def measured(self) -> BoolArray:
        """(group, cohort, visit, variable)."""
        return ~np.isnan(self.means)

    @property
    def lag(self) -> IntArray:
        """The years between a cohort's two visits; 0 for first visits."""
        return self.years[:, NOW] - self.years[:, BEFORE]

    def of_groups(self, chosen: Sequence[int]) -> Cohorts:
        return replace(self, **{name: getattr(self, name)[list(chosen)] for name in BY_GROUP})

    def of_variables(self, chosen: Sequence[int]) -> Cohorts:
        arrays = {name: getattr(self, name)[..., chosen] for name in BY_GROUP[2:]}
        arrays["products"] = arrays["products"][:, :, :, chosen]
        return replace(self, **arrays)

    def until(self, last: int) -> Cohorts:
        """Without the cohorts and visits that measured nothing, or that came after `last`."""
        measured = any_along(self.measured, (0, 3))
        kept = measured[:, NOW] & (self.years[:, NOW] <= last)
        years = np.where(measured, self.years, self.years[:, [NOW]])
        arrays = {name: getattr(self, name)[:, kept] for name in BY_GROUP}
        return Cohorts(self.state[kept], years[kept], **arrays)


BY_GROUP = [field.name for field in fields(Cohorts)][2:]


def stack(parts: Sequence[Cohorts]) -> Cohorts:
    """The groups of several parts that have the same cohorts."""
    return replace(parts[0], **_joined(parts, axis=0))


def _joined(parts: Sequence[Cohorts], axis: int) -> dict[str, Any]:
    return {name: np.concatenate([getattr(p, name) for p in parts], axis) for name in BY_GROUP}


def from_panels(panels: Panels) -> Cohorts:
    """Published estimates come without plots, so each year is one cohort of first visits."""

    def first_visit(now: FloatArray, before: float) -> FloatArray:
        return np.stack([np.full_like(now, before), now], axis=2)

    groups, years, variables = panels.means.shape
    return Cohorts(
        state=np.zeros(years, np.int64),
        years=np.column_stack([panels.years, panels.years]),
        plots=np.ones((groups, years)),
        freedom=np.zeros((groups, years)),
        means=first_visit(panels.means, np.nan),
        relative_size=first_visit(np.ones_like(panels.means), 1),
        seen=first_visit(np.nan_to_num(panels.seen), 0),
        variances=panels.variances,
        smallest=panels.smallest,
        change_fourths=np.zeros_like(panels.means),
        products=np.zeros((groups, years, 2, variables, 2, variables)),
    )


@dataclass(frozen=True)
class _PlotValues:
    """One state's plots, as (group, visit, variable). `values` are NaN where not measured.

    `scale` makes up for the degrees of freedom that the strata's means took.
    """

    values: FloatArray
    relative_size: FloatArray
    scale: FloatArray
    present: BoolArray
    per_acre: BoolArray  # (variable,)


def from_sample(sample: Sample, hidden: BoolArray, until: int) -> Cohorts:
    """The cohorts of the visits up to a year, state by state.

    `hidden` (group, year, variable) marks what to ignore, in `sample.years`.
    """
    states = [stratify_visits(sample.visits, each, until) for each in sample.evaluations]
    tallies = [sample.plot_values(state.visit, state.factors) * state.acres for state in states]
    forests = [
        np.average(tally[..., -1:], axis=1, weights=state.weight, keepdims=True)
        for state, tally in zip(states, tallies, strict=True)
    ]
    unit = np.where(sample.ratios, ratio(sample.ratios, np.sum(forests, axis=0)), 1)
    by_state = []
    for number, (state, tally, forest) in enumerate(zip(states, tallies, forests, strict=True)):
        unknown = hidden[:, np.searchsorted(sample.years, sample.visits.year[state.visit])]
        values = np.where(unknown, np.nan, tally[..., :-1] * unit)
        forest_share = ratio(tally[..., -1:], forest, otherwise=1)
        plots = _within_strata(state, values, forest_share, sample.ratios != 0)
        by_state.append(_sum_cohorts(number, sample, state, plots))
    return Cohorts(
        np.concatenate([each.state for each in by_state]),
        np.concatenate([each.years for each in by_state]),
        **_joined(by_state, axis=1),
    )


def _within_strata(
    state: StratifiedVisits, values: FloatArray, forest_share: FloatArray, per_acre: BoolArray
) -> _PlotValues:
    """The plots' values, with the relative size that their strata or their forest area give them.

    A stratum holds a steady multiple of the mean; or, if values can be negative, an excess.
    """
    effects = stratum_effects(state, values)
    signed = (values < 0).any(axis=1, keepdims=True)
    multiple = np.where(signed, 1, 1 + ratio(effects.difference, effects.mean))
    return _PlotValues(
        values=values - signed * effects.difference,
        relative_size=np.where(per_acre, forest_share, multiple),
        scale=np.where(per_acre, 1, effects.freedom**-0.5),
        present=np.abs(values) > 0,
        per_acre=per_acre,
    )


def _sum_cohorts(
    state_number: int, sample: Sample, state: StratifiedVisits, plots: _PlotValues
) -> Cohorts:
    """One state's cohorts."""
    previous = sample.visits.previous[state.visit]
    remeasured = previous >= 0
    entries = np.arange(len(state.visit))
    pairs = np.column_stack(
        [np.where(remeasured, np.searchsorted(state.visit, previous), entries), entries]
    )
    years = sample.visits.year[state.visit][pairs]
    used = remeasured | state.gives_level
    keys, cohort = np.unique(years[used] @ [1, 10_000], return_inverse=True)
    members = np.split(
        entries[used][np.argsort(cohort, kind="stable")], np.bincount(cohort).cumsum()[:-1]
    )
    cohort_years = np.column_stack([keys % 10_000, keys // 10_000])
    variances = {
        year: _variance_among_plots(plots, state.weight, entries[used & (years[:, NOW] == year)])
        for year in np.unique(cohort_years[:, NOW])
    }
    worth = _worth_in_plots(state.weight, remeasured, used)
    moments = [
        {
            **_cohort_moments(plots, state.weight[chosen], pairs[chosen]),
            "plots": np.full(len(plots.values), worth[chosen].sum()),
            "variances": variances[year],
        }
        for chosen, year in zip(members, cohort_years[:, NOW], strict=True)
    ]
    arrays = {name: np.stack([each[name] for each in moments], axis=1) for name in BY_GROUP}
    arrays["means"][:, cohort_years[:, BEFORE] == cohort_years[:, NOW], BEFORE] = np.nan
    return Cohorts(np.full(len(keys), state_number), cohort_years, **arrays)


def _worth_in_plots(weight: FloatArray, remeasured: BoolArray, used: BoolArray) -> FloatArray:
    """Each visit's worth: in proportion to its weight, and adding up to Kish's effective number."""
    worth = np.zeros(len(weight))
    for kind in (used & remeasured, used & ~remeasured):
        worth[kind] = weight[kind] * ratio(weight[kind].sum(), (weight[kind] ** 2).sum())
    return worth


def _deviations(
    plots: _PlotValues, weight: FloatArray, chosen: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The `chosen` visits' weighted mean and relative size, and their weighted deviations.

    `chosen` is (plot, ...). The means are (group, ..., variable), and the deviations (group, plot,
    ..., variable).
    """
    values, relative_size = plots.values[:, chosen], plots.relative_size[:, chosen]
    share = weight / weight.sum()
    mean, mean_size = (np.einsum("p,gp...->g...", share, each) for each in (values, relative_size))
    deviations = (values - relative_size * ratio(mean, mean_size)[:, None]) * plots.scale[:, chosen]
    relative = weight / np.sqrt(np.mean(weight**2))
    return mean, mean_size, deviations * relative.reshape(-1, *[1] * (values.ndim - 2))


def _variance_among_plots(plots: _PlotValues, weight: FloatArray, chosen: IntArray) -> FloatArray:
    """(group, variable): the variance at a relative size of 1. It is NaN for a single plot."""
    mean, relative_size, deviations = _deviations(plots, weight[chosen], chosen)
    squares = (deviations**2).sum(axis=1)
    if plots.per_acre.any():
        # The mean fits a lone forested plot exactly. What that hides is taken to be as usual.
        sizes = plots.relative_size[:, chosen]
        hidden = ratio((sizes**2).sum(axis=1), sizes.sum(axis=1) * relative_size) ** 2
        squares += plots.per_acre * hidden * (USUAL_VARIATION * mean) ** 2
    return ratio(squares, (len(chosen) - 1) * relative_size, otherwise=np.nan)


def _cohort_moments(
    plots: _PlotValues, weight: FloatArray, pairs: IntArray
) -> dict[str, FloatArray]:
    """One cohort's fields of `Cohorts`, less the cohort axis. `pairs` is (plot, visit)."""
    means, relative_size, deviations = _deviations(plots, weight, pairs)
    groups, size, _, variables = deviations.shape
    deviations = np.nan_to_num(deviations)
    flat = deviations.reshape(groups, size, 2 * variables)
    present, now = plots.present[:, pairs], np.abs(plots.values[:, pairs[:, NOW]])
    change = deviations[:, :, NOW] - deviations[:, :, BEFORE]
    return {
        "freedom": np.full(groups, size - 1.0),
        "means": np.where(relative_size > 0, means, np.nan),
        "relative_size": relative_size,
        "seen": present.sum(axis=1, dtype=float),
        "smallest": np.fmin.reduce(np.where(present[:, :, NOW], now, np.nan), axis=1),
        "change_fourths": (np.square(change) ** 2).sum(axis=1),
        "products": (flat.mT @ flat).reshape(groups, 2, variables, 2, variables),
    }
