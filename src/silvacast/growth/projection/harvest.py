"""The years until each tree is large enough to harvest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from silvacast.core.arrays import IntArray
from silvacast.core.intervals import tails
from silvacast.core.record import Log
from silvacast.growth.projection.diameter_paths import Paths

LONGEST_WAIT = 150


def years_to_harvest(
    paths: Paths, living: IntArray, harvest_dbh: float, level: float, log: Log
) -> pl.DataFrame:
    """The years until each tree, if it lives, is large enough. Blank means beyond LONGEST_WAIT."""
    long = replace(
        paths,
        years=paths.years[0] + np.arange(LONGEST_WAIT + 1),
        draws=slice(None, None, 1 + len(living) // 2500),
    )
    frames, labels = [], pl.Series(paths.posterior.visits.trees)
    for own, dbh in long.chunks(living):
        log.step("Finding the years to harvest", int(own[0]), int(living[-1]) + 1)
        found = np.quantile(
            (dbh < harvest_dbh).sum(axis=1), [0.5, *tails(level)], axis=1, method="nearest"
        )
        columns = dict(zip(("years", "lower", "upper"), found, strict=True))
        frames.append(pl.DataFrame({"tree": labels.gather(own), **columns}))
    waits = pl.col("years", "lower", "upper")
    return pl.concat(frames).with_columns(pl.when(waits <= LONGEST_WAIT).then(waits).name.keep())
