"""A fit's own tables and warnings: its parameters, its draws and its suspect measurements."""

from __future__ import annotations

import numpy as np
import polars as pl

from silvacast.core.arrays import BoolArray
from silvacast.core.errors import count, listing
from silvacast.core.intervals import tails
from silvacast.core.record import Log
from silvacast.growth.sampling import rates
from silvacast.growth.sampling.chains import GOOD_ESS, GOOD_RHAT, diagnose
from silvacast.growth.sampling.posterior import Posterior
from silvacast.growth.sampling.suspects import suspects
from silvacast.growth.tables import GrowthTables


def fit_tables(fit: Posterior, millimetres: float, level: float) -> GrowthTables:
    """`millimetres` is the size of the user's unit. Parameters stay in millimetres and years."""
    # Programs rely on these tables' rows. With one species its spread would be the prior alone.
    unlisted = {"canopy_power"} if fit.visits.species.any() else {"canopy_power", "sd_species"}
    shown = [k for k, name in enumerate(fit.names) if name not in unlisted]
    names, flat = [fit.names[k] for k in shown], fit.draws.reshape(-1, len(fit.names))[:, shown]
    lower, upper = np.quantile(flat, tails(level), axis=0)
    parameters = {
        "parameter": names,
        "mean": flat.mean(axis=0),
        "sd": flat.std(axis=0, ddof=1),
        "lower": lower,
        "upper": upper,
        "ess": fit.ess[shown],
        "rhat": fit.rhat[shown],
    }
    chain, sweep = np.indices(fit.draws.shape[:2]).reshape(2, -1)
    draws = {"chain": chain, "draw": sweep, **dict(zip(names, flat.T, strict=True))}
    return GrowthTables(
        parameters=pl.DataFrame(parameters),
        draws=pl.DataFrame(draws),
        priors=pl.DataFrame(fit.prior[:, shown], names, orient="row"),
        rates=rates.species_rates(fit, millimetres, level),
        rates_by_size=rates.size_rates(fit, millimetres, level),
        effects=rates.effects(fit, level),
        suspects=suspects(fit, millimetres),
    )


def warn_of_fit(fit: Posterior, whose: str, log: Log) -> None:
    fewest = np.minimum(fit.ess, diagnose(fit.draws)[1])  # in the bulk, or in the tails

    def named(bad: BoolArray) -> str:
        return listing(
            f"{fit.names[k]} (R-hat {fit.rhat[k]:.3f}, {fewest[k]:.0f} effective draws)"
            for k in np.flatnonzero(bad)
        )

    if (bad := ~((fit.rhat <= 1.05) & (fewest >= 100))).any():
        log.warn(
            f"THE CHAINS HAVE NOT CONVERGED{whose}: {named(bad)}. Do not rely on this fit; check "
            "the data, or fit fewer trees at a time with `by`."
        )
    elif (short := (fit.rhat > GOOD_RHAT) | (fewest < GOOD_ESS)).any():
        log.warn(
            f"The chains stopped short of R-hat {GOOD_RHAT} and {GOOD_ESS} effective draws{whose}: "
            f"{named(short)}. Those figures are a little rough."
        )
    if suspected := int(fit.suspect.sum()):
        log.note(
            f"The fit{whose} discounts {count(suspected, 'suspect measurement')} (see the table "
            "'suspects')."
        )
    if moved := len(np.unique(fit.visits.tree_of[fit.visits.moved])):
        log.note(
            f"The point of measurement moved on {count(moved, 'tree')}{whose}; diameters are given "
            "at the latest one."
        )
    if (rate := float(np.median(fit.rate))) > 40:
        log.warn(
            f"The middle tree{whose} grows {rate:.0f} mm a year, which is unlikely. Check `units` "
            "and the years."
        )
