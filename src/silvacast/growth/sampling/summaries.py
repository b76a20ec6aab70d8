"""A fit's tables and warnings: its parameters, rates of growth, effects and suspect values."""

from __future__ import annotations

import datetime
import math

import numpy as np
import polars as pl

from silvacast.core.arrays import BoolArray, FloatArray, IntArray, tails
from silvacast.core.errors import count, listing
from silvacast.core.record import Log
from silvacast.core.units import CM_PER_INCH
from silvacast.growth.result import GrowthTables
from silvacast.growth.sampling.chains import GOOD_ESS, GOOD_RHAT, diagnose
from silvacast.growth.sampling.posterior import Posterior
from silvacast.growth.sources.visits import Visits
from silvacast.tables.writing.display import significant

REPEATS = 25  # of the kept draws, for the choice of trees
SIZE_CLASSES, FEWEST_IN_A_CLASS = 6, 10
UNNAMED = "all"


def fit_tables(fit: Posterior, millimetres: float, level: float) -> GrowthTables:
    """The fit's tables, in a unit of so many `millimetres`. Parameters stay in millimetres."""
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
        rates=_species_rates(fit, millimetres, level),
        rates_by_size=_size_rates(fit, millimetres, level),
        effects=_effects(fit, level),
        suspects=_suspects(fit, millimetres),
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


# A fit's answers: how fast each species grew, by size too, and what the covariates did to that.


def _species_rates(fit: Posterior, millimetres: float, level: float) -> pl.DataFrame:
    """Each species' mean growth, of trees seen twice or more. The commonest comes first."""
    trees, growth = _yearly_growth(fit)
    names = _species_names(fit)
    frame = _means(growth / millimetres, fit.visits.species[trees], level)
    frame = frame.select(pl.lit(names).gather("number").alias("species"), pl.exclude("number"))
    return frame.sort("trees", "species", descending=[True, False])


def _size_rates(fit: Posterior, millimetres: float, level: float) -> pl.DataFrame:
    """Each species' mean growth by diameter, in classes of equally many trees."""
    (trees, growth), visits = _yearly_growth(fit), fit.visits
    middles = (np.add.reduceat(visits.dbh, visits.starts[:-1]) / np.diff(visits.starts))[trees]
    rows = pl.DataFrame({"species": visits.species[trees], "dbh": middles / millimetres})
    classes = (pl.len() // FEWEST_IN_A_CLASS).clip(1, SIZE_CLASSES)
    size_class = ((pl.col("dbh").rank("ordinal") - 1) * classes // pl.len()).over("species")
    rows = rows.with_columns(number=pl.col("species") * SIZE_CLASSES + size_class)
    sizes = rows.group_by("number").agg(pl.first("species"), pl.median("dbh")).sort("number")
    rates = sizes.join(
        _means(growth / millimetres, rows["number"].to_numpy(), level),
        on="number",
        maintain_order="left",
    )
    return rates.with_columns(species=pl.lit(_species_names(fit)).gather("species")).drop("number")


def _effects(fit: Posterior, level: float) -> pl.DataFrame:
    """The covariates' effects in percent of growth: against another level, or for each unit."""
    rows = []
    for effect in fit.visits.covariates.effects:
        draws = fit.draws[..., fit.names.index(effect.name)]
        middle, lower, upper = 100 * np.expm1(np.quantile(draws, [0.5, *tails(level)]))
        labels = {"level": effect.level or "each unit more", "against": effect.against or None}
        rows.append(
            {
                "covariate": effect.covariate,
                **labels,
                "percent": middle,
                "lower": lower,
                "upper": upper,
            }
        )
    return pl.DataFrame(rows, schema_overrides={"against": pl.String}) if rows else pl.DataFrame()


def _species_names(fit: Posterior) -> pl.Series:
    names = fit.visits.species_names
    return pl.Series([name or (UNNAMED if len(names) == 1 else "(blank)") for name in names])


def _yearly_growth(fit: Posterior) -> tuple[IntArray, FloatArray]:
    """The trees, and their (draw, tree) growth from the first visit to the last.

    It is as measured, unless a visit is suspect or its point moved. The tape's small errors average
    out, whereas the model would take a part of every very fast tree's growth for a gross error.
    """
    first, last = fit.knot_starts[:-1], fit.knot_starts[1:] - 1
    trees = np.flatnonzero(last > first)
    grown = fit.dbh[:, last[trees]] - fit.dbh[:, first[trees]]
    visits = fit.visits
    as_measured = ~np.logical_or.reduceat(fit.suspect | visits.moved, visits.starts[:-1])[trees]
    measured = visits.dbh[visits.starts[1:] - 1] - visits.dbh[visits.starts[:-1]]
    grown[:, as_measured] = measured[trees][as_measured]
    growth = grown / (fit.knots[last] - fit.knots[first])[trees].astype(np.float32)
    # A tree with two visits and a typing error may be of any size, and so seem to grow at any rate.
    unknown = ~as_measured & (np.diff(visits.starts)[trees] == 2)
    if unknown.any() and not unknown.all():
        growth[:, unknown] = np.minimum(growth[:, unknown], growth[:, ~unknown].max())
    return trees, growth


def _means(growth: FloatArray, numbers: IntArray, level: float) -> pl.DataFrame:
    """The mean of the (draw, tree) `growth` in each class. `numbers` has each tree's class.

    The interval is for all such trees, of which these are a sample. A tree's worth of the whole
    stand's spread is added, as a few trees say little of their own.
    """
    rng, rows, usual = np.random.default_rng(0), [], growth.var(axis=1)
    for number in np.unique(numbers):
        members = growth[:, numbers == number].astype(float)
        mean, trees = members.mean(axis=1), members.shape[1]
        error = np.sqrt((members.var(axis=1) + usual / trees) / trees)
        draws = mean + error * rng.standard_t(trees + 3, (REPEATS, len(mean)))
        rows.append(
            (int(number), trees, *np.maximum([mean.mean(), *np.quantile(draws, tails(level))], 0))
        )
    return pl.DataFrame(rows, ["number", "trees", "growth", "lower", "upper"], orient="row")


# The measurements that are more likely faulty than not, and why.


def _suspects(fit: Posterior, millimetres: float) -> pl.DataFrame:
    visits, faulty = fit.visits, np.flatnonzero(fit.suspect)
    if not len(faulty):
        return pl.DataFrame()
    measured = _as_recorded(visits, millimetres)
    expected = (
        np.array([_expected(fit, k) for k in faulty.tolist()]) * (measured / visits.dbh)[faulty]
    )
    is_step = fit.faults[faulty].argmax(axis=1) == 1
    reasons, tree_of = [], visits.tree_of
    for k, true_size, step in zip(faulty, expected, is_step, strict=True):
        first, end = visits.starts[tree_of[k]], visits.starts[tree_of[k] + 1]
        if end - first == 2:
            reasons.append(_why_a_pair(*measured[first:end]))
        else:
            change = measured[k] - measured[k - 1]
            reasons.append(_why_a_step(change) if step else _why_wrong(measured[k], true_size))
    columns = {
        "tree": pl.Series(visits.trees).gather(tree_of[faulty]),
        "year": visits.time[faulty].round(2),
        "row": visits.row[faulty],
        "measured": measured[faulty],
        "expected": expected,
        "chance": fit.fault_chances[faulty],
        "kind": np.where(is_step, "lasting step", "wrong value"),
        "date": _dates(visits, faulty),
        "why": reasons,
        "measure": visits.measure,
    }
    return pl.DataFrame(columns).sort("chance", descending=True, maintain_order=True)


def measurements(fit: Posterior, trees: IntArray, millimetres: float) -> pl.DataFrame:
    """Every visit of some trees. `measured` and `date` are as the field sheet gives them."""
    visits = fit.visits
    chosen = np.flatnonzero(np.isin(visits.tree_of, trees))
    columns = {
        "tree": pl.Series(visits.trees).gather(visits.tree_of[chosen]),
        "year": visits.time[chosen],
        "date": pl.Series(_dates(visits, chosen), dtype=pl.String),
        "row": visits.row[chosen],
        "measured": _as_recorded(visits, millimetres)[chosen],
        "dbh": visits.dbh[chosen] / millimetres,
        "suspect": fit.suspect[chosen],
    }
    return pl.DataFrame(columns).with_columns(measure=pl.lit(visits.measure))


def _as_recorded(visits: Visits, millimetres: float) -> FloatArray:
    """Each visit's size as the sheet has it, or its diameter if an older saved fit lacks that."""
    return np.where(np.isnan(visits.recorded), visits.dbh / millimetres, visits.recorded)


def _dates(visits: Visits, chosen: IntArray) -> list[str]:
    dated = bool((visits.time % 1).any())
    return [
        visits.when[k] or (_date(time) if dated and time > 1000 else f"{time:g}")
        for k, time in zip(chosen, visits.time[chosen], strict=True)
    ]


def _expected(fit: Posterior, visit: int) -> float:
    """The visit's true diameter; for a wrong value, among the draws that take it as wrong."""
    draws, (wrong, step) = fit.dbh[:, visit], fit.faults[visit]
    farthest = draws[np.argsort(-np.abs(draws - fit.visits.dbh[visit]))]
    return float(np.median(farthest[: math.ceil(wrong * len(draws))] if wrong > step else draws))


def _date(year: float) -> str:
    """Dates are read as the year, plus the days since New Year over 366."""
    new_year = datetime.date(math.floor(year), 1, 1)
    return (new_year + datetime.timedelta(round(year % 1 * 366))).isoformat()


def _why_a_step(change: float) -> str:
    way = "up" if change > 0 else "down"
    return f"{_rounded(change)} {way} from the visit before, and stays so: a moved tape?"


def _why_a_pair(first: float, second: float) -> str:
    text = f"from {first:g} to {second:g}, and no third visit tells which is wrong"
    return text + _slip(first, second)


def _why_wrong(measured: float, expected: float) -> str:
    side = "above" if measured > expected else "below"
    text = f"{_rounded(measured - expected)} {side} what the tree's other visits suggest"
    return text + _slip(measured, expected)


def _slip(one: float, other: float) -> str:
    """A guess at the slip, if the two sizes differ by a telling factor; or else nothing."""
    slips = {
        10: "a slipped decimal point",
        math.pi: "girth for diameter",
        CM_PER_INCH: "the other unit",
    }
    times = max(one / other, other / one) if other > 0 else 1
    return next((f": {name}?" for size, name in slips.items() if abs(times / size - 1) < 0.07), "")


def _rounded(change: float) -> str:
    return f"{significant(abs(change), 3):g}"
