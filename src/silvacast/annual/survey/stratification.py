"""Gives every visit of a plot the stratum and weight that the plot's newest evaluation gives it.

A stratum is a fixed piece of the map, so the newest strata serve for all years, and an earlier
visit needs no evaluation of its own.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from silvacast.annual.survey.estimators import Evaluation
from silvacast.annual.survey.post_stratification import Design, weighted_sum
from silvacast.annual.survey.visits import Visits
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, ratio

USUAL_PLOTS = 4  # imagined in each stratum, with the usual share of them remeasured


@dataclass(frozen=True)
class StratifiedVisits:
    """One state's visits. `stratum` counts through the cells of `designs`, newest design first.

    `weight` is the area that a visit stands for, relative to the average plot's. A first visit
    that `gives_level` measures its year's mean; every later visit measures change.
    """

    visit: IntArray
    stratum: IntArray
    weight: FloatArray
    factors: FloatArray  # (visit, basis)
    gives_level: BoolArray
    designs: list[Design]

    @property
    def acres(self) -> float:
        return float(self.designs[0].expansion.sum())


def stratify_visits(
    visits: Visits, evaluations: Mapping[int, Evaluation], until: int
) -> StratifiedVisits:
    """One state's visits with their strata and weights, as things stood in the year `until`.

    A plot that could not be sampled again tells of change only. FIA lets its stratum stand in for
    it, and to count it as well as the plots that became open would overstate the forest.
    """
    run, known = visits.first_visits(), visits.usable & (visits.year <= until)
    stratum_of_run, weight_of_run = np.full(len(run), -1), np.ones(len(run))
    factors_of_run = np.zeros((len(run), evaluations[min(evaluations)].strata.factors.shape[1]))
    designs: list[Design] = []
    level_weights: list[float] = []
    change_weights: list[float] = []
    for evaluation in _newest_first(evaluations, until):
        chosen = _latest_visits(evaluation, known[evaluation.visit])
        if chosen.sum() < 2 or (stratum_of_run[run[evaluation.visit[chosen]]] >= 0).all():
            continue
        design, _ = evaluation.design(chosen, fewest=2)
        new = stratum_of_run[run[design.visit]] < 0
        stratum_of_run[run[design.visit[new]]] = len(level_weights) + design.cell[new]
        factors_of_run[run[design.visit[new]]] = design.factors[new]
        weight_of_run[run[design.visit[new]]] = design.relative_weight[new]
        level, change = _stratum_weights(design, visits.previous[design.visit] >= 0)
        designs.append(design)
        level_weights += level.tolist()
        change_weights += change.tolist()

    visit = np.flatnonzero(known & (stratum_of_run[run] >= 0))
    stratum, first = stratum_of_run[run[visit]], visits.previous[visit] < 0
    lost_runs = run[known & (visits.lost_in <= until)]
    return StratifiedVisits(
        visit,
        stratum,
        np.where(first, np.array(level_weights)[stratum], np.array(change_weights)[stratum])
        * weight_of_run[run[visit]],
        factors_of_run[run[visit]],
        first & ~np.isin(visit, lost_runs),
        designs,
    )


@dataclass(frozen=True)
class RegionVisits:
    """The visits of all states, in order. `newest` is the design of each plot's latest visit."""

    visit: IntArray
    acres: FloatArray  # that a visit stands for; none, if only the next one's change needs it
    factors: FloatArray  # (visit, basis)
    newest: Design


def region_visits(
    visits: Visits, evaluations: Sequence[Mapping[int, Evaluation]], until: int
) -> RegionVisits:
    """Stratifies each state's visits up to the year `until`, and joins them."""
    states = [stratify_visits(visits, each, until) for each in evaluations]
    visit = np.concatenate([state.visit for state in states])
    acres = np.concatenate(
        [
            state.weight
            * state.designs[0].expansion.mean()
            * (state.gives_level | (visits.previous[state.visit] >= 0))
            for state in states
        ]
    )
    order = np.argsort(visit)
    return RegionVisits(
        visit[order],
        acres[order],
        np.concatenate([state.factors for state in states])[order],
        weighted_sum([state.designs[0] for state in states], [1.0] * len(states)),
    )


@dataclass(frozen=True)
class StratumEffects:
    """How far each visit's stratum lies above its state's `mean`, as (group, visit, variable).

    `freedom` is the share of a plot's variance that is left when its stratum's mean is taken off.
    """

    difference: FloatArray
    mean: FloatArray
    freedom: FloatArray


def stratum_effects(visits: StratifiedVisits, values: FloatArray) -> StratumEffects:
    """`values` is (group, visit, variable), and NaN where a variable was not measured."""
    by_design = [
        _shrunk_effects(design, values[:, np.searchsorted(visits.visit, design.visit)])
        for design in visits.designs
    ]
    return StratumEffects(
        *(np.concatenate(each, axis=1)[:, visits.stratum] for each in zip(*by_design, strict=True))
    )


def _shrunk_effects(design: Design, values: FloatArray) -> tuple[FloatArray, ...]:
    """The fields of `StratumEffects`, but as (group, cell, variable).

    Differences are shrunk by 1 − 1 / F, so strata that tell nothing change nothing.
    """
    measured, values = ~np.isnan(values), np.nan_to_num(values)
    firsts = np.flatnonzero(np.diff(design.cell, prepend=-1))
    plots = np.add.reduceat(1.0 * measured, firsts, axis=1)
    weight = design.relative_weight[:, None]
    sums, weights = (np.add.reduceat(weight * a, firsts, axis=1) for a in (values, measured))
    cell_means = ratio(sums, weights)
    mean = ratio(design.totals(values), design.totals(1.0 * measured))[:, None]
    difference = np.where(plots > 0, cell_means - mean, 0)

    cells, all_plots = (plots > 0).sum(axis=1, keepdims=True), plots.sum(axis=1, keepdims=True)
    within = (measured * (values - cell_means[:, design.cell]) ** 2).sum(axis=1, keepdims=True)
    between = (plots * difference**2).sum(axis=1, keepdims=True)
    by_chance = ratio(within, all_plots - cells) * (cells - 1)
    shrinkage = (cells > 1) * ratio(np.maximum(between - by_chance, 0), between)
    freedom = 1 - shrinkage * ratio(1 - ratio(plots, all_plots), np.maximum(plots, 2))
    return shrinkage * difference, np.broadcast_to(mean, plots.shape), freedom


def _newest_first(evaluations: Mapping[int, Evaluation], until: int) -> Iterator[Evaluation]:
    """The evaluations up to `until`, newest first.

    Later ones follow, for the panels before a state's first evaluation ends.
    """
    for year in sorted(evaluations, key=lambda year: (year > until, abs(year - until))):
        yield evaluations[year]


def _latest_visits(evaluation: Evaluation, known: BoolArray) -> BoolArray:
    """Marks each plot's latest visit among those that are `known`."""
    newest_first = np.flatnonzero(known)[np.argsort(-evaluation.year[known], kind="stable")]
    latest = np.zeros(len(known), bool)
    latest[newest_first[np.unique(evaluation.plot[newest_first], return_index=True)[1]]] = True
    return latest


def _stratum_weights(design: Design, remeasured: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Each cell's weight of a first visit, and of a later one.

    Where a stratum has just gained many plots, its few remeasured ones stand for all its change.
    """
    plots, pairs = np.bincount(design.cell), np.bincount(design.cell, remeasured)
    level = np.bincount(design.cell, design.expansion) / plots / design.expansion.mean()
    usual = max(remeasured.mean(), 1 / len(remeasured))
    share = (pairs + USUAL_PLOTS * usual) / (plots + USUAL_PLOTS)
    return level, level * usual / share
