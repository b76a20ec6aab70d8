"""The covariates' true means in a population's areas, checked against its plots' own values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.sources.covariates import Covariates
from silvacast.annual.sources.population import Areas
from silvacast.annual.survey.areas import AreaVisits
from silvacast.core.arrays import FloatArray, IntArray, any_along
from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log

SURE = 4  # standard errors
SURE_OF_A_YEAR = 5  # as many years are tried, each with few plots
OTHER_SCALE = 1.5  # times; the nearest common units, tons an acre and tonnes a hectare, are 2.2
FEWEST_SEEN = 10  # plots with any of a covariate; fewer say little of its mean


@dataclass(frozen=True)
class KnownMeans:
    """`means` is (area, year, covariate), and `on_plots` (visit, covariate)."""

    names: tuple[str, ...]
    means: FloatArray
    on_plots: FloatArray | None


def known_means(areas: Areas, covariates: Covariates, years: IntArray, log: Log) -> KnownMeans:
    visits, on_plots = areas.visits, areas.on_plots
    means = covariates.means(areas.names, areas.aliases, years)
    unknown = any_along(np.isnan(means), (1, 2))
    means[unknown] = means[~unknown].mean(axis=(0, 1))
    if on_plots is None:
        log.warn(
            f"The plots have no values of {listing(covariates.names)}, so the means in "
            f"{covariates.file} help only to compare the areas' levels. With FIADB, "
            "`plot_covariates` gains far more."
        )
        return KnownMeans(covariates.names, means, None)
    if (
        covariates.years is None
        and (on_plots[visits.remeasured] != on_plots[visits.previous[visits.remeasured]]).any()
    ):
        log.warn(
            f"{covariates.file} has no year, though the plots' covariates change between visits. "
            "Each plot's average is used, which shows no disturbance. Give the means by year."
        )
        on_plots = visits.plot_means(on_plots)
    true = means[visits.area, visits.year - years[0]]
    known = ~unknown[visits.area]
    for n, name in enumerate(covariates.names):
        compared = visits.only(known), on_plots[known, n], true[known, n]
        label = f"'{name}' in {covariates.file}"
        _compare(*compared, label, areas.names, log)
        _compare_years(*compared, label)
        _warn_of_strays(means[..., n], on_plots[:, n], label, areas.names, years, log)
    return KnownMeans(covariates.names, means, np.where(known[:, None], on_plots, true))


def _compare(
    visits: AreaVisits,
    on_plots: FloatArray,
    true: FloatArray,
    name: str,
    areas: tuple[str, ...],
    log: Log,
) -> None:
    """Warns if the plots' values are far from the `true` means. Both have one value a visit.

    Any gap between the two is taken for the sample's bad luck, and moves every estimate.
    """
    seen, given = (float(np.average(each, weights=visits.weight)) for each in (on_plots, true))
    spread = float(on_plots.std())
    if np.count_nonzero(on_plots) < FEWEST_SEEN or not spread:
        return
    sure = abs(seen - given) > SURE * spread / np.sqrt(visits.plots.sum())
    both = f"{name} averages {given:.3g}, and on the plots {seen:.3g}"
    if sure:
        _refuse_other_scale(seen, given, on_plots, both)
    scores = np.abs(visits.means(on_plots - true)) * np.sqrt(visits.plots) / spread
    odd = [areas[a] for a in np.argsort(-scores) if scores[a] > SURE + 0.5]
    if sure or odd:
        gap = both if sure else f"{name} is far from the plots of {listing(odd, 5)}"
        log.warn(
            f"{gap}. That is more than chance. The estimates take the file to be right, and the "
            "plots to be no fair sample. Check that both are of the same land, years and source."
        )


def _compare_years(visits: AreaVisits, on_plots: FloatArray, true: FloatArray, name: str) -> None:
    """Refuses a single year in another unit, which would pass for a disturbance everywhere."""
    for year in np.unique(visits.year):
        in_year = (visits.year == year) & (visits.weight > 0)
        if np.count_nonzero(on_plots[in_year]) < FEWEST_SEEN:
            continue
        weights = visits.weight[in_year] / visits.weight[in_year].sum()
        seen, given = float(weights @ on_plots[in_year]), float(weights @ true[in_year])
        spread = max(on_plots.std(), on_plots[in_year].std())
        if abs(seen - given) > SURE_OF_A_YEAR * spread * np.linalg.norm(weights) > 0:
            both = f"{name} averages {given:.3g} in {year}, and on that year's plots {seen:.3g}"
            _refuse_other_scale(seen, given, on_plots, both)


def _refuse_other_scale(seen: float, given: float, on_plots: FloatArray, both: str) -> None:
    """Refuses two means that surely differ, if they are so far apart as to be in other units."""
    less, more = sorted([abs(seen), abs(given)])
    if abs(seen - given) > on_plots.std() or (more > OTHER_SCALE * less and on_plots.min() >= 0):
        raise InputError(
            f"{both}: they are on different scales. Give both in one unit (percent or share, say), "
            "and as means over all of an area's land, not as totals.",
            "covariates",
        )


def _warn_of_strays(
    means: FloatArray,
    on_plots: FloatArray,
    name: str,
    areas: tuple[str, ...],
    years: IntArray,
    log: Log,
) -> None:
    """Warns of `means` (area, year) that no plot comes near: more likely a slip than a fact."""
    low, high, spread = on_plots.min(), on_plots.max(), on_plots.std()
    strays = np.argwhere((means < low - spread) | (means > high + spread))
    if len(strays) and spread:
        area, year = strays[0]
        where = f" for {areas[area]}" if len(areas) > 1 else ""
        log.warn(
            f"{name} is {means[area, year]:.3g}{where} in "
            f"{years[year]}, far outside the plots' {low:.3g} to {high:.3g}. The estimates follow "
            "it, so check that it is no slip, nor a code for a missing value."
        )
