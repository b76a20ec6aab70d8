"""A fit's own tables and warnings: its parameters, its draws and its suspect measurements."""

from __future__ import annotations

import numpy as np
import polars as pl

from silvacast.core.arrays import BoolArray
from silvacast.core.errors import count, listing
from silvacast.core.intervals import tails
from silvacast.core.record import Log
from silvacast.growth.sampling.chains import GOOD_ESS, GOOD_RHAT
from silvacast.growth.sampling.posterior import Posterior
from silvacast.growth.tables import GrowthTables


def fit_tables(fit: Posterior, millimetres: float, level: float) -> GrowthTables:
    """`millimetres` is the size of the user's unit. Parameters stay in millimetres and years."""
    # With one species its spread would be the prior alone.
    shown = [
        k for k, name in enumerate(fit.names) if name != "sd_species" or fit.visits.species.any()
    ]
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
        suspects=_suspects(fit, millimetres) if fit.suspect.any() else pl.DataFrame(),
    )


def _suspects(fit: Posterior, millimetres: float) -> pl.DataFrame:
    visits, odd = fit.visits, np.flatnonzero(fit.suspect)
    columns = {
        "tree": pl.Series(visits.trees).gather(visits.tree_of[odd]),
        "year": visits.time[odd].round(2),
        "row": visits.row[odd],
        "measured": visits.dbh[odd] / millimetres,
        "expected": np.median(fit.dbh[:, odd], axis=0).astype(float) / millimetres,
        "chance": fit.faults[odd].sum(axis=1),
        "kind": np.where(fit.faults[odd].argmax(axis=1), "lasting step", "wrong value"),
    }
    return pl.DataFrame(columns).sort("chance", descending=True, maintain_order=True)


def warn_of_fit(fit: Posterior, whose: str, log: Log) -> None:
    def named(bad: BoolArray) -> str:
        return listing(
            f"{fit.names[k]} (R-hat {fit.rhat[k]:.3f}, {fit.ess[k]:.0f} effective draws)"
            for k in np.flatnonzero(bad)
        )

    if (bad := ~((fit.rhat <= 1.05) & (fit.ess >= 100))).any():
        log.warn(
            f"THE CHAINS HAVE NOT CONVERGED{whose}: {named(bad)}. Do not rely on this fit; check "
            "the data, or fit fewer trees at a time with --by."
        )
    elif (short := (fit.rhat > GOOD_RHAT) | (fit.ess < GOOD_ESS)).any():
        log.warn(
            f"The chains stopped short of R-hat {GOOD_RHAT} and {GOOD_ESS} effective draws{whose}: "
            f"{named(short)}. Those figures are a little rough."
        )
    if suspects := int(fit.suspect.sum()):
        log.note(
            f"The fit{whose} discounts {count(suspects, 'suspect measurement')} (see the table "
            "'suspects')."
        )
    if moved := len(np.unique(fit.visits.tree_of[fit.visits.moved])):
        log.note(
            f"The point of measurement moved on {count(moved, 'tree')}{whose}; diameters are given "
            "at the latest one."
        )
    if (rate := float(np.median(fit.rate))) > 40:
        log.warn(
            f"The middle tree{whose} grows {rate:.0f} mm a year, which is unlikely. Check --units "
            "and the years."
        )
