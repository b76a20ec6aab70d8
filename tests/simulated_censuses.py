"""Simulated censuses whose true mortality, recruitment and treatment effect are known."""

import numpy as np
import polars as pl

MORTALITY, RECRUITMENT = 0.02, 0.015


def censuses(seed, plots=40, trees=30, clumping=0.0):
    """Two, from four to six years apart. `clumping` is the spread of the plots' chances of death
    over their mean, which stays that of `MORTALITY`."""
    rng = np.random.default_rng(seed)
    years = rng.uniform(4, 6, plots)
    chance = 1 - (1 - MORTALITY) ** years
    if clumping:
        size = (1 - chance) / (chance * clumping**2) - 1
        chance = rng.beta(chance * size, (1 - chance) * size)
    plot = np.repeat(np.arange(plots), trees)
    died, dbh = rng.random(len(plot)) < chance[plot], 10 + rng.exponential(12, len(plot))
    survivors = np.bincount(plot, ~died)
    new = rng.negative_binomial(survivors + 1e-9, (1 - RECRUITMENT) ** years)
    later = np.r_[plot, np.repeat(np.arange(plots), new)]
    grown = np.r_[np.where(died, np.nan, dbh + 0.3 * years[plot]), np.full(new.sum(), 10.2)]

    def census(plot, year, days, dbh):
        date = np.datetime64("2010-06-01") + np.round(days).astype("timedelta64[D]")
        status = np.where(np.isnan(dbh), "dead", "live")
        columns = {"plot": plot, "tree": np.arange(len(plot)), "year": year, "date": date}
        return pl.DataFrame(columns | {"dbh_cm": dbh, "status": status}).fill_nan(None)

    first = census(plot, 2010, 0 * plot, dbh)
    return pl.concat([first, census(later, 2015, 365.25 * years[later], grown)])


def experiment(seed, plots, effect, trees=25):
    """Treated plots grow 30% slower throughout, and `effect` times as fast from 2010. Each period
    has its weather, and each plot its own luck in each."""
    rng = np.random.default_rng(seed)
    plot = np.repeat(np.arange(2 * plots), trees)
    treated, years = plot >= plots, np.array([2000, 2005, 2010, 2015, 2020])
    rate = 0.4 * rng.lognormal(0, 0.4, len(plot)) * np.where(treated, 0.7, 1)
    luck = rng.lognormal(0, 0.15, (4, 1)) * rng.lognormal(0, 0.1, (4, 2 * plots))[:, plot]
    steps = 5 * rate * luck * np.where(treated & (years[:-1, None] >= 2010), effect, 1)
    dbh = np.vstack([rng.uniform(10, 40, len(plot)), steps]).cumsum(axis=0)
    return pl.DataFrame(
        {
            "plot": np.tile(plot, 5),
            "tree": np.tile(np.arange(len(plot)), 5),
            "treatment": np.tile(np.where(treated, "thinned", "control"), 5),
            "year": np.repeat(years, len(plot)),
            "dbh_cm": (dbh + rng.normal(0, 0.1, dbh.shape)).ravel().round(1),
        }
    )
