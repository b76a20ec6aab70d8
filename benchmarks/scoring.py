"""Simulated outbreaks, and the scores of estimates against their truth."""

import numpy as np
import polars as pl

from silvacast.annual.simulation.forest import CLASSES, Scenario

SCENARIOS = {
    "calm": Scenario((0.03,) * 10, cycle=5),
    "slow rise": Scenario((0.03, 0.03, 0.04, 0.06, 0.09, 0.13, 0.18, 0.24, 0.3, 0.36), cycle=10),
    "sudden": Scenario((0.03,) * 6 + (0.6, 0.3, 0.12, 0.05, 0.03, 0.03), severity=0.5),
    "two waves": Scenario(
        (0.03, 0.06, 0.2, 0.35, 0.15, 0.05, 0.03, 0.04, 0.12, 0.3, 0.4, 0.2, 0.06, 0.03), cycle=5
    ),
}


def samples(forest, count, classes=CLASSES):
    return pl.concat(forest.plot_table(k, classes).with_columns(sample=k) for k in range(count))


def error(rows):
    """Root mean squared relative error, averaged geometrically over the variables."""
    relative = pl.col("estimate") / pl.col("truth") - 1
    each = rows.group_by("variable").agg(error=(relative**2).mean().sqrt())["error"]
    return float(np.exp(each.log().mean()))


def coverage(rows):
    return rows.select(pl.col("truth").is_between("lower", "upper").mean()).item()


def latest(rows):
    return rows.filter(pl.col("year") == pl.col("year").max())
