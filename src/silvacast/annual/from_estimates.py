"""Published estimates, which come without their plots."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from silvacast.annual.estimators import average_weights
from silvacast.annual.from_table import keyed
from silvacast.annual.model import Model
from silvacast.annual.sample import Estimates
from silvacast.errors import InputError, suggest
from silvacast.limits import check_limit
from silvacast.tables.groups import in_order
from silvacast.tables.sheet import Sheet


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
    means, errors = (
        sheet.numbers(estimate, low=0 if model.classes else -np.inf),
        sheet.numbers(error, low=0),
    )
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
                f"{suggest(wrong[0], known)} Or use --model trend.",
                "model",
            )
        variables = tuple(known)
    parts = frame.partition_by("group", as_dict=True)
    for group in in_order(frame["group"]):
        rows = parts[group,]
        years, t = np.unique(rows["year"].to_numpy(), return_inverse=True)
        table = np.full((2, 1, len(years), len(variables)), np.nan)
        table[:, 0, t, [variables.index(name) for name in rows["variable"]]] = (
            rows["mean", "variance"].to_numpy().T
        )
        yield (
            group,
            variables,
            Estimates(years, table[0], table[1][..., None] * np.eye(len(variables))),
        )


def moving_average(panels: Estimates, estimator: str, window: int) -> Estimates:
    """Of published panels, which are taken to be independent and of one size."""
    if estimator == "panel":
        return panels
    means, covariances = np.zeros_like(panels.means), np.zeros_like(panels.covariances)
    for t in range(len(panels.years)):
        span = slice(max(t + 1 - window, 0), t + 1)
        years = panels.years[span].tolist()
        weights = average_weights(estimator, years, [1] * len(years))
        means[:, t] = weights @ panels.means[:, span]
        covariances[:, t] = np.einsum("t,gtij->gij", weights**2, panels.covariances[:, span])
    return Estimates(panels.years, means, covariances)
