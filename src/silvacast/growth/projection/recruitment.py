"""The trees that will grow past the smallest diameter that the census counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.errors import count
from silvacast.core.record import Log
from silvacast.growth.projection.episodes import shared_factors, spread_of_counts
from silvacast.growth.projection.mortality import Mortality
from silvacast.growth.sampling.posterior import Posterior

ALLOWANCE = 0.5  # the spread of log recruitment among years, beyond that of the record
FEWEST_MODELS, MOST_MODELS = 30, 300


@dataclass(frozen=True)
class Recruits:
    """They grow as the fit's `models` do, but from `entry_dbh`. `arrivals` is (year, draw)."""

    models: IntArray
    entry_dbh: FloatArray
    arrivals: FloatArray

    def totals(self, by_age: FloatArray) -> FloatArray:
        """(year, draw), from the models' sum at each age."""
        found = np.zeros_like(by_age, float)
        for year, number in enumerate(self.arrivals):
            found[year:] += number * by_age[: len(found) - year] / len(self.models)
        return found


def draw_recruits(
    fit: Posterior,
    given: float | None,
    mortality: Mortality,
    living: IntArray,
    years: IntArray,
    rng: np.random.Generator,
    whose: str,
    log: Log,
) -> Recruits:
    """So many a year as are `given`, or else as many as the record shows."""
    visits, draws = fit.visits, len(fit.rate)
    first_dbh = np.median(fit.dbh[:, fit.knot_starts[:-1]], axis=0).astype(float)
    threshold, rates = float(np.quantile(first_dbh, 0.01)), fit.rate.mean(axis=0)
    reach = 1.5 * np.quantile(rates, 0.99) * visits.entry_gap + 20
    past = np.flatnonzero((visits.entry_gap > 0) & (first_dbh < threshold + reach))
    if given is None:
        yearly = _fitted_rate(fit, past, len(years), rng, whose, log)
        if len(past):  # some died before a census could count them
            hazard = mortality.usual_hazard(np.median(first_dbh[past]))
            yearly *= np.exp(hazard * visits.entry_gap[past].mean() / 2)
    else:
        yearly = np.full((len(years), draws), given)
    # Plots that were last measured before the first year have had recruits since.
    yearly[0] *= (years[0] - np.floor(visits.last_time[living])).mean()
    pool = past if len(past) else np.argsort(first_dbh)[: 1 + len(first_dbh) // 10]
    number = int(np.clip(yearly.mean(axis=1).sum(), FEWEST_MODELS, MOST_MODELS))
    models = np.sort(np.resize(rng.permutation(pool), number))
    # On average a recruit entered halfway through the gap before it was first measured.
    entry_dbh = first_dbh - rates * visits.entry_gap / 2
    entry_dbh = np.fmax(entry_dbh[models] if len(past) else np.zeros(number), threshold)
    return Recruits(models, entry_dbh, rng.poisson(yearly).astype(float))


def _fitted_rate(
    fit: Posterior, past: IntArray, years: int, rng: np.random.Generator, whose: str, log: Log
) -> FloatArray:
    """(year, draw) recruits a year, on all the plots. `past` are those of the record."""
    visits, draws = fit.visits, len(fit.rate)
    if others := int((visits.entry_gap >= 0).sum()) - len(past):
        log.warn(
            f"{count(others, 'tree')}{whose} first seen at a later census are not counted as "
            "recruits: they were too large, or came amid mostly new trees, as when a plot is "
            "enlarged. If they are recruits, give their yearly number to `recruitment`."
        )
    if not len(past):
        log.warn(
            f"The record{whose} shows no recruits, so none are projected. If new trees were not "
            "tallied, give their yearly number to `recruitment`."
        )
        return np.zeros((years, draws))
    rate = float((1 / visits.years_followed[past]).sum())
    log.note(
        f"Recruitment{whose} is {rate:.3g} trees a year on the whole area, from "
        f"{count(len(past), 'past recruit')}. It takes no account of crowding."
    )
    # A census's share of the recruits should be its share of the years that trees were followed.
    gaps, later = np.diff(visits.time, prepend=0), np.diff(visits.tree_of, prepend=-1) == 0
    entered = np.isin(np.arange(len(gaps)), visits.starts[past])
    gaps = np.where(later, gaps, 0)
    gaps[entered] = visits.entry_gap[past]
    used = later | entered
    spread = spread_of_counts(visits.time[used], entered[used], gaps[used], ALLOWANCE)
    level = rate * rng.standard_gamma(len(past), draws) / len(past)
    return np.asarray(level * shared_factors(spread, years, draws, rng))
