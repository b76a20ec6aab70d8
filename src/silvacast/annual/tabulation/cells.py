"""The latest official figures as FIA's EVALIDator lays them out: cells, margins and the total."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from silvacast.annual.posterior.summaries import Labels
from silvacast.annual.survey.sample import Sample
from silvacast.core.arrays import diagonal, ratio
from silvacast.fia.groupings import ALL, TOTAL
from silvacast.tables.groups import CROSSED

FEWEST_PLOTS, LARGEST_ERROR = 10, 50  # percent; beyond either, a cell is too thin to trust
THIN = (pl.col("plots") < FEWEST_PLOTS) | (pl.col("se_percent") > LARGEST_ERROR)


def cell_rows(samples: Sequence[Sample], crossed: int) -> pl.DataFrame:
    """The `samples` share their design. `plots` counts those that had any of the variable."""
    parts = [rows for sample in samples if sample.groups for rows in _rows(sample)]
    cells = pl.concat(parts).drop("estimator").drop_nulls("estimate").cast({"plots": pl.Int64})
    cells = cells.sort(pl.col("group") == TOTAL, maintain_order=True)
    return cells.with_columns(
        pl.col("group").replace(TOTAL, CROSSED.join([ALL] * crossed)), thin=THIN
    )


def _rows(sample: Sample) -> Iterator[pl.DataFrame]:
    year, design = max(sample.designs["ti"].items())
    for part in sample.in_parts():
        means, values = part.weigh(design)
        se = np.sqrt(diagonal(design.covariance(values)))
        columns = {
            "estimate": means,
            "se": se,
            "se_percent": 100 * ratio(se, np.abs(means), np.nan),
            "plots": 1.0 * np.count_nonzero(part.contributions(design), axis=1),
        }
        labels = Labels("ti", part.groups, part.variables)
        yield labels.frame(np.array([year]), {name: a[:, None] for name, a in columns.items()})
