"""The default method's tables. Every one is a sum or a summary of a Posterior's draws."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from silvacast.annual.options import EstimateOptions
from silvacast.annual.posterior.draws import Accounts, Labels, Pool, Posterior, Summary
from silvacast.annual.result import AnnualTables
from silvacast.annual.survey.change import PairedChange
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, ratio
from silvacast.fia.codes.measures import AREA, COMPONENTS, OF_AREA
from silvacast.tables.groups import TOTAL

BALANCE = ("gross-growth", "mortality", "removals", "net-change")
DRAWS_AT_ONCE = 50_000  # groups × draws, which bounds the memory
FEW_PLOTS, WIDE = 10, 8  # that had any; and the upper limit over the lower, in the best known year
KEPT_DRAWS = 20_000, 250, 4000  # for `draws()`: of all groups together; the fewest and most of each
COMMON_DRAWS = 8192  # no variable of a population has fewer than another, up to this many
FEWEST_OTHER_YEARS = 3  # outside a period, to tell the usual rate


@dataclass(frozen=True)
class Reported:
    """The years and groups of the source's official figures, which the model's tables follow.

    `span` has the years of the first and last panel, and `paired` is by group.
    """

    span: tuple[int, int]
    groups: frozenset[str]
    paired: Mapping[str, PairedChange]


def smoothed_tables(
    posterior: Posterior, reported: Reported, options: EstimateOptions
) -> Iterator[AnnualTables]:
    """The estimates, changes, trends and diagnostics of one posterior."""
    components = _components(posterior, options)
    yield _about(posterior, components)
    for rows in _rows(posterior, components, reported):
        if rows.first < rows.last or options.small_areas or rows.are_flows:
            yield from _yearly_tables(rows, reported, options)


def filtered_tables(
    posterior: Posterior, year: int, reported: Reported, options: EstimateOptions
) -> Iterator[AnnualTables]:
    """The `filtered` estimates of one year, from a fit to the panels up to it."""
    for rows in _rows(posterior, _components(posterior, options), reported):
        if rows.first <= year:
            estimates = rows.estimates("filtered", year, year, Summary(options.level))
            yield AnnualTables(estimates=estimates)


def account_tables(
    posteriors: Sequence[Posterior], reported: Reported, options: EstimateOptions
) -> Iterator[AnnualTables]:
    """The accounts, balance and periods of one variable's groups, and of any total of theirs."""
    for posterior in posteriors:
        if posterior.accounts:
            yield from _account_tables(posterior, posterior.accounts, reported, options)
    for period in options.periods:
        yield from _period_tables(posteriors, period, reported, options)


def sink_tables(pool: Pool, reported: Reported, options: EstimateOptions) -> Iterator[AnnualTables]:
    """A carbon pool's rows of the table `sink`, and some draws of its change and uptake."""
    summary = Summary(options.level)
    for rows in _rows(pool.stock, (), reported):
        end = min(rows.last + options.forecast, int(pool.stock.years[-1]))
        change, uptake = (
            replace(rows, draws=each[rows.chosen][:, :, None])
            for each in (pool.change, pool.uptake)
        )
        columns = {"stock": rows.between(rows.first, end)[..., 0]}
        for name, chance, yearly in (("change", "gain", change), ("uptake", "sink", uptake)):
            draws = yearly.between(rows.first, end)
            spread = summary.of(draws)
            columns[name] = spread.pop("estimate")
            columns |= {f"{name}_{key}": values for key, values in spread.items()}
            columns[f"chance_of_{chance}"] = (summary.random(draws) > 0).mean(axis=-1)
            yield yearly.some_draws(name, end, reported)
        years = np.arange(rows.first, end + 1)
        yield AnnualTables(sink=rows.labels().frame(years, columns).drop("estimator"))


@dataclass(frozen=True)
class _Rows:
    """Some groups of a posterior that share their first and last panel, and what is asked of them.

    `draws` is (group, year, variable, draw): the stock, or else the `components`.
    """

    posterior: Posterior
    chosen: IntArray
    first: int
    last: int
    components: Sequence[str]
    draws: FloatArray

    @property
    def are_flows(self) -> bool:
        return bool(self.components) or self.posterior.is_flow

    @property
    def variables(self) -> list[str]:
        name = self.posterior.variable
        return [f"{name} {component}" for component in self.components] or [name]

    def labels(self, estimator: str = "smoothed") -> Labels:
        groups = [self.posterior.groups[g] for g in self.chosen]
        return Labels(estimator, groups, self.variables)

    def between(self, first: int, last: int) -> FloatArray:
        return self.draws[:, first - self.posterior.years[0] : last - self.posterior.years[0] + 1]

    def estimates(self, estimator: str, first: int, last: int, summary: Summary) -> pl.DataFrame:
        draws = self.between(first, last)
        columns, seen = summary.of(draws), draws.any(axis=-1)
        for name in ("se", "upper"):  # if nothing was seen, nothing bounds what was missed
            columns[name] = np.where(seen, columns[name], np.nan)
        rows = self.labels(estimator).frame(np.arange(first, last + 1), columns)
        return rows if self.posterior.derived_from is None else rows.drop_nulls("estimate")

    def some_draws(self, table: str, last: int, reported: Reported) -> AnnualTables:
        """A few of the draws up to the year `last`, for `AnnualResult.draws`.

        Populations that were fitted apart keep different ones, and so are independent.
        """
        draws, (budget, fewest, most) = self.between(self.first, last), KEPT_DRAWS
        rng = np.random.default_rng(zlib.crc32(self.posterior.groups[0].encode()))
        kept = 1 + rng.permutation(min(draws.shape[-1] - 1, COMMON_DRAWS))
        kept = kept[: np.clip(budget // max(len(reported.groups), 1), fewest, most)]
        rows = self.labels(table).frame(np.arange(self.first, last + 1), {"any": draws[..., 0]})
        values = draws[..., kept].swapaxes(1, 2).reshape(rows.height, -1).astype(np.float32)
        rows = rows.with_columns(_table="estimator", _draws=pl.Series(values).arr.to_list())
        return AnnualTables(_draws=rows.drop_nulls("any").drop("estimator", "any"))


def _rows(
    posterior: Posterior, components: Sequence[str], reported: Reported, stock_span: bool = False
) -> Iterator[_Rows]:
    """The posterior's groups, a few at a time, with their stock or its `components`.

    Flows span the `reported` years, unless `stock_span`. A group that has no official figure is
    left out, unless the model gives it any.
    """
    accounts, spans = posterior.accounts, posterior.spans
    if components and accounts is None:
        return
    if (components or posterior.is_flow) and not stock_span:
        spans = np.tile(reported.span, (len(spans), 1)).clip(*posterior.years[[0, -1]])
    size = max(DRAWS_AT_ONCE // posterior.stock.shape[-1], 1)
    for span in np.unique(spans, axis=0):
        alike = np.flatnonzero((spans == span).all(axis=1))
        for chosen in np.split(alike, range(size, len(alike), size)):
            draws = posterior.stock[chosen][:, :, None]
            if accounts and components:
                draws = np.stack([accounts.component(name, chosen) for name in components], axis=2)
            listed = np.array([posterior.groups[g] in reported.groups for g in chosen])
            points = draws[..., 0]
            estimated = ~np.isnan(points).all(axis=(1, 2))
            kept = (listed & estimated) | np.nan_to_num(points).any(axis=(1, 2))
            if not kept.all():
                chosen, draws = chosen[kept], draws[kept]
            if len(chosen):
                yield _Rows(posterior, chosen, int(span[0]), int(span[1]), components, draws)


def _components(posterior: Posterior, options: EstimateOptions) -> Sequence[str]:
    return options.components if posterior.derived_from is None else ()


def _balance(variable: str) -> Sequence[str]:
    return OF_AREA if variable == AREA else BALANCE


def _about(posterior: Posterior, components: Sequence[str]) -> AnnualTables:
    """The tables that describe the model, with the rows of `areas` repeated for each component."""
    areas = posterior.about.areas
    if not (areas.height and components):
        return posterior.about
    named = (areas.with_columns(pl.col("variable") + f" {name}") for name in components)
    return replace(posterior.about, areas=pl.concat(named))


def _yearly_tables(
    rows: _Rows, reported: Reported, options: EstimateOptions
) -> Iterator[AnnualTables]:
    summary, years = Summary(options.level), rows.posterior.years
    first, last = rows.first, rows.last
    end = min(last + options.forecast, int(years[-1]))
    # The last year's `filtered` estimates are the smoothed ones.
    for estimator, since in (("smoothed", first), ("filtered", last)):
        if estimator in options.estimators:
            yield AnnualTables(estimates=rows.estimates(estimator, since, end, summary))
    yield rows.some_draws(
        "totals" if rows.posterior.groups == (TOTAL,) else "estimates", end, reported
    )
    if not rows.are_flows:  # a stock that was never seen has no change
        seen = rows.draws.any(axis=(1, 2, 3))
        if not seen.all():
            rows = replace(rows, chosen=rows.chosen[seen], draws=rows.draws[seen])
        if not seen.any():
            return
    yield from _diagnostics(rows, with_residuals=not options.small_areas)
    usual = [(first, last)] if rows.are_flows else [(first, last), (last - 1, last)]
    pairs = [pair for pair in (*usual, *options.changes) if first <= pair[0] < pair[1] <= end]
    if pairs:
        yield AnnualTables(changes=summary.changes(rows.labels(), years, rows.draws, pairs))
    if rows.are_flows:
        return
    if first < last:
        within = np.arange(first, last + 1)
        yield AnnualTables(trends=summary.trends(rows.labels(), within, rows.between(first, last)))
    if reported.paired:
        yield AnnualTables(paired=_beside_paired(rows, reported.paired, summary))


def _beside_paired(
    rows: _Rows, paired: Mapping[str, PairedChange], summary: Summary
) -> pl.DataFrame:
    """The model's yearly change, over the same years and with the same weights as the plots'."""
    labels, years = rows.labels(), np.arange(rows.posterior.years[0], rows.last + 1)
    none = np.full((len(years), len(years)), np.nan)
    weights = np.stack(
        [paired[group].weights_on(years) if group in paired else none for group in labels.groups]
    )
    evaluated = ~np.isnan(weights).all(axis=(0, 2))
    changes = weights[:, evaluated] @ rows.between(years[0], rows.last)[:, :, 0]
    return labels.frame(years[evaluated], summary.of(changes[:, :, None])).drop_nulls("estimate")


def _account_tables(
    posterior: Posterior, accounts: Accounts, reported: Reported, options: EstimateOptions
) -> Iterator[AnnualTables]:
    """The accounts, and with intervals the whole population's balance of growth and losses."""
    summary = Summary(options.level)
    if posterior.groups in (("",), (TOTAL,)):
        everything = replace(reported, groups=frozenset(posterior.groups))
        components = _balance(posterior.variable)
        for rows in _rows(posterior, components, everything, stock_span=not options.components):
            end = min(rows.last + options.forecast, int(posterior.years[-1]))
            yield AnnualTables(balance=rows.estimates("smoothed", rows.first, end, summary))
            yield rows.some_draws("balance", end, reported)
    if not accounts.turns[..., 0].any():
        return
    first, last = int(posterior.spans[:, 0].min()), int(posterior.spans[:, 1].max())
    shown = (first <= posterior.years) & (posterior.years <= last + options.forecast)
    points = replace(accounts, flows=accounts.flows[..., :1])
    groups = np.arange(len(posterior.groups))
    growth, mortality, removals, net = (points.component(name, groups) for name in BALANCE)
    opening, closing = accounts.turns[:, :-1, :1], accounts.turns[:, 1:, :1]
    columns = {"opening": opening, "gross_growth": growth, "mortality": mortality}
    columns |= {"removals": removals, "other": closing - opening - net, "closing": closing}
    labels = Labels("smoothed", posterior.groups, [posterior.variable])
    table = labels.frame(posterior.years[shown], {name: a[:, shown] for name, a in columns.items()})
    yield AnnualTables(accounts=table.drop("estimator"))


def _period_tables(
    posteriors: Sequence[Posterior],
    period: tuple[int, int],
    reported: Reported,
    options: EstimateOptions,
) -> Iterator[AnnualTables]:
    """A flow's total, and its excess over what the usual rate would have taken from that stock."""
    summary = Summary(options.level)
    components = options.components or _balance(posteriors[0].variable)
    years, first, last = posteriors[0].years, *reported.span
    within = (period[0] <= years) & (years <= period[1])
    others = (first <= years) & (years <= last) & ~within
    if not (first <= period[0] and period[1] <= min(last + options.forecast, years[-1])):
        return
    usual = [_usual_flows(each, within, others) for each in posteriors if each.accounts]
    if len(usual) == 2 and np.allclose(*(p.stock[..., 0].sum(axis=0) for p in posteriors)):
        usual[0] *= ratio(usual[1][..., :1], usual[0][..., :1].sum(axis=0), otherwise=1)
    for posterior, flows in zip(posteriors, usual, strict=False):
        for rows in _rows(posterior, components, reported):
            totals = rows.draws[:, within].sum(axis=1, keepdims=True)
            expected = np.array([COMPONENTS[name] for name in components]) @ flows[rows.chosen]
            excess = summary.of(totals - expected[:, None])
            columns = summary.of(totals) | {"usual": expected[:, None, :, 0]}
            columns |= {"excess": excess.pop("estimate")}
            columns |= {f"excess_{name}": each for name, each in excess.items()}
            yield AnnualTables(periods=rows.labels().with_span(period, columns).drop("estimator"))


def _usual_flows(posterior: Posterior, within: BoolArray, others: BoolArray) -> FloatArray:
    """(group, flow, draw): the flows of the years `within`, at the median rate of the `others`."""
    assert posterior.accounts is not None
    flows = posterior.accounts.flows
    if others.sum() < FEWEST_OTHER_YEARS:
        return np.full(flows[:, :, 0].shape, np.nan)
    stock = np.where(posterior.accounts.on_stock[:, None, None], posterior.stock, 1)[:, None]
    rates = np.median(ratio(flows[:, :, others], stock[:, :, others]), axis=2)
    return np.asarray(rates * stock[:, :, within].sum(axis=2))


def _diagnostics(rows: _Rows, with_residuals: bool) -> Iterator[AnnualTables]:
    """The tables `residuals` and `diagnostics`. Only a stock has panels to be compared with."""
    fit, labels, chosen = rows.posterior.fit, rows.labels(), rows.chosen
    fitted = Summary(0.95).of(rows.between(rows.first, rows.last))
    one = np.ones((len(chosen), 1, len(rows.variables)))
    positive = (fitted["lower"] > 0) & (fitted["estimate"] > 0)
    width = np.where(positive, ratio(fitted["upper"], fitted["lower"]), 1).min(
        axis=1, keepdims=True
    )
    if rows.components or rows.posterior.derived_from is not None:
        seen = np.stack([rows.posterior.plots_seen(name) for name in rows.components or [""]], -1)
        seen = seen[chosen, None]
        panels, gain = (rows.last - rows.first + 1) * one, np.nan * one
    else:
        direct = fit.panels.of_groups(chosen.tolist()).between(rows.first, rows.last)
        variances = fit.variances[chosen][:, np.isin(fit.panels.years, direct.years), None]
        measured = ~np.isnan(direct.means)
        gain = np.where(measured, ratio(np.sqrt(variances), fitted["se"], np.nan), np.nan)
        panels, seen = measured.sum(axis=1, keepdims=True), np.nansum(direct.seen, 1, keepdims=True)
        has_plots = (seen == 0) | ~np.isnan(direct.smallest).all(axis=1, keepdims=True)
        seen = np.where((panels > 0) & has_plots, seen, np.nan)
        if with_residuals:
            # A panel has pulled the fit towards itself, so its residual varies less than it does.
            spread = np.sqrt(np.maximum(variances - fitted["se"] ** 2, 0.1 * variances))
            residuals = {"panel": direct.means, "fitted": fitted["estimate"]}
            residuals |= {"pooled_se": np.sqrt(variances)}
            residuals |= {"residual": (direct.means - fitted["estimate"]) / spread}
            yield AnnualTables(residuals=labels.frame(direct.years, residuals).drop_nulls("panel"))
    known = (~np.isnan(gain)).sum(axis=1, keepdims=True)
    diagnostics = {
        "panels": panels,
        "plots_seen": seen,
        "precision_gain": ratio(np.nansum(gain, axis=1, keepdims=True), known, np.nan),
        "latest_precision_gain": gain[:, -1:],
        "upper_over_lower": width,
        "effective_draws": fit.effective_draws[chosen, None, None] * one,
        "unsettled": fit.unsettled[chosen, None, None] * one,
        "thin": (seen < FEW_PLOTS) | (width > WIDE),
    }
    table = labels.frame(None, diagnostics)
    yield AnnualTables(diagnostics=table.cast({"panels": pl.Int64, "plots_seen": pl.Int64}))
