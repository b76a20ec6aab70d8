"""A fit's own tables: its parameters, its suspect measurements and its trees' diameters."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl

from silvacast.errors import count, listing
from silvacast.growth.chains import GOOD_ESS, GOOD_RHAT
from silvacast.growth.default import resolution
from silvacast.growth.default_steps import GROSS_SD
from silvacast.growth.paths import Paths
from silvacast.growth.posterior import Posterior
from silvacast.record import BoolArray, FloatArray, IntArray, Log, tails

SHOWN_TREES = 10


def fit_tables(
    fit: Posterior, millimetres: float, level: float
) -> Iterator[tuple[str, pl.DataFrame]]:
    """`millimetres` is the size of the user's unit. Parameters stay in millimetres and years."""
    # With one species its spread would be the prior alone.
    shown = [
        k for k, name in enumerate(fit.names) if name != "sd_species" or fit.visits.species.any()
    ]
    names, flat = [fit.names[k] for k in shown], fit.draws.reshape(-1, len(fit.names))[:, shown]
    lower, upper = np.quantile(flat, tails(level), axis=0)
    summary = {
        "mean": flat.mean(axis=0),
        "sd": flat.std(axis=0, ddof=1),
        "lower": lower,
        "upper": upper,
    }
    yield (
        "parameters",
        pl.DataFrame(
            {"parameter": names, **summary, "ess": fit.ess[shown], "rhat": fit.rhat[shown]}
        ),
    )
    chain, sweep = np.indices(fit.draws.shape[:2]).reshape(2, -1)
    yield (
        "draws",
        pl.DataFrame({"chain": chain, "draw": sweep, **dict(zip(names, flat.T, strict=True))}),
    )
    visits = fit.visits
    if len(odd := np.flatnonzero(fit.faults.sum(axis=1) > 0.5)):
        yield (
            "suspects",
            pl.DataFrame(
                {
                    "tree": pl.Series(visits.trees).gather(visits.tree_of[odd]),
                    "year": visits.time[odd].round(2),
                    "row": visits.row[odd],
                    "measured": visits.dbh[odd] / millimetres,
                    "expected": np.median(fit.dbh[:, odd], axis=0).astype(float) / millimetres,
                    "chance": fit.faults[odd].sum(axis=1),
                    "kind": np.where(fit.faults[odd].argmax(axis=1), "lasting step", "wrong value"),
                }
            ).sort("chance", descending=True, maintain_order=True),
        )


def sample_trees(fit: Posterior, seed: int) -> IntArray:
    """Ten at random, of those with three visits or more."""
    chosen = np.flatnonzero(np.diff(fit.visits.starts) >= 3)
    return np.sort(np.random.default_rng(seed).permutation(chosen)[:SHOWN_TREES])


def judge(fit: Posterior, whose: str, log: Log) -> None:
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
    if suspects := int((fit.faults.sum(axis=1) > 0.5).sum()):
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


def tree_table(
    fit: Posterior,
    trees: IntArray,
    to_year: int | None,
    as_measured: bool,
    millimetres: float,
    level: float,
    seed: int,
    log: Log,
) -> pl.DataFrame:
    """Each tree from its first year to its last, or on to `to_year` unless it died."""
    visits = fit.visits
    last = np.floor(visits.last_time).astype(int)
    ends = (
        last
        if to_year is None
        else np.where(np.isnan(visits.died), to_year, np.minimum(last, to_year))
    )
    years = np.arange(
        int(np.floor(visits.time.min())),
        max(ends[trees].max(), np.floor(visits.time.min())) + 1,
        dtype=np.int64,
    )
    rng, frames, labels = np.random.default_rng(seed), [], pl.Series(visits.trees)
    for own, paths in Paths(fit, years, seed).chunks(trees):
        log.step("Drawing the trees' diameters", int(own[0]), len(visits.trees))
        tree, year = np.nonzero(~np.isnan(paths[..., 0]) & (years <= ends[own, None]))
        draws = paths[tree, year]
        middle = draws.mean(axis=1)
        if as_measured:
            draws = np.maximum(draws + _tape_error(fit, draws, rng), 0)
        lower, upper = np.quantile(draws, tails(level), axis=1, method="weibull")
        found = {"dbh": middle, "lower": lower, "upper": upper}
        frames.append(
            pl.DataFrame(
                {
                    "tree": labels.gather(own[tree]),
                    "year": years[year],
                    **{k: v / millimetres for k, v in found.items()},
                }
            )
        )
    return pl.concat(frames)


def _tape_error(fit: Posterior, dbh: FloatArray, rng: np.random.Generator) -> FloatArray:
    if fit.method == "published":
        return np.sqrt(fit.kept("var_measurement")) * rng.standard_normal(dbh.shape)
    variance = (fit.kept("error_base") + fit.kept("error_slope") * dbh) ** 2 + resolution(
        fit.visits.dbh
    ) ** 2 / 12
    gross = rng.random(dbh.shape) < fit.kept("gross_rate") + fit.kept("step_rate")
    return np.asarray(np.sqrt(variance + gross * GROSS_SD**2) * rng.standard_normal(dbh.shape))
