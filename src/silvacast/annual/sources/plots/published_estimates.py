"""Published estimates, which come without their plots."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl

from silvacast.annual.sources.plots.table import keyed
from silvacast.annual.survey.change import TwoYears
from silvacast.annual.survey.estimators import average_weights
from silvacast.annual.survey.sample import Estimates
from silvacast.annual.yearly_models.model import Model
from silvacast.core.arrays import FloatArray, diagonal
from silvacast.core.errors import InputError, suggest
from silvacast.core.limits import check_limit
from silvacast.tables.groups import in_order
from silvacast.tables.reading.sheet import Sheet


def published_estimates(
    sheet: Sheet, model: Model, by: str | None
) -> Iterator[tuple[str, tuple[str, ...], Estimates]]:
    """For each group, its variables and their panel estimates."""
    estimate, percent = sheet.need("estimate"), sheet.find("se_percent")
    error = sheet.find("se") or percent or sheet.need("se")
    sheet = sheet.without(
        sheet.numbers(estimate).is_null() | sheet.numbers(error).is_null(),
        "with no estimate or standard error",
    )
    sheet, frame = keyed(sheet, by, "variable")
    means = sheet.numbers(estimate, low=0 if model.classes else -np.inf)
    errors = sheet.numbers(error, low=0)
    if error != percent and sheet.texts(error).str.ends_with("%").any():
        sheet.fail(f"column '{error}' holds percentages. Rename it to se_percent.")
    frame = frame.with_columns(
        mean=means, variance=(errors * means / 100 if error == percent else errors) ** 2
    )
    variables = tuple(in_order(frame["variable"]))
    check_limit("variables", len(variables), sheet.name, "Split the file.")
    if model.classes:
        known = model.variables([name for name in variables if "+" in name])
        if wrong := [name for name in variables if name not in known]:
            raise InputError(
                f"{sheet.name}: model '{model.name}' has no variable '{wrong[0]}'. "
                f"{suggest(wrong[0], known)} Or use `model trend`.",
                "model",
            )
        variables = tuple(known)
    parts = frame.partition_by("group", as_dict=True)
    for group in in_order(frame["group"]):
        yield group, variables, _as_estimates(parts[group,], variables)


def _as_estimates(rows: pl.DataFrame, variables: tuple[str, ...]) -> Estimates:
    """One group's rows as estimates, whose variables are taken to be independent."""
    years, year = np.unique(rows["year"].to_numpy(), return_inverse=True)
    variable = [variables.index(name) for name in rows["variable"]]
    means, variances = np.full((2, 1, len(years), len(variables)), np.nan)
    means[0, year, variable] = rows["mean"].to_numpy()
    variances[0, year, variable] = rows["variance"].to_numpy()
    return Estimates(years, means, variances[..., None] * np.eye(len(variables)))


def moving_average(panels: Estimates, estimator: str, window: int) -> Estimates:
    """Each year's average of published panels, which are taken as independent and of one size."""
    averages = [
        _weighted_sum(panels, _panel_weights(panels, estimator, window, year))
        for year in panels.years.tolist()
    ]
    means, covariances = zip(*averages, strict=True)
    return Estimates(panels.years, np.stack(means, axis=1), np.stack(covariances, axis=1))


def two_averages(
    panels: Estimates, estimator: str, window: int, years: tuple[int, int]
) -> TwoYears:
    """Two years' averages, and their difference, from which the panels that both hold drop out."""
    earlier, later = (_panel_weights(panels, estimator, window, year) for year in years)
    before, after, change = (
        _weighted_sum(panels, weights) for weights in (earlier, later, later - earlier)
    )
    return TwoYears(before[0], after[0], *(diagonal(each[1]) for each in (before, after, change)))


def _panel_weights(panels: Estimates, estimator: str, window: int, year: int) -> FloatArray:
    """Each panel's weight in the average of this `year`."""
    weights = np.zeros(len(panels.years))
    name, length = ("sma", 1) if estimator == "panel" else (estimator, window)
    span = np.flatnonzero(panels.years <= year)[-length:]
    weights[span] = average_weights(name, panels.years[span].tolist(), [1] * len(span))
    return weights


def _weighted_sum(panels: Estimates, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The sum's means as (group, variable), and its covariances as (group, variable, variable)."""
    held = weights != 0
    covariance = np.einsum("t,gtij->gij", weights[held] ** 2, panels.covariances[:, held])
    return weights[held] @ panels.means[:, held], covariance
