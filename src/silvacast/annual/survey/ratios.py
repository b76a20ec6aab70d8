"""The samples behind a run's official figures: of its pools, and of each of its ratios.

A ratio's denominator takes the place that the forest area has in a figure an acre.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
import polars as pl

from silvacast.annual.quantities import Quantity, Term
from silvacast.annual.survey.post_stratification import Design, weighted_sum
from silvacast.annual.survey.sample import Sample
from silvacast.annual.survey.visits import Visits
from silvacast.tables.groups import TOTAL

GROUP = pl.col("group")


def reported_samples(
    sample: Sample, standing: Sample | None, quantities: Sequence[Quantity]
) -> list[Sample]:
    """Samples whose variables are the `quantities`.

    Where the `sample` is of flows, `standing` has the stocks.
    """
    if not any(each.is_derived for each in quantities):
        return [sample]
    sums = [each.top for each in quantities if each.bottom is None]
    samples = [_of_terms(sample, sums)] if sums else []
    for each in quantities:
        if each.bottom is None:
            continue
        top = _of_terms(sample, [each.top])
        bottom = _of_terms(standing if standing and each.is_mixed else sample, [each.bottom])
        if each.is_mixed:
            top, bottom = _side_by_side(top, bottom)
        samples.append(_ratio(each, top, bottom))
    return samples


def term_samples(
    sample: Sample, standing: Sample | None, quantities: Sequence[Quantity]
) -> list[Sample]:
    """Samples whose variables are the tops and the bottoms of the `quantities`."""
    if not quantities:
        return [sample]
    stocks = [each.bottom for each in quantities if each.is_mixed and each.bottom]
    others = [term for each in quantities for term in each.terms if term not in stocks]
    samples = [_of_terms(sample, others)]
    if standing and stocks:
        samples.append(_of_terms(standing, stocks))
    return samples


def _of_terms(sample: Sample, terms: Sequence[Term]) -> Sample:
    return sample.summed({term.name: term.summands for term in terms})


def _ratio(quantity: Quantity, top: Sample, bottom: Sample) -> Sample:
    """The ratio of two samples of one variable each, on the same visits. Groups match by name."""
    groups = [name for name in top.groups if not (quantity.is_share and name == TOTAL)]
    new = {name: number for number, name in enumerate(groups)}
    numbers = {n: new[name] for n, name in enumerate(bottom.groups) if name in new}
    if quantity.is_share:
        numbers = {bottom.groups.index(TOTAL): -1}

    def renumbered(frame: pl.DataFrame) -> pl.DataFrame:
        number = GROUP.replace_strict(numbers, default=None, return_dtype=pl.Int64)
        return frame.filter(variable=0).with_columns(number).drop_nulls("group")

    denominators = renumbered(bottom.values).with_columns(variable=pl.lit(1, pl.Int64))
    return replace(
        top,
        groups=tuple(groups),
        variables=(quantity.name,),
        values=pl.concat([top.values.filter(len(groups) > GROUP, variable=0), denominators]),
        unmeasured=pl.concat([top.unmeasured, renumbered(bottom.unmeasured).filter(GROUP >= 0)]),
        ratios=np.ones(1),
    )


def _side_by_side(first: Sample, second: Sample) -> tuple[Sample, Sample]:
    """The two samples on the visits of both, with each one's design and estimates unchanged.

    A plot that is in both adds to their covariance.
    """
    shift = len(first.visits.year)
    labels = pl.concat([first.labels, second.labels])
    plot = labels["plot"].rank("dense").to_numpy().astype(np.int64)

    def moved(design: Design, by: int) -> Design:
        return replace(design, visit=design.visit + by, plot=plot[design.visit + by])

    designs = {
        estimator: {
            year: weighted_sum(
                [moved(design, 0), moved(second.designs[estimator][year], shift)], [1, 1]
            )
            for year, design in by_year.items()
            if year in second.designs[estimator]
        }
        for estimator, by_year in first.designs.items()
    }
    names = [each.name for each in fields(Visits)]
    visits = Visits(
        *(np.append(getattr(first.visits, n), getattr(second.visits, n)) for n in names)
    )
    visits = replace(visits, previous=np.full(len(plot), -1))
    first = replace(first, designs=designs, paired={}, visits=visits, labels=labels)
    return first, replace(second, values=second.values.with_columns(pl.col("visit") + shift))
