"""Tables of yearly estimates in words: names for variables and estimators, units and forecasts."""

from __future__ import annotations

import polars as pl

from silvacast.report.annual.view import MODELLED, View

YEARLY = ("flows", "trends", "paired")  # tables of amounts a year
UNITLESS = ("diagnostics", "parameters", "covariates", "failed")


def unit(view: View, variable: str, table: str = "estimates") -> str:
    """A variable's unit in one of the result's tables."""
    units, model = view.result.units, view.result.about.model
    if variable in view.result.labels:
        return _in_table(units.get(variable, "ratio"), table)
    if table == "rates":
        return "share a year" if variable in model.flows else "ratio"
    if variable.endswith("_percent"):
        return "percent"
    if table == "flows":
        variable = next(name for name in model.classes if name not in model.areas)
    measure = variable.rpartition(" ")[0]
    if units and measure:  # of FIADB, whose measures are one word
        return unit(view, measure) if table == "periods" else f"{unit(view, measure)} a year"
    if f"{variable} net-change" in units:  # a run of components has no unit of the stock
        return units[f"{variable} net-change"].removesuffix(" a year")
    in_file = "the file's unit × area" if view.result.run.options.get("area") else "the file's unit"
    return _in_table(units.get(variable) or units.get(variable.split("+")[0]) or in_file, table)


def _in_table(unit: str, table: str) -> str:
    return f"{unit} a year" if table in YEARLY else unit


def readable(view: View, rows: pl.DataFrame, table: str = "estimates") -> pl.DataFrame:
    """Rows of the result's `table` in words, with units. They may have other columns by now."""
    if "estimator" in rows.columns:
        name = pl.col("estimator").replace(view.names)
        if "year" in rows.columns:
            name = pl.when(_is_forecast(view, rows)).then(pl.lit("Forecast")).otherwise(name)
        rows = rows.with_columns(estimator=name)
    if table == "paired" and view.total:  # a group's figure counts other groups' plots as zeros
        rows = rows.rename({"plots": "plots in all groups"})
    if "variable" not in rows.columns or rows.is_empty():
        return rows
    variables = rows["variable"].unique().to_list()
    if table not in UNITLESS and "unit" not in rows.columns:
        units = {name: unit(view, name, table) for name in variables}
        rows = rows.with_columns(unit=pl.col("variable").replace_strict(units))
    return rows.with_columns(pl.col("variable").replace({n: view.label(n) for n in variables}))


def year_label(last: int | pl.Expr) -> pl.Expr:
    """The `year` column as text, with the years after the `last` one as '2021 forecast'."""
    year = pl.col("year").cast(pl.String)
    return pl.when(pl.col("year") > last).then(year + " forecast").otherwise(year).alias("year")


def _is_forecast(view: View, rows: pl.DataFrame) -> pl.Expr:
    series = [name for name in (*view.keys, "variable") if name in rows.columns]
    return pl.col("estimator").is_in(MODELLED) & pl.col("year").gt(view.end_within(series))


def with_unit_in_caption(rows: pl.DataFrame, caption: str) -> tuple[pl.DataFrame, str]:
    """The rows and caption, with the unit moved to the caption if all rows share it."""
    if "unit" not in rows.columns or rows["unit"].n_unique() != 1:
        return rows, caption
    unit = rows["unit"][0]
    words = {"ratio": "as ratios", "share": "as shares", "share a year": "as shares a year"}
    return rows.drop("unit"), f"{caption}, {words.get(unit, f'in {unit}')}"
