"""Trees whose class the record leaves open. Their panel measures a sum of classes instead."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from silvacast.annual.yearly_models.model import Model
from silvacast.core.errors import listing, year_listing
from silvacast.core.record import Log
from silvacast.fia.groupings import FOREST

SHARED_OUT = 0.1  # up to this share of unclear trees is divided as the clearer ones are
PANEL = ["group", "year"]


def settle_classes(
    values: pl.DataFrame, model: Model, measures: Sequence[str], panel_years: set[int], log: Log
) -> tuple[list[str], pl.DataFrame, pl.DataFrame]:
    """The variables, their plot values, and the (group, year, variable) left unmeasured.

    In `values`, a tree that may be in any of several classes is listed under 'one+other'.
    Such a sum becomes a variable only if one of the `panel_years` needs it.
    """
    variable, unmeasured = pl.col("variable"), [values.select(*PANEL, "variable").clear()]
    if not model.classes:
        return list(measures), values, unmeasured[0]
    values = values.with_columns(variable.replace({"area": "+".join(model.areas)}))
    listed = {name: set(name.split("+")) for name in values["variable"].unique().sort()}
    unclear = sorted((name for name in listed if "+" in name), key=lambda name: -len(listed[name]))
    for name in unclear:
        clearer = [other for other, parts in listed.items() if parts < listed[name]]
        values = _share_out(values, name, clearer, panel_years, log)
    remaining = {
        name: values.filter(pl.col("value") != 0, variable=name).select(PANEL).unique()
        for name in unclear
    }
    remaining = {name: panels for name, panels in remaining.items() if panels.height}

    variables = model.variables()
    reported = {
        name: years
        for name, panels in remaining.items()
        if (years := panel_years & set(panels["year"]))
    }
    for name, years in reversed(reported.items()):
        touching = set().union(
            *(listed[other] for other in reported if listed[other] & listed[name])
        )
        for parts in (
            tuple(c for c in model.classes if c in each) for each in (listed[name], touching)
        ):
            if parts not in variables.values():
                variables["+".join(parts)] = parts
        log.note(
            f"In {year_listing(years)} the records do not tell {listing(name.split('+'))} apart; "
            "their sum is measured."
        )
    for name, panels in remaining.items():
        split = [
            key
            for key, parts in variables.items()
            if set() < set(parts) & listed[name] < listed[name]
        ]
        unmeasured.append(panels.join(pl.DataFrame({"variable": split}), how="cross"))
    found = [
        values.filter(
            variable.is_in([name for name in listed if listed[name] <= set(parts)])
        ).with_columns(variable=pl.lit(key))
        for key, parts in variables.items()
    ]
    return (
        list(variables),
        pl.concat([*found, values.filter(variable=FOREST)]),
        pl.concat(unmeasured),
    )


def _share_out(
    values: pl.DataFrame, name: str, clearer: list[str], panel_years: set[int], log: Log
) -> pl.DataFrame:
    totals = (
        values.filter(pl.col("variable").is_in(clearer))
        .group_by(*PANEL, "variable")
        .agg(total=pl.col("value").sum())
    )
    unclear = values.filter(variable=name)
    shares = (
        totals.with_columns(whole=pl.col("total").sum().over(PANEL))
        .join(unclear.group_by(PANEL).agg(own=pl.col("value").sum()), on=PANEL)
        .filter(pl.col("own") > 0, pl.col("own") <= SHARED_OUT * (pl.col("own") + pl.col("whole")))
    )
    if shares.is_empty():
        return values
    if years := year_listing(panel_years & set(shares["year"])):
        log.note(
            f"In {years} a few trees may be {name.replace('+', ' or ')}; they are divided as the "
            "rest are."
        )
    divided = (
        unclear.drop("variable")
        .join(shares, on=PANEL)
        .with_columns(pl.col("value") * pl.col("total") / pl.col("whole"))
    )
    rest = [values.filter(pl.col("variable") != name), unclear.join(shares, on=PANEL, how="anti")]
    return pl.concat([*rest, divided.select(values.columns)])
