"""Compares models on the same panels, by how well each predicted the next one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain

import numpy as np
import polars as pl

from silvacast.annual.model.fit import fit_population
from silvacast.annual.model.sampling_variance import SamplingVariance
from silvacast.annual.sources.population import Population
from silvacast.annual.sources.series import read_series
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.panels import Panels
from silvacast.core.arrays import FloatArray
from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log
from silvacast.tables.reading.options import Source

KEYS = ["group", "variable", "year"]
FIRST_PANELS = 2  # which are fitted, but not predicted


def score_models(
    source: Source, models: Mapping[str, Setup], log: Log
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each model's mean log score, and the score of every panel value that all of them predict."""
    populations = {
        name: list(read_series([source], setup, log).populations())
        for name, setup in models.items()
        if setup.model.classes
    }
    # The trend model takes any variables, so it is given those of the first model with classes.
    shared = next(iter(populations.values()), None) or list(
        read_series([source], next(iter(models.values())), log).populations()
    )
    scored = list[pl.DataFrame]()
    for done, (name, setup) in enumerate(models.items()):
        log.step("Predicting each panel", done, len(models))
        predictions = _predictions(populations.get(name, shared), shared, setup)
        scored += (rows.with_columns(model=pl.lit(name)) for rows in predictions)
    rows = _comparable(scored, len(models))
    log.note(f"The models are scored on {listing(rows['variable'].unique(maintain_order=True))}.")
    return _mean_scores(rows), rows.select(
        "group", "model", *KEYS[1:], "panel", "predicted", "score"
    )


def _comparable(scored: Sequence[pl.DataFrame], models: int) -> pl.DataFrame:
    """The predictions that every model made, of the same panel values."""
    rows = pl.concat(scored).drop_nulls("score") if scored else pl.DataFrame(schema=KEYS)
    rows = rows.filter(pl.len().over(KEYS) == models)
    if rows.is_empty():
        raise InputError(
            f"The models share no variable with more than {FIRST_PANELS} panels. Give them [sums] "
            "of the same names, or add years.",
            "model",
        )
    variable, panel = pl.col("variable"), pl.col("panel")
    rows = rows.filter(~variable.str.contains("+", literal=True) | (variable.n_unique() == 1))
    if rows.select((panel.max() - panel.min() > 1e-9 * panel.abs().max()).over(KEYS).any()).item():
        raise InputError(
            "The models define a variable differently, so they do not predict the same data. Give "
            "them the same filters and min_dbh.",
            "model",
        )
    return rows


def _mean_scores(rows: pl.DataFrame) -> pl.DataFrame:
    """Each model's mean score in each group, and how far it lies behind the best model's."""
    score, keys = pl.col("score"), ["group", "model"]
    yearly = rows.group_by(*keys, "year", maintain_order=True).agg(score.mean())
    yearly = yearly.with_columns(mean=score.mean().over(keys))
    best = score.get(pl.col("mean").arg_max()).over("group", "year")
    yearly = yearly.with_columns(gap=score - best)
    summary = yearly.group_by(keys, maintain_order=True).agg(
        score.mean(), behind_best=pl.mean("gap"), se=pl.std("gap") / pl.len().sqrt(), years=pl.len()
    )
    return summary.sort("group", "score", descending=[False, True])


def _predictions(
    populations: Sequence[Population], shared: Sequence[Population], setup: Setup
) -> Iterator[pl.DataFrame]:
    """A row for each panel value: its forecast from the panels before, and that forecast's score.

    The score is the log density of the value, in units of its standard error. The sampling errors
    come from the `shared` populations' variance function, so that no model is favoured.
    """
    reference, panels_of = _by_group(shared), _by_group(populations)
    for year in sorted(
        {int(year) for part in populations for year in part.panels.years[FIRST_PANELS:]}
    ):
        known = [part for part in populations if year in part.panels.years[FIRST_PANELS:]]
        fits = (
            fit for part in known for fit in fit_population(part, setup, Log(), year - 1, ahead=1)
        )
        for posterior in chain.from_iterable(fits):
            name, draws = posterior.variable, posterior.stock[:, year - posterior.years[0]]
            for group, predicted in zip(posterior.groups, draws, strict=True):
                panels = reference.get(group)
                if predicted.any() and panels and name in panels.variables and year in panels.years:
                    in_year = panels_of[group].between(year, year)
                    panel = in_year.means[0, 0, in_year.variables.index(name)]
                    score = _log_density(panels, name, year, panel, predicted[1:])
                    row = {"group": group, "variable": name, "year": year, "panel": panel}
                    row |= {"predicted": predicted[0], "score": score}
                    yield pl.DataFrame([row]).fill_nan(None)


def _by_group(parts: Sequence[Population]) -> dict[str, Panels]:
    return {
        group: part.panels.of_groups([g])
        for part in parts
        for g, group in enumerate(part.panels.groups)
    }


def _log_density(panels: Panels, name: str, year: int, value: float, draws: FloatArray) -> float:
    """The log density of a panel's `value`, given `draws` of the truth and its sampling error."""
    alone = panels.of_variables([panels.variables.index(name)])
    if np.isnan(value) or not np.nansum(np.abs(alone.means)):
        return np.nan
    errors = SamplingVariance(alone, np.ones(1, bool), bool(alone.negative.any()))
    t = year - alone.years[0]
    variance = errors.variance_function(np.nan_to_num(alone.means))
    variances = variance(draws[:, None, None])[:, t, 0]
    unit = variance(np.full((1, 1, 1), np.nanmean(alone.means)))[0, t, 0]
    logs = -((value - draws) ** 2 / variances + np.log(2 * np.pi * variances / unit)) / 2
    return float(np.logaddexp.reduce(logs) - np.log(len(draws)))
