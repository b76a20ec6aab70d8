"""The paper's point: how uncertainty is represented changes the mean biomass."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from silvacast.core.arrays import IntArray
from silvacast.growth.projection.diameter_paths import Paths
from silvacast.growth.projection.tree_biomass import TreeBiomass

WAYS = {  # yearly noise, lasting tree effects
    "no variation": (False, False),
    "yearly noise only": (True, False),
    "lasting tree effects only": (False, True),
    "full model": (True, True),
}


def compare_representations(paths: Paths, living: IntArray, biomass: TreeBiomass) -> pl.DataFrame:
    """Valle's point: at one mean increment, the kind of variation changes the mean biomass."""
    trees, years = living[:: 1 + len(living) // 2000], len(paths.years) - 1
    ends = {}
    for way, (noise, effects) in WAYS.items():
        chunks = replace(paths, draws=slice(None, None, 4), noise=noise, effects=effects).chunks(
            trees
        )
        ends[way] = np.concatenate([dbh[:, [0, -1]] for _, dbh in chunks])
    start = ends["full model"][:, 0]
    target = (ends["full model"][:, 1] - start).mean()
    rows = []
    for way, dbh in ends.items():
        grown = dbh[:, 1] - dbh[:, 0] if way != "no variation" else np.ones_like(start)
        grown = grown * target / grown.mean()
        rows.append((way, grown.mean() / years, biomass.of(trees, (start + grown) / 10).mean()))
    frame = pl.DataFrame(
        rows, ["uncertainty", "mean_increment_mm", "mean_biomass_kg"], orient="row"
    )
    return frame.with_columns(
        percent_of_first=100 * pl.col("mean_biomass_kg") / pl.col("mean_biomass_kg").first()
    )
