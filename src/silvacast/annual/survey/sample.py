"""Plot values with their designs, the estimates that follow from them, and the table `plots`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from silvacast.annual.survey.estimators import Evaluation
from silvacast.annual.survey.post_stratification import Design
from silvacast.annual.survey.visits import Visits
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, any_along
from silvacast.fia.selection.groupings import FOREST
from silvacast.tables.groups import TOTAL

DENSE_VALUES = 1_000_000  # groups × visits × variables held at once


@dataclass(frozen=True)
class Estimates:
    """Design-based estimates. They are NaN where a variable was not measured."""

    years: IntArray
    means: FloatArray  # (group, year, variable)
    covariances: FloatArray  # (group, year, variable, variable)

    @property
    def variances(self) -> FloatArray:
        return np.diagonal(self.covariances, axis1=-2, axis2=-1)


@dataclass(frozen=True)
class Sample:
    """Groups that share their plots. What is not listed in `values` is zero.

    `values` has the numbers of a group, visit, basis (plot size) and variable, and the value.
    The variable after the last is the forest area, which has group -1 where all share it.
    `unmeasured` lists (group, year, variable). A variable whose `ratios` is not zero is divided by
    the forest area, and multiplied by that. `designs` are by estimator and year, `paired` by year,
    and `evaluations` by state and year. `labels` name each visit's `plot` and `year` for people.
    """

    groups: tuple[str, ...]
    variables: tuple[str, ...]
    values: pl.DataFrame
    unmeasured: pl.DataFrame
    designs: Mapping[str, Mapping[int, Design]]
    paired: Mapping[int, Design]
    evaluations: Sequence[Mapping[int, Evaluation]]
    visits: Visits
    ratios: FloatArray  # (variable,)
    labels: pl.DataFrame = field(default_factory=pl.DataFrame)

    @cached_property
    def years(self) -> IntArray:
        """The years of all visits, including those before the first panel."""
        return np.unique(self.visits.year)

    def only(self, variables: Sequence[str]) -> Sample:
        return self.summed({name: [name] for name in variables})

    def summed(self, sums: Mapping[str, Sequence[str]]) -> Sample:
        """A sample whose variables are `sums` of this one's, by name."""
        pairs = [
            (self.variables.index(name), number)
            for number, parts in enumerate(sums.values())
            for name in parts
        ]
        numbers = pl.DataFrame(
            [*pairs, (len(self.variables), len(sums))], ["variable", "sum"], orient="row"
        )

        def renumbered(frame: pl.DataFrame) -> pl.DataFrame:
            frame = frame.join(numbers, on="variable", maintain_order="left")
            return frame.with_columns(variable="sum").drop("sum")

        return replace(
            self,
            variables=tuple(sums),
            values=renumbered(self.values),
            unmeasured=renumbered(self.unmeasured),
            ratios=self.ratios[[self.variables.index(parts[0]) for parts in sums.values()]],
        )

    def differenced(self) -> Sample:
        """A sample of net change: each remeasured visit's yearly change in each variable."""
        links = pl.DataFrame({"previous": self.visits.previous, "years": self.visits.interval})
        links = links.with_row_index("visit").cast({"visit": pl.Int64})
        links = links.filter(pl.col("previous") >= 0)
        amounts = self.values.filter(pl.col("variable") < len(self.variables))
        before = amounts.rename({"visit": "previous"}).with_columns(-pl.col("value"))
        changes = pl.concat(
            each.join(links, on=key, maintain_order="left")
            .with_columns(pl.col("value") / pl.col("years"))
            .select(self.values.columns)
            for each, key in ((amounts, "visit"), (before, "previous"))
        )
        names = tuple(f"{name} net-change" for name in self.variables)
        forest = self.values.filter(variable=len(self.variables))
        return replace(self, variables=names, values=pl.concat([changes, forest]))

    def of_group(self, number: int) -> Sample:
        def group_rows(frame: pl.DataFrame) -> pl.DataFrame:
            group = pl.col("group")
            return frame.filter(group.is_in([number, -1])).with_columns(group.clip(upper_bound=0))

        return replace(
            self,
            groups=(self.groups[number],),
            values=group_rows(self.values),
            unmeasured=group_rows(self.unmeasured),
        )

    def less(self, visits: IntArray, amounts: FloatArray) -> Sample:
        """This sample of one group, with (visit, variable) `amounts` taken off those `visits`.

        They go under the last basis, which no factor adjusts.
        """
        entry, variable = np.nonzero(amounts)
        plain = next(iter(self.designs["panel"].values())).factors.shape[1] - 1
        columns = 0 * entry, visits[entry], 0 * entry + plain, variable, -amounts[entry, variable]
        taken = pl.DataFrame(dict(zip(self.values.columns, columns, strict=True)))
        return replace(self, values=pl.concat([self.values, taken], how="vertical_relaxed"))

    def in_parts(self) -> Iterator[Sample]:
        """A few groups at a time, so that memory does not grow with their number."""
        size = max(DENSE_VALUES // (len(self.visits.year) * (len(self.variables) + 1)), 1)
        if size >= len(self.groups):
            yield self
            return
        group = pl.col("group")
        with_part = self.values.with_columns(part=group // size)
        parts = with_part.partition_by("part", as_dict=True, include_key=False)
        none = self.values.clear()
        for number, start in enumerate(range(0, len(self.groups), size)):
            of_part = parts.get((number,), none).with_columns(group - start)
            gaps = self.unmeasured.filter(group // size == number).with_columns(group - start)
            values = pl.concat([of_part, parts.get((-1,), none)])
            yield replace(
                self, groups=self.groups[start : start + size], values=values, unmeasured=gaps
            )

    def weigh(self, design: Design) -> tuple[FloatArray, FloatArray]:
        """Estimates as (group, variable), and the (group, visit, variable) values behind them.

        For a ratio R = Y / X the values are (y − R x) / X, whose total has R's variance.
        """
        values = self.plot_values(design.visit, design.factors)
        values, forest = values[..., :-1], values[..., -1:]
        means, acres = design.totals(values), design.totals(forest)
        if self.ratios.any():
            acres = np.where(acres > 0, acres, np.nan)
            residuals = (values - (means / acres)[:, None] * forest) / acres[:, None]
            values = np.where(self.ratios, self.ratios * residuals, values)
            means = np.where(self.ratios, self.ratios * means / acres, means)
        if self.unmeasured.height:
            means[self.unmeasured_in(np.unique(design.year)).any(axis=1)] = np.nan
        return means, np.where(np.isnan(means)[:, None], np.nan, values)

    def estimate(self, estimator: str) -> Estimates:
        """An estimator's figures for each of its years."""
        designs = self.designs[estimator]
        shape = len(self.groups), len(designs), len(self.variables)
        means, covariances = np.zeros(shape), np.zeros((*shape, shape[-1]))
        for t, design in enumerate(designs.values()):
            means[:, t], values = self.weigh(design)
            covariances[:, t] = design.covariance(values)
        return Estimates(np.array(list(designs), np.int64), means, covariances)

    def contributions(self, design: Design) -> FloatArray:
        """(group, visit, variable): what each visit adds to each estimate."""
        values = self.plot_values(design.visit, design.factors)
        acres = design.totals(values)[:, None, -1:]
        scale = np.where(self.ratios, self.ratios / np.where(acres > 0, acres, np.inf), 1)
        return np.asarray(values[..., :-1] * design.expansion[:, None] * scale)

    def unmeasured_in(self, years: IntArray) -> BoolArray:
        """(group, year, variable): marks what was not measured, for distinct `years` in order."""
        unmeasured = np.zeros((len(self.groups), len(years), len(self.variables)), bool)
        group, year, variable = self._gaps
        entry, place = np.nonzero(year[:, None] == years)
        unmeasured[group[entry], place, variable[entry]] = True
        return unmeasured

    def plot_values(self, visits: IntArray, factors: FloatArray) -> FloatArray:
        """(group, visit, variable), with the forest area last, for distinct `visits`.

        `factors` is (visit, basis), and makes up for the land that crews could not sample.
        """
        position = np.full(len(self.visits.year), -1)
        position[visits] = np.arange(len(visits))
        group, visit, basis, variable, value = self._columns
        held = (position[visit] >= 0).nonzero()[0]
        place = position[visit[held]]
        shape = len(self.groups) + 1, len(visits), len(self.variables) + 1
        index = ((group[held] + 1) * shape[1] + place) * shape[2] + variable[held]
        sums = np.bincount(index, value[held] * factors[place, basis[held]], math.prod(shape))
        dense: FloatArray = np.asarray(sums, float).reshape(shape)
        dense[1:, :, -1] += dense[0, :, -1]  # the forest area that all groups share
        return dense[1:]

    @cached_property
    def _columns(self) -> list[Any]:
        return [column.to_numpy() for column in self.values]

    @cached_property
    def _gaps(self) -> list[Any]:
        return [column.to_numpy() for column in self.unmeasured]


def numbered(frame: pl.DataFrame, groups: Sequence[str], variables: Sequence[str]) -> pl.DataFrame:
    """The rows with groups and variables as numbers, sorted so that the file's order is lost."""
    names = [*variables, FOREST]
    frame = frame.with_columns(
        pl.col("group").replace_strict(
            groups, range(len(groups)), default=-1, return_dtype=pl.Int64
        ),
        pl.col("variable").replace_strict(names, range(len(names)), return_dtype=pl.Int64),
    )
    return frame.sort(frame.columns)


def plot_rows(sample: Sample) -> pl.DataFrame:
    """The table `plots`: each visit's values, and its weight in the latest official estimate.

    A visit has a row for each group that it has any of, or else one row of 0. Where figures are an
    acre, the variable 'forest' is what they are divided by.
    """
    panels = list(sample.designs["panel"].values())
    latest = max((sample.designs.get("ti") or sample.designs["panel"]).items())[1]
    visits, variables = len(sample.visits.year), [*sample.variables, "forest"]
    factors, held = np.zeros((visits, latest.factors.shape[1])), np.zeros(visits, bool)
    for design in (*panels, latest):
        factors[design.visit], held[design.visit] = design.factors, True
    listed = np.append(np.ones(len(sample.variables), bool), sample.ratios.any())

    group, visit, basis, variable, value = (column.to_numpy() for column in sample.values)
    total = sample.groups.index(TOTAL) if TOTAL in sample.groups else len(sample.groups)
    kept = held[visit] & listed[variable] & (group != total) & (value != 0)
    bare = np.outer(listed, held)
    bare[variable[kept], visit[kept]] = False
    gaps = ~any_along(~sample.unmeasured_in(sample.years), 0)
    bare[:-1] &= ~gaps[np.searchsorted(sample.years, sample.visits.year)].T
    bare_variable, bare_visit = np.nonzero(bare)
    nowhere = np.full(len(bare_visit), 0 if len(sample.groups) == 1 else -1)

    shape = len(sample.groups) + 1, len(variables), visits
    places = (
        (group[kept] + 1, variable[kept], visit[kept]),
        (nowhere + 1, bare_variable, bare_visit),
    )
    keys = np.concatenate([np.ravel_multi_index(each, shape) for each in places])
    keys, row = np.unique(keys, return_inverse=True)
    adjusted = value[kept] * factors[visit[kept], basis[kept]]
    group, variable, visit = np.unravel_index(keys, shape)
    return pl.DataFrame(
        {
            "group": pl.Series([None, *sample.groups], dtype=pl.String).gather(group),
            "variable": pl.Series(variables).gather(variable),
            **{column.name: column.gather(visit) for column in sample.labels},
            "value": np.bincount(row[: len(adjusted)], adjusted, len(keys)).astype(np.float64),
            "weight": np.bincount(latest.visit, latest.expansion, visits)[visit],
        }
    )
