"""The tables that need no model, and the joining of all of a run's tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
import polars as pl

from silvacast.annual.options import DESIGN_BASED, EstimateOptions
from silvacast.annual.posterior.draws import Labels
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.plots.published_estimates import two_averages
from silvacast.annual.sources.population import Areas
from silvacast.annual.sources.series import Series
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.change import PairedChange, TwoYears, two_years
from silvacast.annual.survey.estimators import WINDOW
from silvacast.annual.survey.panels import Panels
from silvacast.annual.survey.sample import Estimates, Sample
from silvacast.annual.yearly_models.model import Model
from silvacast.core.arrays import BoolArray, FloatArray, diagonal, ratio, tails
from silvacast.core.results import map_tables, stack_tables
from silvacast.tables.groups import ALL, CROSSED, TOTAL

FEWEST_PLOTS, LARGEST_ERROR = 10, 50  # percent; beyond either, a cell is too thin to trust
THIN = (pl.col("plots") < FEWEST_PLOTS) | (pl.col("se_percent") > LARGEST_ERROR)
KEYS = {"group": pl.String, "estimator": pl.String, "variable": pl.String, "year": pl.Int64}
SUMMARY = ("estimate", "se", "lower", "upper")


def estimate_tables(
    all_series: Sequence[Series], options: EstimateOptions
) -> Iterator[AnnualTables]:
    """The design-based estimates.

    A series of one panel gets no model, so it gets that panel if nothing else is wanted.
    """
    wanted = [name for name in options.estimators if name in DESIGN_BASED]
    if not wanted and not options.small_areas:
        all_series, wanted = (
            [series for series in all_series if len(series.panels.years) == 1],
            ["panel"],
        )
    for name in wanted:
        for rows in _estimator_rows(all_series, name, options.level):
            yield AnnualTables(estimates=rows)


def _estimator_rows(
    all_series: Sequence[Series], name: str, level: float
) -> Iterator[pl.DataFrame]:
    """One estimator's rows. Series of the same years and variables share a frame, for speed."""
    alike: dict[tuple[bytes, tuple[str, ...]], list[Series]] = {}
    for series in all_series:
        key = series.estimates[name].years.tobytes(), series.panels.variables
        alike.setdefault(key, []).append(series)
    for (_, variables), batch in alike.items():
        groups = [group for series in batch for group in series.panels.groups]
        signed = np.concatenate([each.panels.negative.max(axis=1, keepdims=True) for each in batch])
        estimates = _stacked([series.estimates[name] for series in batch])
        yield _design_rows(Labels(name, groups, variables), estimates, signed, level)


def paired_tables(
    all_paired: Sequence[tuple[Series, PairedChange]], level: float
) -> Iterator[AnnualTables]:
    """The yearly change of the remeasured plots."""
    alike: dict[tuple[bytes, tuple[str, ...]], list[tuple[Series, PairedChange]]] = {}
    for series, paired in all_paired:
        key = paired.estimates.years.tobytes(), series.panels.variables
        alike.setdefault(key, []).append((series, paired))
    for (_, variables), batch in alike.items():
        groups = [group for series, _ in batch for group in series.panels.groups]
        changes = [paired for series, paired in batch for _ in series.panels.groups]
        about = {
            "plots": np.array([each.plots for each in changes]),
            "interval": np.array([each.intervals for each in changes]),
        }
        about = {name: each[..., None].repeat(len(variables), -1) for name, each in about.items()}
        estimates = _stacked([paired.estimates for _, paired in batch])
        labels = Labels("paired", groups, variables)
        yield AnnualTables(paired=_design_rows(labels, estimates, np.ones(1), level, about))


def change_tables(series: Series, options: EstimateOptions) -> Iterator[AnnualTables]:
    """For each estimator, the changes of `change` whose years it has."""
    for name in options.estimators:
        labels = Labels(name, series.panels.groups, series.panels.variables)
        for first, last in options.changes:
            if not {first, last} <= set(series.estimates[name].years.tolist()):
                continue
            if series.sample is None:
                panels, window = series.estimates["panel"], options.window or WINDOW
                both = two_averages(panels, name, window, (first, last))
            else:
                designs = series.sample.designs[name]
                both = two_years(series.sample, designs[first], designs[last])
            change = change_columns(both, series.panels.negative.max(axis=1) > 0, options.level)
            columns = {key: each[:, None] for key, each in change.items()}
            yield AnnualTables(changes=labels.with_span((first, last), columns))


def change_columns(both: TwoYears, signed: BoolArray, level: float) -> dict[str, FloatArray]:
    """A change and its percentage, with normal intervals; the latter's by the delta method.

    Arrays are (group, variable). Only what is `signed` can fall by more than all.
    """
    change, se = both.after - both.before, np.sqrt(both.change_variance)
    covariance = (both.before_variance + both.after_variance - both.change_variance) / 2
    multiple = ratio(both.after, both.before, np.nan)
    scatter = both.after_variance - 2 * multiple * covariance + multiple**2 * both.before_variance
    multiple_se = ratio(np.sqrt(np.maximum(scatter, 0)), both.before, np.nan)
    z = NormalDist().inv_cdf(tails(level)[1])
    least_multiple = np.maximum(multiple - z * multiple_se, np.where(signed, -np.inf, 0))
    return {
        "estimate": change,
        "se": se,
        "lower": change - z * se,
        "upper": change + z * se,
        "percent": 100 * (multiple - 1),
        "percent_lower": 100 * (least_multiple - 1),
        "percent_upper": 100 * (multiple + z * multiple_se - 1),
        "chance_of_decline": np.vectorize(NormalDist().cdf)(ratio(-change, se, np.nan)),
    }


def _stacked(parts: Sequence[Estimates]) -> Estimates:
    return Estimates(
        parts[0].years,
        np.concatenate([part.means for part in parts]),
        np.concatenate([part.covariances for part in parts]),
    )


def _design_rows(
    labels: Labels,
    estimates: Estimates,
    signed: FloatArray,
    level: float,
    more: Mapping[str, FloatArray] | None = None,
) -> pl.DataFrame:
    """Rows with normal intervals, as FIA gives them, cut at zero unless `signed`.

    `signed` and any `more` columns broadcast to (group, year, variable).
    """
    se = np.sqrt(estimates.variances)
    margin = NormalDist().inv_cdf(tails(level)[1]) * se
    lower = np.maximum(estimates.means - margin, np.where(signed, -np.inf, 0))
    columns = {
        "estimate": estimates.means,
        "se": se,
        "lower": lower,
        "upper": estimates.means + margin,
    }
    return labels.frame(estimates.years, {**columns, **(more or {})}).drop_nulls("estimate")


def beside_direct(tables: AnnualTables, all_series: Sequence[Series], level: float) -> pl.DataFrame:
    """The table `areas`: each small area's direct estimate beside the model's.

    `tables.areas` comes with only each area's plots, and how much it borrowed.
    """
    keys = ["group", "variable", "year"]
    rows = tables.estimates.filter(estimator="smoothed").drop("estimator")
    direct = pl.concat([tables.estimates.clear(), *_estimator_rows(all_series, "ti", level)])
    direct = direct.select(*keys, direct="estimate", direct_se="se")
    rows = rows.join(direct, on=keys, how="left", maintain_order="left")
    return rows.join(tables.areas, on=keys[:2], maintain_order="left")


def cell_rows(samples: Sequence[Sample], crossed: int) -> pl.DataFrame:
    """The latest official figures as FIA's EVALIDator lays them out: cells, margins and the total.

    The `samples` share their design, and `crossed` is the number of columns of `by`. The column
    `plots` counts those that had any of the variable.
    """
    parts = [rows for sample in samples if sample.groups for rows in _latest_rows(sample)]
    cells = pl.concat(parts).drop("estimator").drop_nulls("estimate").cast({"plots": pl.Int64})
    cells = cells.sort(pl.col("group") == TOTAL, maintain_order=True)
    return cells.with_columns(
        pl.col("group").replace(TOTAL, CROSSED.join([ALL] * crossed)), thin=THIN
    )


def _latest_rows(sample: Sample) -> Iterator[pl.DataFrame]:
    year, design = max(sample.designs["ti"].items())
    for part in sample.in_parts():
        means, values = part.weigh(design)
        se = np.sqrt(diagonal(design.covariance(values)))
        columns = {
            "estimate": means,
            "se": se,
            "se_percent": 100 * ratio(se, np.abs(means), np.nan),
            "plots": 1.0 * np.count_nonzero(part.contributions(design), axis=1),
        }
        labels = Labels("ti", part.groups, part.variables)
        yield labels.frame(np.array([year]), {name: a[:, None] for name, a in columns.items()})


@dataclass(frozen=True)
class RowOrder:
    """The order of the groups, estimators and variables in every table."""

    groups: list[str]
    estimators: list[str]
    variables: list[str]

    def sort(self, frame: pl.DataFrame) -> pl.DataFrame:
        orders = {"group": self.groups, "estimator": self.estimators, "variable": self.variables}
        keys = [
            pl.col(column).replace_strict(names, range(len(names)), default=len(names))
            for column, names in orders.items()
            if column in frame.columns
        ]
        keys += [pl.col(column) for column in ("variable", "year") if column in frame.columns]
        return frame.sort(keys, maintain_order=True)


def row_order(parts: Sequence[Panels], areas: Areas | None, setup: Setup) -> RowOrder:
    variables = [name for part in parts for name in part.variables]
    groups = [group for part in parts for group in part.groups]
    if areas:
        groups, variables = [*areas.names, *groups], variables or list(areas.variables)
    return RowOrder(
        groups=list(dict.fromkeys(groups)),
        estimators=list(dict.fromkeys([*setup.options.estimators, "panel", "smoothed"])),
        variables=list(dict.fromkeys([*variables, *setup.model.flows])),
    )


def assemble(parts: Iterable[AnnualTables], order: RowOrder) -> AnnualTables:
    """Joins the pieces of a run's tables, and puts their rows in order."""
    no_estimates = pl.DataFrame(schema=KEYS | dict.fromkeys(SUMMARY, pl.Float64))
    tables = stack_tables([AnnualTables(estimates=no_estimates), *parts])
    # A series that ends early is forecast by two of the fits.
    estimates = tables.estimates.unique(list(KEYS), keep="first", maintain_order=True)
    tables = map_tables(replace(tables, estimates=estimates), order.sort)
    return replace(
        tables,
        residuals=tables.residuals.drop("estimator", strict=False),
        diagnostics=tables.diagnostics.drop("estimator", strict=False),
        parameters=tables.parameters.drop("estimator", strict=False),
        paired=_side_by_side(tables.paired) if tables.paired.width else tables.paired,
    )


def _side_by_side(changes: pl.DataFrame) -> pl.DataFrame:
    """The table `paired`: the plots' own change, with the model's beside it."""
    keys = ["group", "variable", "year"]
    paired = changes.filter(estimator="paired").select(*keys, "plots", "interval", *SUMMARY)
    smoothed = changes.filter(estimator="smoothed")
    smoothed = smoothed.select(*keys, smoothed="estimate", smoothed_se="se")
    return paired.join(smoothed, on=keys, how="left", maintain_order="left")


def apart_from_total(tables: AnnualTables) -> tuple[AnnualTables, AnnualTables]:
    """The groups' rows, with all the draws; and the rows of the whole population."""
    draws, tables = tables._draws, replace(tables, _draws=pl.DataFrame())
    groups = map_tables(tables, lambda frame: frame.filter(pl.col("group") != TOTAL))
    if draws.width:
        groups = replace(groups, _draws=draws.with_columns(pl.col("group").replace(TOTAL, None)))
    return groups, map_tables(tables, lambda frame: frame.filter(group=TOTAL).drop("group"))


def with_sums_apart(tables: AnnualTables, model: Model) -> AnnualTables:
    """Sums such as healthy+damaged, which the model does not name, have a table of their own."""
    if not model.classes:
        return tables
    named, rows = pl.col("variable").is_in(list(model.variables())), tables.estimates
    return replace(tables, estimates=rows.filter(named), sums=rows.filter(~named))
