"""Which trees are still alive, how fast they die, and how many new ones will come."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyval, polyvander

from silvacast.core.arrays import BoolArray, FloatArray, IntArray
from silvacast.core.errors import InputError, count
from silvacast.core.record import Log
from silvacast.growth.options import BY_SIZE, ProjectOptions
from silvacast.growth.projection.episodes import shared_factors, spread_of_counts
from silvacast.growth.sampling.posterior import Posterior
from silvacast.growth.sources.visits import Visits

ALLOWANCE = 0.5  # the spread of log mortality among years, beyond that of the record
UNLIKE_SIZE = 1.5  # times the basal area
# Of the log hazard, a parabola in standardised log DBH: its prior's means and standard deviations.
PRIOR_MEANS, PRIOR_SDS = np.array([np.log(0.015), 0, 0]), np.array([2, 0.5, 0.25])
FEWEST_MODELS, MOST_MODELS = 30, 300


@dataclass(frozen=True)
class SizeCurve:
    """The hazard by diameter. It stays level beyond `bounds`, the log diameters of the record."""

    terms: FloatArray  # (term, draw)
    centre: float
    scale: float
    bounds: tuple[float, float]

    def hazard(self, dbh: FloatArray) -> FloatArray:
        """The yearly hazard at (..., draw) diameters, in their shape."""
        size = (np.clip(np.log(dbh), *self.bounds) - self.centre) / self.scale
        return np.asarray(np.exp(polyval(size, self.terms, tensor=False)))


@dataclass(frozen=True)
class Mortality:
    """Deaths for each tree-year are the (year, draw) `factors`, times the `curve` if it has one."""

    factors: FloatArray
    curve: SizeCurve | None = None

    def usual_hazard(self, dbh: float) -> float:
        by_size = self.curve.hazard(np.array([dbh])).mean() if self.curve else 1
        return float(self.factors.mean() * by_size)

    def risk(self, dbh: FloatArray, years_unseen: FloatArray) -> FloatArray:
        """The hazard summed up to each year. `dbh` is (tree, year, draw), as is the result."""
        by_size = self.curve.hazard(dbh) if self.curve else np.ones((len(dbh), 1, 1))
        yearly = self.factors * by_size
        yearly[:, 0] *= years_unseen[:, None]
        return np.asarray(yearly.cumsum(axis=1))


def draw_mortality(
    fit: Posterior,
    options: ProjectOptions,
    years: int,
    rng: np.random.Generator,
    whose: str,
    log: Log,
) -> Mortality:
    visits, given, draws = fit.visits, options.mortality, len(fit.rate)
    whole_stand = options.recruitment is not None
    if given == BY_SIZE or (given is None and whole_stand):
        if not np.isnan(np.fmin(visits.died, visits.missed)).all():
            return _by_size(fit, years, rng, whose, log)
        given = None
    if given is None:
        return Mortality(np.tile(_recorded_hazard(visits, draws, rng, whose, log), (years, 1)))
    factors = shared_factors(ALLOWANCE if whole_stand else 0.0, years, draws, rng)
    return Mortality(-np.log1p(-float(given)) * factors)


def _recorded_hazard(
    visits: Visits, draws: int, rng: np.random.Generator, whose: str, log: Log
) -> FloatArray:
    """Draws of one yearly hazard for all sizes. A death is put halfway through its gap."""
    dead, lost = ~np.isnan(visits.died), ~np.isnan(visits.missed)
    years_seen = (visits.last_time - visits.time[visits.starts[:-1]]).sum()
    lived = years_seen + np.nansum(visits.died - visits.last_time) / 2
    if not dead.any():
        hint = (
            f" The trees that went missing suggest {lost.sum() / lived:.1%} a year, and "
            f"`mortality {BY_SIZE}` counts them as dead."
        )
        log.warn(
            f"No deaths are recorded{whose}, so no mortality is assumed and totals run high. Give "
            f"`mortality`, a yearly rate.{hint if lost.any() else ''}"
        )
        return np.zeros(draws)
    log.note(
        f"Mortality{whose} is {-np.expm1(-dead.sum() / lived):.2%} a year, from "
        f"{count(int(dead.sum()), 'recorded death')}, for trees of all sizes (`mortality` "
        "overrides)."
    )
    _warn_if_size_matters(visits, dead, whose, log)
    return np.asarray(rng.standard_gamma(dead.sum() + 0.5, draws) / lived)


def _warn_if_size_matters(visits: Visits, dead: BoolArray, whose: str, log: Log) -> None:
    """Where it is the small trees that die, one rate for all kills far too much wood."""
    basal_area = visits.dbh[visits.starts[1:] - 1] ** 2
    times = basal_area[dead].mean() / basal_area.mean()
    sizes = np.log(basal_area)
    beyond_chance = abs(sizes[dead].mean() - sizes.mean()) > 2 * sizes.std() / np.sqrt(dead.sum())
    if beyond_chance and not 1 / UNLIKE_SIZE < times < UNLIKE_SIZE:
        log.warn(
            f"The trees{whose} that died had {times:.0%} of the average tree's basal area, but all "
            f"sizes are given one death rate. So the totals run {'low' if times < 1 else 'high'}: "
            f"give `mortality {BY_SIZE}`."
        )


def _by_size(
    fit: Posterior, years: int, rng: np.random.Generator, whose: str, log: Log
) -> Mortality:
    """Mortality by diameter, from every gap after a visit: the tree was seen again, or was dead.

    One that went missing is no death, unless the file records none at all.
    """
    visits, draws, last = fit.visits, len(fit.rate), fit.visits.starts[1:] - 1
    gaps, died = np.diff(visits.time, append=0), np.isin(np.arange(len(visits.time)), last)
    recorded, lost = int((visits.died > 0).sum()), int((visits.missed > 0).sum())
    gaps[last] = (visits.died if recorded else visits.missed) - visits.last_time
    used = gaps > 0
    logs = np.log(np.maximum(np.median(fit.dbh[::8], axis=0), 1).astype(float))[used]
    gaps, died = gaps[used], died[used]
    centre, scale = float(logs.mean()), max(float(logs.std()), 0.2)
    powers = polyvander((logs - centre) / scale, len(PRIOR_MEANS) - 1)
    mode, covariance = _fit_hazard(powers, gaps, died)
    terms = rng.multivariate_normal(mode, covariance, draws).T
    low, high = np.quantile(logs, [0.005, 0.995])
    curve = SizeCurve(terms, centre, scale, (low, high))
    sizes = np.exp(np.quantile(logs, [0.1, 0.5, 0.9]))
    rates = -np.expm1(-replace(curve, terms=mode[:, None]).hazard(sizes))
    at_sizes = (f"{rate:.2%} at {mm / 10:.0f} cm" for rate, mm in zip(rates, sizes, strict=True))
    evidence = count(recorded, "recorded death")
    if not recorded:
        evidence = f"{count(lost, 'tree')} that went missing, as no death is recorded"
    log.note(f"Yearly mortality{whose} is {', '.join(at_sizes)}. It rests on {evidence}.")
    expected = -np.expm1(-gaps * np.exp(powers @ mode))
    spread = spread_of_counts(visits.time[used] + gaps / 2, died, expected, ALLOWANCE)
    return Mortality(shared_factors(spread, years, draws, rng), curve)


def _fit_hazard(
    powers: FloatArray, gaps: FloatArray, died: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """The posterior's mode and covariance, by Fisher scoring of a complementary log-log model.

    `powers` is (gap, term).
    """
    mode = np.r_[np.log(died.sum() / gaps.sum()), PRIOR_MEANS[1:]]
    for _ in range(100):
        risk = np.minimum(gaps * np.exp(powers @ mode), 30)
        if_dead = risk / np.expm1(risk)
        slope = powers.T @ np.where(died, if_dead, -risk) - (mode - PRIOR_MEANS) / PRIOR_SDS**2
        information = powers.T * (risk * if_dead) @ powers + np.diag(PRIOR_SDS**-2.0)
        step = np.linalg.solve(information, slope)
        mode += step / max(2 * np.abs(step).max(), 1)
        if np.abs(step).max() < 1e-6:
            break
    return mode, np.linalg.inv(information).astype(float)


def living_trees(visits: Visits, whose: str, log: Log) -> IntArray:
    lost = ~np.isnan(visits.missed)
    if lost.any():
        log.warn(
            f"{count(int(lost.sum()), 'tree')}{whose} went unmeasured at a later census without a "
            "recorded death; they are not projected."
        )
    living = np.flatnonzero(np.isnan(visits.died) & ~lost)
    if unseen := int((visits.last_time[living] < visits.time.max() - 1).sum()):
        log.warn(
            f"{count(unseen, 'tree')}{whose} had no diameter in the last year, but are taken as "
            "alive: their status says so, or most of their plot was not measured either. Mark any "
            "that were cut or died in a status column."
        )
    if not len(living):
        raise InputError(
            f"No tree{whose} is alive at the last census, so there is nothing to project."
        )
    return living


# The trees that will grow past the smallest diameter that the census counts.


@dataclass(frozen=True)
class Recruits:
    """New trees, which grow as some of the fit's trees do, but from a smaller diameter."""

    models: IntArray  # (model,): the numbers of those trees
    entry_dbh: FloatArray  # (model,)
    arrivals: FloatArray  # (year, draw): the number of new trees

    def totals(self, by_age: FloatArray) -> FloatArray:
        """The (year, draw) totals of all recruits, from the models' (age, draw) sums."""
        by_year = np.zeros_like(by_age, float)
        for year, number in enumerate(self.arrivals):
            by_year[year:] += number * by_age[: len(by_year) - year] / len(self.models)
        return by_year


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
    """The recruits: so many a year as are `given`, or else as many as the record shows."""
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
