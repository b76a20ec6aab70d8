"""The small areas of a plot table, or of published estimates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from silvacast.annual.sources.plot_table import PlotRows, earlier_rows
from silvacast.annual.sources.population import Expansion, Population
from silvacast.annual.survey.area_visits import AreaVisits
from silvacast.annual.survey.sample import Estimates, Sample
from silvacast.core.arrays import FloatArray, ratio
from silvacast.tables.groups import in_order


def plot_population(
    plots: PlotRows, whole: Sample, size: float, unsampled: Sequence[str] = ()
) -> Population:
    """`whole` has the same rows, in the same order. Each area has the `size`.

    The `unsampled` areas have no plots.
    """
    rows = plots.frame
    areas = in_order(pl.Series([*rows["group"].unique(), *unsampled]))
    in_stratum = pl.col("plot").n_unique().over("group", "stratum")
    visits = AreaVisits(
        len(areas),
        rows["group"].replace_strict(areas, range(len(areas)), return_dtype=pl.Int64).to_numpy(),
        rows["year"].to_numpy(),
        earlier_rows(rows["plot"].to_numpy()),
        rows.select(pl.col("weight") / in_stratum).to_series().to_numpy(),
    )
    values = plots.values
    return Population(
        tuple(areas),
        plots.variables,
        visits,
        values,
        np.ones_like(values),
        Expansion(np.full((1, 1), size), np.zeros((1, 1))),
        np.ones((len(areas), len(plots.variables))),
        whole,
        np.arange(rows.height),
        plots.covariates,
        shares=frozenset(
            n for n, own in zip(plots.variables, values.T, strict=True) if _is_share(own)
        ),
    )


def _is_share(values: FloatArray) -> bool:
    """As forest cover is: never above 1, and just 1 on many plots."""
    return bool(np.mean(values == 1) > 0.05 and not (values > 1).any())


def published_population(
    areas: Sequence[str], variables: tuple[str, ...], panels: Sequence[Estimates]
) -> Population:
    """The whole is each year's sum, over what those same areas add up to in an average year."""
    area = np.repeat(np.arange(len(areas)), [len(own.years) for own in panels])
    year = np.concatenate([own.years for own in panels])
    values = np.concatenate([own.means[0] for own in panels])
    variances = np.concatenate([own.variances[0] for own in panels])
    years, measured = np.unique(year), ~np.isnan(values)
    in_year, in_area = 1.0 * (year == years[:, None]), area == np.arange(len(areas))[:, None]
    usual = ratio(in_area @ np.nan_to_num(values), in_area @ (1.0 * measured))[area] * measured
    divisor = in_year @ np.where((values < 0).any(axis=0), measured, usual)
    means = ratio(in_year @ np.nan_to_num(values), divisor, np.nan)
    variance = ratio(in_year @ np.nan_to_num(variances), divisor**2, np.nan)
    # An error of zero comes from plots that were all alike, and is no certainty.
    least = np.fmin.reduce(np.where(variances > 0, variances, np.nan), axis=0)
    variances = np.fmax(variances, np.nan_to_num(least, nan=1e-12))
    return Population(
        tuple(areas),
        variables,
        AreaVisits(len(areas), area, year, np.full(len(area), -1), np.ones(len(area)), variances),
        values,
        np.ones_like(values),
        Expansion(np.ones((1, 1)), np.zeros((1, 1))),
        np.ones((len(areas), len(variables))),
        Estimates(years, means[None], variance[None, ..., None] * np.eye(len(variables))),
        np.arange(len(area)),
    )
