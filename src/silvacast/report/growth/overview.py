"""The finding of a growth result with its main table, and all its tables with their units."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import polars as pl

from silvacast.core.errors import count
from silvacast.growth import GrowthResult
from silvacast.report.page import Summary, Table
from silvacast.tables.writing.display import amount

MOST_ROWS, MOST_EFFECTS = 20, 2


def summary(result: GrowthResult) -> Summary:
    level = f"{result.run.options['level'] * 100:g}%"
    text = _of_groups(result) if len(group_names(result)) > 1 else _of_rates(result, level)
    if result.projection.height:
        year, series = pl.col("year"), [*result.keys, "variable"]
        ends = result.projection.filter(((year == year.min()) | (year == year.max())).over(series))
        table = Table(
            readable_projection(ends), f"The projection, with {level} intervals", MOST_ROWS
        )
        assumed = _assumed(ends, result.run.options)
        return Summary(" ".join([_of_biomass(ends, result.keys, level), *assumed, text]), table)
    if result.trees.height:
        last = result.trees.unique([*result.keys, "tree"], keep="last", maintain_order=True)
        caption = f"Each tree's last diameter, in {result.units}, with {level} intervals"
        return Summary(_of_trees(result, last, level), Table(last, caption, MOST_ROWS // 2))
    caption = f"Growth in diameter, in {result.units} a year, with {level} intervals"
    return Summary(text, Table(result.rates, caption, MOST_ROWS))


def group_names(result: GrowthResult) -> list[str]:
    if not result.keys:
        return [""]
    return result.parameters[result.keys[0]].unique(maintain_order=True).to_list()


def readable_tables(result: GrowthResult) -> dict[str, pl.DataFrame]:
    size, rate = result.units, f"{result.units} a year"
    diameters = dict.fromkeys(("dbh", "measured", "expected"), size)
    units = dict.fromkeys(("trees", "trajectories", "suspects", "measurements"), diameters)
    units["rates"] = units["rates_by_size"] = {"dbh": size, "growth": rate}
    units["parameters"] = {"mean": "in mm and years"}
    tables = {}
    for name, rows in result.tables.items():
        headings = {column: f"{column} ({unit})" for column, unit in units.get(name, {}).items()}
        tables[name] = rows.rename(headings, strict=False)
    if result.projection.height:
        tables["projection"] = readable_projection(result.projection)
    return tables


def readable_projection(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(pl.col("variable").str.replace_all("_", " "))


def _of_trees(result: GrowthResult, last: pl.DataFrame, level: str) -> str:
    """The finding on single trees. `last` has each tree's last year."""
    tree, units = last.row(0, named=True), result.units
    if last.height == 1:
        first = result.trees.row(0, named=True)
        text = (
            f"Tree {tree['tree']} has a diameter of {amount(tree['dbh'], 4)} {units} in "
            f"{tree['year']} ({level} interval {amount(tree['lower'], 4)} to "
            f"{amount(tree['upper'], 4)}), against {amount(first['dbh'], 4)} in {first['year']}."
        )
    else:
        text = (
            f"These are the true diameters of {last.height:,} trees, year by year from "
            f"{result.trees['year'].min()!s} to {last['year'].max()!s}."
        )
    suspects = result.suspects
    if suspects.height:
        suspects = suspects.join(last, on=[*result.keys, "tree"], how="semi")
    if suspects.is_empty():
        return f"{text} No measurement is suspect."
    trees = count(suspects.n_unique([*result.keys, "tree"]), "tree")
    return f"{text} The crew should check {count(suspects.height, 'measurement')}, on {trees}."


def _mean_growth(rates: pl.DataFrame) -> float:
    return float((rates["growth"] * rates["trees"]).sum()) / float(rates["trees"].sum())


def _of_rates(result: GrowthResult, level: str) -> str:
    rates, first = result.rates, result.rates.row(0, named=True)
    trees, growth = f"{rates['trees'].sum():,} trees", amount(_mean_growth(rates))
    interval = f"({level} interval {amount(first['lower'])} to {amount(first['upper'])})"
    if rates.height == 1:
        sentences = [
            f"The {trees} grew {growth} {result.units} a year in diameter, on average {interval}."
        ]
    else:
        sentences = [
            f"The {trees} grew {growth} {result.units} a year in diameter, on average.",
            f"The commonest species, {first['species']}, grew {amount(first['growth'])} "
            f"{interval}.",
        ]
    effects = result.effects.to_dicts()
    sentences += map(_of_effect, effects[:MOST_EFFECTS])
    if len(effects) > MOST_EFFECTS:
        sentences.append(f"The table 'effects' has all {len(effects)} effects.")
    return " ".join(sentences)


def _of_effect(row: Mapping[str, Any]) -> str:
    name, against = row["covariate"], row["against"]
    way = "slower" if row["percent"] < 0 else "faster"
    effect = f"{amount(abs(row['percent']))}% {way}"
    interval = f"(a change of {amount(row['lower'])} to {amount(row['upper'])}%)"
    if against:
        return f"With {name} {row['level']}, trees grew {effect} than with {against} {interval}."
    return f"For each unit more of {name}, trees grew {effect} {interval}."


def _assumed(ends: pl.DataFrame, options: Mapping[str, Any]) -> list[str]:
    """A sentence on what the projection leaves out, if anything."""
    trees = ends.filter(variable="trees")
    if options.get("recruitment") is not None:
        return []
    none_dies = (trees["lower"].gather_every(2, 1) == trees["estimate"].gather_every(2)).all()
    if none_dies and not options.get("mortality"):
        return ["That is if no tree dies, and none is added."]
    return ["No new tree is added."]


def _of_groups(result: GrowthResult) -> str:
    key, rates = result.keys[0], result.rates
    means = sorted((_mean_growth(rows), name) for (name,), rows in rates.group_by(key))
    low, high = (f"{amount(mean)} in {key} {name}" for mean, name in (means[0], means[-1]))
    return (
        f"The {rates['trees'].sum():,} trees grew {amount(_mean_growth(rates))} {result.units} a "
        f"year in diameter, on average: from {low} to {high}."
    )


def _of_biomass(ends: pl.DataFrame, keys: tuple[str, ...], level: str) -> str:
    """The finding on projected biomass. `ends` has each series' first year, and then its last."""
    rows = ends.filter(variable="biomass")
    now, then = rows.gather_every(2), rows.gather_every(2, 1)
    if now.height == 1:
        start, end = now.row(0, named=True), then.row(0, named=True)
        return (
            f"Biomass goes from {amount(start['estimate'])} {start['unit']} in {start['year']} to "
            f"{amount(end['estimate'])} in {end['year']} ({level} interval {amount(end['lower'])} "
            f"to {amount(end['upper'])})."
        )
    if rows["unit"].n_unique() == 1 and (rows["unit"][0] == "tonnes" or keys == ("species",)):
        first, last = (amount(float(groups["estimate"].sum())) for groups in (now, then))
        return (
            f"The biomass of all {now.height:,} groups goes from {first} {rows['unit'][0]} at "
            f"their last census to {last} at the projection's end."
        )
    rises = int((then["estimate"] > now["estimate"]).sum())
    return f"Biomass is projected to rise in {rises:,} of the {now.height:,} groups."
