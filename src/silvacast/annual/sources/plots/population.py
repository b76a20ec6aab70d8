"""The small areas of a plot table, or of published estimates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
import polars as pl

from silvacast.annual.sources.plots.design import earlier_rows
from silvacast.annual.sources.plots.table import PlotRows
from silvacast.annual.sources.population import Areas
from silvacast.annual.survey.areas import AreaVisits
from silvacast.annual.survey.sample import Estimates
from silvacast.core.arrays import FloatArray
from silvacast.tables.groups import in_order


def plot_areas(plots: PlotRows, sizes: Mapping[str, float], unsampled: Sequence[str] = ()) -> Areas:
    """A plot table's groups as small areas of these `sizes`. The `unsampled` have no plots."""
    rows = plots.frame
    areas = in_order(pl.Series([*rows["group"].unique(), *unsampled]))
    in_stratum = (pl.col("share") / pl.len().over("plot", "stratum")).sum().over("group", "stratum")
    visits = AreaVisits(
        len(areas),
        rows["group"].replace_strict(areas, range(len(areas)), return_dtype=pl.Int64).to_numpy(),
        rows["year"].to_numpy(),
        earlier_rows(rows["plot"].to_numpy()),
        rows.select(pl.col("weight") * pl.col("share") / in_stratum).to_series().to_numpy(),
    )
    values, ones = plots.values, np.ones((len(areas), len(plots.variables)))
    return Areas(
        tuple(areas),
        plots.variables,
        visits,
        values,
        np.ones_like(values),
        np.array([sizes[name] for name in areas])[:, None] * ones,
        0 * ones,
        ones,
        np.arange(rows.height),
        plots.covariates,
        shares=frozenset(compress(plots.variables, map(_is_share, values.T))),
    )


def _is_share(values: FloatArray) -> bool:
    """Whether plots' values are shares, as forest cover is: never above 1, and often just 1."""
    return bool(np.mean(values == 1) > 0.05 and not (values > 1).any())


def published_areas(
    areas: Sequence[str], variables: tuple[str, ...], panels: Sequence[Estimates]
) -> Areas:
    """Published estimates as small areas, with an entry for each area and year."""
    area = np.repeat(np.arange(len(areas)), [len(estimates.years) for estimates in panels])
    year = np.concatenate([estimates.years for estimates in panels])
    values = np.concatenate([estimates.means[0] for estimates in panels])
    variances = np.concatenate([estimates.variances[0] for estimates in panels])
    # An error of zero comes from plots that were all alike, and is no certainty.
    least = np.fmin.reduce(np.where(variances > 0, variances, np.nan), axis=0)
    variances = np.fmax(variances, np.nan_to_num(least, nan=1e-12))
    ones = np.ones((len(areas), len(variables)))
    return Areas(
        tuple(areas),
        variables,
        AreaVisits(len(areas), area, year, np.full(len(area), -1), np.ones(len(area)), variances),
        values,
        np.ones_like(values),
        ones,
        0 * ones,
        ones,
        np.arange(len(area)),
    )
