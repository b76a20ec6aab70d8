"""The covariates' true means in a population's areas, checked against its plots' own values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.sources.covariates import Covariates
from silvacast.annual.sources.population import Population
from silvacast.annual.survey.area_visits import AreaVisits
from silvacast.core.arrays import FloatArray, IntArray, any_along
from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log

SURE = 4  # standard errors
OTHER_SCALE = 1.5  # times; the nearest common units, tons an acre and tonnes a hectare, are 2.2
FEWEST_SEEN = 10  # plots with any of a covariate; fewer say little of its mean


@dataclass(frozen=True)
class KnownMeans:
    """`means` is (area, year, covariate), and `on_plots` (visit, covariate)."""

    names: tuple[str, ...]
    means: FloatArray
    on_plots: FloatArray | None


def known_means(
    population: Population, covariates: Covariates, years: IntArray, log: Log
) -> KnownMeans:
    visits, on_plots = population.visits, population.on_plots
    means = covariates.means(population.areas, population.aliases, years)
    unknown = any_along(np.isnan(means), (1, 2))
    means[unknown] = means[~unknown].mean(axis=(0, 1))
    if on_plots is None:
        log.warn(
            f"The plots have no values of {listing(covariates.names)}, so the means in "
            f"{covariates.file} help only to compare the areas' levels. With FIADB, "
            "--plot-covariates gains far more."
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
        own = visits.only(known), on_plots[known, n], true[known, n]
        _compare(*own, f"'{name}' in {covariates.file}", population.areas, log)
    return KnownMeans(covariates.names, means, np.where(known[:, None], on_plots, true))


def _compare(
    visits: AreaVisits,
    on_plots: FloatArray,
    true: FloatArray,
    name: str,
    areas: tuple[str, ...],
    log: Log,
) -> None:
    """Any gap between the two is taken for the sample's bad luck, and moves every estimate."""
    seen, given = (float(np.average(each, weights=visits.weight)) for each in (on_plots, true))
    spread = float(on_plots.std())
    if np.count_nonzero(on_plots) < FEWEST_SEEN or not spread:
        return
    gap, sizes = abs(seen - given), sorted([abs(seen), abs(given)])
    sure = gap > SURE * spread / np.sqrt(visits.plots.sum())
    both = f"{name} averages {given:.3g}, and on the plots {seen:.3g}"
    if sure and (gap > spread or (sizes[1] > OTHER_SCALE * sizes[0] and on_plots.min() >= 0)):
        raise InputError(
            f"{both}: they are on different scales. Give both in one unit (percent or share, say), "
            "and as means over all of an area's land, not as totals.",
            "covariates",
        )
    scores = np.abs(visits.means(on_plots - true)) * np.sqrt(visits.plots) / spread
    odd = [areas[a] for a in np.argsort(-scores) if scores[a] > SURE + 0.5]
    if sure or odd:
        log.warn(
            f"{both if sure else f'{name} is far from the plots of {listing(odd, 5)}'}. That is "
            "more than chance. The estimates take the file to be right, and the plots to be no "
            "fair sample. Check that both are of the same land, years and source."
        )
