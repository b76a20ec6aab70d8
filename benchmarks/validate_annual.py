"""Compares every yearly estimator with known truth, and writes the tables of validation.md."""

import argparse

import polars as pl
from pages import markdown, publish
from scoring import SCENARIOS, coverage, error, latest, samples

from silvacast.annual import estimate
from silvacast.annual.simulation.forest import ACRES, grow

OPTIONS = {"area": ACRES, "by": "sample"}


def all_estimators(table):
    every = "panel,ti,sma,lma,ema,filtered,smoothed"
    years = table["year"].unique().sort()
    pairs = [f"{first}:{first + gap}" for gap in (1, 3) for first in years[:-gap]]
    default = estimate(table, model="outbreak", estimator=every, change=pairs, **OPTIONS)
    trend = estimate(table, estimator="smoothed", **OPTIONS).estimates
    paper = estimate(table, model="outbreak", method="published", estimator="filtered", **OPTIONS)
    others = {"smoothed, trend model": trend, "the paper's filter": paper.estimates}
    named = [rows.with_columns(estimator=pl.lit(name)) for name, rows in others.items()]
    return pl.concat([default.estimates, *named]), default.changes


def forecasts(table):
    """Two years ahead, from every year that has three panels before it."""
    for origin in table["year"].unique().sort()[3:-2]:
        known = table.filter(pl.col("year") <= origin)
        result = estimate(known, model="outbreak", estimator="smoothed", forecast=2, **OPTIONS)
        yield result.estimates.filter(year=origin + 2)


def true_changes(changes, truth):
    for end in ("from", "to"):
        known = truth.rename({"year": f"{end}_year", "truth": end})
        changes = changes.join(known, on=["variable", f"{end}_year"])
    # The simulated area never changes, so its interval could not miss.
    return changes.filter(pl.col("variable") != "area").with_columns(
        truth=pl.col("to") - pl.col("from")
    )


def main(count):
    tables = {"error": {}, "latest error": {}, "coverage": {}}
    for scenario in SCENARIOS.values():
        forest = grow(scenario, seed=1)
        table, truth = samples(forest, count), forest.truth()
        rows, changes = all_estimators(table)
        rows = rows.join(truth, on=["variable", "year"], maintain_order="left")
        panel = rows.filter(estimator="panel")
        for (name,), own in rows.group_by("estimator", maintain_order=True):
            scores = (
                error(own) / error(panel),
                error(latest(own)) / error(latest(panel)),
                coverage(own),
            )
            for found, score in zip(tables.values(), scores, strict=True):
                found.setdefault(name, []).append(score)
        ahead = pl.concat(forecasts(table)).join(truth, on=["variable", "year"])
        for name, own in {
            "change": true_changes(changes, truth),
            "two-year forecast": ahead,
        }.items():
            tables["coverage"].setdefault(name, []).append(coverage(own))
    for title, found in tables.items():
        rows = [[name, *scores] for name, scores in found.items()]
        publish("validation.md", title, markdown([f"{count} samples", *SCENARIOS], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=30)
    main(parser.parse_args().samples)
