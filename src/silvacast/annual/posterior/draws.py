"""One variable's joint draws with their labels, and how draws become rows of a table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from silvacast.annual.result import AnnualTables
from silvacast.annual.survey.panels import Panels
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, any_along, ratio, tails
from silvacast.fia.codes.measures import COMPONENTS


@dataclass(frozen=True)
class Accounts:
    """The stock at the `turns` of the years, which are one more than the years, and its flows."""

    turns: FloatArray  # (group, turn, draw)
    flows: FloatArray  # (group, flow, year, draw)
    plots_seen: FloatArray  # (group, flow)
    on_stock: BoolArray  # (group,): the flows are rates on the stock, and not on the land

    def component(self, name: str, groups: IntArray) -> FloatArray:
        """(group, year, draw): a signed sum of the flows, such as net growth."""
        signs = enumerate(COMPONENTS[name])
        return np.asarray(sum(sign * self.flows[groups, flow] for flow, sign in signs if sign))


@dataclass(frozen=True)
class Fit:
    """The `panels` that a stock was fitted to, and the fit's diagnostics."""

    panels: Panels
    variances: FloatArray  # (group, year): of the panels, pooled over the years
    effective_draws: FloatArray  # (group,)
    unsettled: FloatArray  # (group,)


@dataclass(frozen=True)
class Posterior:
    """One variable's joint draws, in some groups.

    The first draw is the point estimate, and no draw at all. So every sum or difference of the
    draws has a point estimate that adds up in the same way, and the rest give its interval.

    A posterior that is worked out from others has no panels of its own, but is `derived_from` so
    many plots. If it `is_flow`, its `stock` is an amount a year.
    """

    variable: str
    groups: tuple[str, ...]
    years: IntArray  # from the earliest visit to the last forecast
    stock: FloatArray  # (group, year, draw), at midyear
    spans: IntArray  # (group, 2): the years of its first and last panel
    fit: Fit
    accounts: Accounts | None = None
    about: AnnualTables = field(default_factory=AnnualTables)  # tables of the model, not of a year
    derived_from: FloatArray | None = None  # (group,)
    is_flow: bool = False

    def plots_seen(self, component: str = "") -> FloatArray:
        """(group,): the visits that had any of the stock, or of a component."""
        if self.derived_from is not None:
            return self.derived_from
        if component and self.accounts:
            return np.asarray(
                (self.accounts.plots_seen * np.abs(COMPONENTS[component])).max(axis=1)
            )
        return np.asarray(np.nansum(self.fit.panels.seen, axis=(1, 2)))


@dataclass(frozen=True)
class Pool:
    """A pool of carbon. `uptake` is its yearly `change`, less what only came or went with land."""

    stock: Posterior
    change: FloatArray  # (group, year, draw)
    uptake: FloatArray  # (group, year, draw)


def spans_of(panels: Panels) -> IntArray:
    """(group, 2): the first and last year in which anything was measured."""
    measured = any_along(~np.isnan(panels.means), 2)
    ends = measured.argmax(axis=1), -1 - measured[:, ::-1].argmax(axis=1)
    return np.column_stack([panels.years[end] for end in ends])


@dataclass(frozen=True)
class Labels:
    """Names the rows that the cells of (group, year, variable) arrays become."""

    estimator: str
    groups: Sequence[str]
    variables: Sequence[str]

    def frame(self, years: IntArray | None, columns: Mapping[str, FloatArray]) -> pl.DataFrame:
        """A row for each cell of the `columns`. Without `years`, their year axis has length 1."""
        group, variable, year = np.indices(next(iter(columns.values())).mT.shape).reshape(3, -1)
        keys = {
            "group": pl.Series(self.groups, dtype=pl.String).gather(group),
            "estimator": pl.repeat(self.estimator, len(group), eager=True),
            "variable": pl.Series(self.variables, dtype=pl.String).gather(variable),
        }
        if years is not None:
            keys["year"] = pl.Series(years[year])
        cells = {name: pl.Series(a.mT.ravel(), nan_to_null=True) for name, a in columns.items()}
        return pl.DataFrame(keys | cells)

    def with_span(self, span: tuple[int, int], columns: Mapping[str, FloatArray]) -> pl.DataFrame:
        """As `frame`, for figures of a whole span of years."""
        first, last = (pl.lit(year, pl.Int64) for year in span)
        keys = "group", "estimator", "variable", first.alias("from_year"), last.alias("to_year")
        return self.frame(None, columns).drop_nulls("estimate").select(*keys, *columns)


def quantiles(draws: FloatArray, shares: Sequence[float]) -> FloatArray:
    """(share, ...): quantiles of (..., draw), ignoring NaN. numpy's nanquantile loops in Python."""
    ordered = np.sort(np.ascontiguousarray(draws))
    place = (np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True) - 1) * np.array(shares)
    below, above = (
        np.take_along_axis(ordered, f(place).astype(int), -1) for f in (np.floor, np.ceil)
    )
    return np.asarray(np.moveaxis(below + (above - below) * (place % 1), -1, 0))


@dataclass(frozen=True)
class Summary:
    """Estimates and intervals of draws, which are (group, year, variable, draw).

    The estimate is the first draw, as in a `Posterior`; or else the draws' `median`, as in the
    paper.
    """

    level: float
    median: bool = False

    def random(self, draws: FloatArray) -> FloatArray:
        """The draws without the point estimate."""
        return draws if self.median else draws[..., 1:]

    def of(self, draws: FloatArray) -> dict[str, FloatArray]:
        """The estimate, standard error and limits of (..., draw) `draws`.

        The standard error is half the 16-84% range, which a long tail does not inflate.
        """
        shares = [0.5, 0.16, 0.84, *tails(self.level)]
        median, below, above, lower, upper = quantiles(self.random(draws), shares)
        estimate = median if self.median else draws[..., 0]
        return {"estimate": estimate, "se": (above - below) / 2, "lower": lower, "upper": upper}

    def changes(
        self, labels: Labels, years: IntArray, draws: FloatArray, pairs: Sequence[tuple[int, int]]
    ) -> pl.DataFrame:
        """The change between each of the `pairs` of years, also in percent."""
        frames = []
        for first, last in dict.fromkeys(pairs):
            before, after = (draws[:, years == year] for year in (first, last))
            relative = self.of(100 * (ratio(after, before, otherwise=np.nan) - 1))
            columns = {"percent": relative["estimate"]}
            columns |= {f"percent_{end}": relative[end] for end in ("lower", "upper")}
            frames.append(self._with_chance(labels, (first, last), after - before, columns))
        return pl.concat(frames)

    def trends(self, labels: Labels, years: IntArray, draws: FloatArray) -> pl.DataFrame:
        """The least-squares slope through the years, in units a year."""
        centred = years - years.mean()
        slopes = np.einsum("t,stvd->svd", centred / (centred**2).sum(), draws)
        return self._with_chance(labels, (int(years[0]), int(years[-1])), slopes[:, None], {})

    def _with_chance(
        self,
        labels: Labels,
        span: tuple[int, int],
        draws: FloatArray,
        more: Mapping[str, FloatArray],
    ) -> pl.DataFrame:
        decline = (self.random(draws) < 0).mean(axis=-1)
        return labels.with_span(span, {**self.of(draws), **more, "chance_of_decline": decline})
