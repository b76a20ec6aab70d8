"""The tables that need no model: design-based estimates, their changes, and the paired change."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist

import numpy as np
import polars as pl

from silvacast.annual.options import DESIGN_BASED, EstimateOptions
from silvacast.annual.posterior.summaries import Labels
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.published_estimates import two_averages
from silvacast.annual.sources.series import Series
from silvacast.annual.survey.change import PairedChange, TwoYears, two_years
from silvacast.annual.survey.estimators import WINDOW
from silvacast.annual.survey.sample import Estimates
from silvacast.core.arrays import BoolArray, FloatArray, ratio
from silvacast.core.intervals import tails


def estimate_tables(found: Sequence[Series], options: EstimateOptions) -> Iterator[AnnualTables]:
    """A series of one panel gets no model, so it gets that panel if nothing else is wanted."""
    wanted = [name for name in options.estimators if name in DESIGN_BASED]
    if not wanted and not options.small_areas:
        found, wanted = [series for series in found if len(series.panels.years) == 1], ["panel"]
    for name in wanted:
        for rows in estimator_rows(found, name, options.level):
            yield AnnualTables(estimates=rows)


def estimator_rows(found: Sequence[Series], name: str, level: float) -> Iterator[pl.DataFrame]:
    """Series of the same years and variables become one frame, however many groups there are."""
    alike: dict[tuple[bytes, tuple[str, ...]], list[Series]] = {}
    for series in found:
        key = series.estimates[name].years.tobytes(), series.panels.variables
        alike.setdefault(key, []).append(series)
    for (_, variables), own in alike.items():
        groups = [group for series in own for group in series.panels.groups]
        signed = np.concatenate([each.panels.negative.max(axis=1, keepdims=True) for each in own])
        estimates = _stacked([series.estimates[name] for series in own])
        yield design_rows(Labels(name, groups, variables), estimates, signed, level)


def paired_tables(
    found: Sequence[tuple[Series, PairedChange]], level: float
) -> Iterator[AnnualTables]:
    alike: dict[tuple[bytes, tuple[str, ...]], list[tuple[Series, PairedChange]]] = {}
    for series, paired in found:
        key = paired.estimates.years.tobytes(), series.panels.variables
        alike.setdefault(key, []).append((series, paired))
    for (_, variables), own in alike.items():
        groups = [group for series, _ in own for group in series.panels.groups]
        changes = [paired for series, paired in own for _ in series.panels.groups]
        about = {
            "plots": np.array([each.plots for each in changes]),
            "interval": np.array([each.intervals for each in changes]),
        }
        about = {name: each[..., None].repeat(len(variables), -1) for name, each in about.items()}
        estimates = _stacked([paired.estimates for _, paired in own])
        labels = Labels("paired", groups, variables)
        yield AnnualTables(paired=design_rows(labels, estimates, np.ones(1), level, about))


def change_tables(series: Series, options: EstimateOptions) -> Iterator[AnnualTables]:
    """For each estimator, the changes of --change whose years it has."""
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
    """Normal intervals; for the percentage, by the delta method. Only what is `signed` can fall
    by more than all."""
    change, se = both.after - both.before, np.sqrt(both.change_variance)
    covariance = (both.before_variance + both.after_variance - both.change_variance) / 2
    multiple = ratio(both.after, both.before, np.nan)
    scatter = both.after_variance - 2 * multiple * covariance + multiple**2 * both.before_variance
    multiple_se = ratio(np.sqrt(np.maximum(scatter, 0)), both.before, np.nan)
    z = NormalDist().inv_cdf(tails(level)[1])
    return {
        "estimate": change,
        "se": se,
        "lower": change - z * se,
        "upper": change + z * se,
        "percent": 100 * (multiple - 1),
        "percent_lower": 100
        * (np.maximum(multiple - z * multiple_se, np.where(signed, -np.inf, 0)) - 1),
        "percent_upper": 100 * (multiple + z * multiple_se - 1),
        "chance_of_decline": np.vectorize(NormalDist().cdf)(ratio(-change, se, np.nan)),
    }


def _stacked(parts: Sequence[Estimates]) -> Estimates:
    return Estimates(
        parts[0].years,
        np.concatenate([part.means for part in parts]),
        np.concatenate([part.covariances for part in parts]),
    )


def design_rows(
    labels: Labels,
    found: Estimates,
    signed: FloatArray,
    level: float,
    more: Mapping[str, FloatArray] | None = None,
) -> pl.DataFrame:
    """Normal intervals, as FIA gives them, cut at zero for what cannot be negative."""
    se = np.sqrt(found.variances)
    margin = NormalDist().inv_cdf(tails(level)[1]) * se
    lower = np.maximum(found.means - margin, np.where(signed, -np.inf, 0))
    columns = {"estimate": found.means, "se": se, "lower": lower, "upper": found.means + margin}
    return labels.frame(found.years, {**columns, **(more or {})}).drop_nulls("estimate")
