"""Which columns of a plot table are its variables, and their values."""

from __future__ import annotations

import polars as pl

from silvacast.annual.sources.columns import COORDINATE_ROLES, NOT_VARIABLES, ROLES
from silvacast.annual.sources.setup import Setup
from silvacast.annual.yearly_models.model import Model
from silvacast.core.errors import InputError, suggest
from silvacast.core.limits import check_limit
from silvacast.geography.polygons import POLYGON
from silvacast.tables import headers
from silvacast.tables.sheet import Sheet
from silvacast.tables.where import evaluate, expression


def read_variables(sheet: Sheet, by: str | None, setup: Setup) -> pl.DataFrame:
    model, measures = setup.model, setup.options.measures
    roles = set(ROLES) - {"estimate", *(() if setup.polygons else COORDINATE_ROLES)}
    keys: set[str | None] = {header for role in roles for header in sheet.candidates(role)[:1]}
    covariates = (
        {sheet.named(name) for name in setup.covariates.names} if setup.covariates else set()
    )
    for name in (name for name in measures if sheet.named(name) in covariates):
        raise InputError(f"`measure` '{name}' is a covariate, and so is known. Drop it.", "measure")
    keys |= covariates
    for name in filter(None, covariates):
        sheet.read_as(name, "covariate")
    keys.add(POLYGON if setup.polygons else None)
    keys.add(sheet.groups(by)[0])
    if model.classes:
        return _class_values(sheet, model)
    for name in measures:
        if not sheet.named(name):
            raise InputError(
                f"{sheet.name} has no column '{name}'. {suggest(name, sheet.headers)}", "measure"
            )
    known = NOT_VARIABLES | {*ROLES["plot"], *ROLES["year"]}
    rest = [header for header in sheet.headers if header not in keys]
    chosen = [str(sheet.named(name)) for name in measures] or [
        header
        for header in rest
        if headers.key(header) not in known
        and 2 * sheet.numbers(header, strict=False).count() > sheet.texts(header).count()
    ]
    if not chosen:
        raise InputError(f"{sheet.name} has no column of numbers beside plot and year. Add one.")
    check_limit("variables", len(chosen), sheet.name, "Choose some with `measure`.")
    for name in chosen:
        sheet.read_as(name, "variable")
    return pl.DataFrame([sheet.numbers(header).rename(header) for header in chosen])


def _class_values(sheet: Sheet, model: Model) -> pl.DataFrame:
    found: dict[str, pl.Series] = {}
    for name in model.variables([header for header in sheet.headers if "+" in header]):
        if name in model.classes and (sql := model.classes[name].column):
            place = f"{model.file}, key classes.{name}.column, on {sheet.name}"
            formula = expression(sql, sheet.headers, place, "model")
            used = {header: sheet.numbers(header, low=0) for header in formula.meta.root_names()}
            for each in used:
                sheet.read_as(each, "in a class")
            found[name] = evaluate(
                pl.DataFrame({**used, "\x01": sheet.rows}), formula, place, "model"
            ).cast(pl.Float64)
        elif header := sheet.named(name):
            sheet.read_as(header, "class")
            found[name] = sheet.numbers(header, low=0)
    variables = model.variables([name for name in found if "+" in name])
    if missing := [c for c in model.classes if not any(c in variables[name] for name in found)]:
        raise InputError(
            f"{model.file}, key classes.{missing[0]}: nothing measures this class, as {sheet.name} "
            f"has no column for it. {suggest(missing[0], sheet.headers)} Add one, or one for a sum "
            "that holds it; or use `model trend`.",
            "model",
        )
    frame = pl.DataFrame(found)
    frame = frame.with_columns(
        pl.lit(None, pl.Float64).alias(name) for name in variables if name not in found
    )
    return frame.select(
        pl.coalesce(pl.col(name), pl.sum_horizontal(parts, ignore_nulls=False))
        for name, parts in variables.items()
    )
