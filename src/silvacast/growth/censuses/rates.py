"""Yearly mortality and recruitment, and the change in basal area and biomass.

See "Turnover" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from scipy.special import betaincinv, ndtri, stdtrit

from silvacast.core.arrays import BoolArray, FloatArray, IntArray, tails
from silvacast.core.units import BASAL_AREA
from silvacast.growth.censuses.steps import Steps, outcome_is
from silvacast.growth.projection.biomass import LEAST_HEIGHT, TreeBiomass, TreeSizes
from silvacast.tables.groups import in_order

SPAN = ["from_year", "to_year"]
PARTS = ("opening", "growth", "ingrowth", "deaths", "cut", "other", "closing")
MORTALITY = ("mortality", "lower", "upper")
RECRUITMENT = ("recruitment", "recruitment_lower", "recruitment_upper")
Rate = tuple[float, float, float] | tuple[None, None, None]  # with its lower and upper limit


def yearly_rate(events: BoolArray, years: FloatArray, plots: IntArray, level: float) -> Rate:
    """The m at which Σ (1 − m)^years is the number of trees without an event (Kohyama et al. 2018).

    Its interval is Jeffreys', with the counts divided by the plots' overdispersion.
    """
    trees, number = len(events), int(events.sum())
    if not trees:
        return None, None, None
    hazard = _hazard(number / trees, years)
    dispersion = max(_overdispersion(events, -np.expm1(-hazard * years), plots, level), 1)
    shares = betaincinv(
        number / dispersion + 0.5, (trees - number) / dispersion + 0.5, tails(level)
    )
    lower, upper = (-np.expm1(-_hazard(share, years)) for share in shares)
    rate = float(-np.expm1(-hazard))
    return rate, min(float(lower), rate), max(float(upper), rate)


def _hazard(share: float, years: FloatArray) -> float:
    """The yearly hazard at which that share of the trees has an event, by Newton's method."""
    if share >= 1:
        return np.inf
    hazard = -np.log1p(-share) / years.mean()
    for _ in range(50):
        spared = np.exp(-hazard * years)
        step = (spared.mean() - 1 + share) / (years * spared).mean()
        hazard += step
        if abs(step) <= 1e-10 * hazard:
            break
    return float(hazard)


def _overdispersion(events: BoolArray, chances: FloatArray, plots: IntArray, level: float) -> float:
    """The variance among plots over that among trees, widened by Student's t."""
    _, plot, sizes = np.unique(plots, return_inverse=True, return_counts=True)
    if len(sizes) < 2 or not (binomial := float(chances @ (1 - chances))):
        return 1
    shares, misses = sizes / sizes.sum(), np.bincount(plot, events - chances)
    parts = misses**2 / (1 - shares)
    freedom = max(1 / (shares @ shares) - 1, 1)
    if parts.any():  # a few plots with most of the deaths tell as little as a few plots do
        freedom = min(freedom, max(3 * parts.sum() ** 2 / (parts @ parts), 1))
    widening = stdtrit(freedom, tails(level)[1]) / ndtri(tails(level)[1])
    return float(parts.sum() / binomial * widening**2)


def _in_order_by(
    rows: pl.DataFrame, keys: list[str]
) -> Iterator[tuple[dict[str, Any], pl.DataFrame]]:
    """Each value of the `keys` with its rows, in the order of the groups and then of the years."""
    groups = in_order(rows["group"])
    place = pl.col("group").replace_strict(groups, range(len(groups)))
    for values, part in rows.sort(place, *keys[1:]).group_by(keys, maintain_order=True):
        yield dict(zip(keys, values, strict=True)), part


def turnover_table(steps: Steps, level: float, by_interval: bool = True) -> pl.DataFrame:
    """Rates are shares a year. `trees` stood at the start, and are known to have lived or died."""
    rows, lines = steps.rows.with_columns(pl.col("plot").rank("dense")), []
    for keys, part in _in_order_by(rows, ["group", *SPAN] if by_interval else ["group"]):
        outcome, years, plots = (part[name].to_numpy() for name in ("outcome", "years", "plot"))
        died, recruited, survived = (outcome == name for name in ("died", "recruited", "survived"))
        sized = part["sized"].to_numpy()
        at_start, at_end = (died | survived) & sized, recruited | survived
        died = died & sized
        mortality = yearly_rate(died[at_start], years[at_start], plots[at_start], level)
        recruitment = yearly_rate(recruited[at_end], years[at_end], plots[at_end], level)
        lines.append(
            keys
            | {"from_year": part["from_year"].min(), "to_year": part["to_year"].max()}
            | {"trees": at_start.sum(), "deaths": died.sum(), "recruits": recruited.sum()}
            | dict(zip(MORTALITY, mortality, strict=True))
            | dict(zip(RECRUITMENT, recruitment, strict=True))
            | {name: (outcome == name).sum() for name in ("cut", "missed")}
            | {"years": years.mean(), "plots": part["plot"].n_unique()}
        )
    return pl.DataFrame(lines, infer_schema_length=None).with_columns(
        pl.col(*MORTALITY, *RECRUITMENT).cast(pl.Float64)
    )


def tree_sizes(steps: Steps) -> TreeSizes:
    """The sizes that the biomass equations need, with each step standing for a tree."""
    rows = steps.rows.with_columns(pl.col("species").fill_null(""))
    names, size = rows["species"].unique().sort(), pl.coalesce("after", "before")
    height = pl.when(pl.col("height") > LEAST_HEIGHT).then("height")
    rows = rows.with_columns(height=height, at_height=pl.when(height > 0).then(size))
    columns = rows.select(
        pl.min_horizontal("before", "after").alias("smallest"),
        pl.max_horizontal("before", "after").alias("largest"),
        pl.col("height").drop_nulls().last().over("stem"),
        pl.col("at_height").drop_nulls().last().over("stem").fill_null(size),
    )
    species = rows["species"].rank("dense").to_numpy().astype(np.int64) - 1
    return TreeSizes(species, names.to_list(), *columns.to_numpy().T)


def change_table(
    steps: Steps, biomass: TreeBiomass, hectares: pl.DataFrame | None, level: float
) -> pl.DataFrame:
    """The change in basal area and biomass, and its parts, by group and interval.

    Figures are over the whole interval, except the yearly `net` change. `hectares` are by group and
    interval. A tree that died has its last size.
    """
    sizes, every = steps.rows.select("before", "after").to_numpy(), np.arange(steps.rows.height)
    amounts = {
        "basal_area": (BASAL_AREA["mm"] * sizes**2, "sq m"),
        "biomass": (biomass.of(every, sizes / 10) / 1000, "tonnes"),
    }
    before, after = pl.col("amount before"), pl.col("amount after")
    is_new, moved = outcome_is("recruited", "late"), pl.col("moved")
    parts = {
        "opening": before * ~is_new,
        "growth": (after - before) * (outcome_is("survived") & ~moved),
        "ingrowth": after * outcome_is("recruited"),
        "deaths": before * outcome_is("died"),
        "cut": before * outcome_is("cut"),
        "closing": after * (is_new | outcome_is("survived")),
    }
    net = pl.col("growth") + pl.col("ingrowth") - pl.col("deaths") - pl.col("cut")
    lines = []
    for variable, (values, unit) in amounts.items():
        rows = steps.rows.hstack(
            pl.DataFrame(np.nan_to_num(values), ["amount before", "amount after"], orient="row")
        )
        rows = rows.with_columns(**parts).with_columns(
            other=pl.col("closing") - pl.col("opening") - net, net=net / pl.col("years")
        )
        for keys, part in _in_order_by(rows, ["group", *SPAN]):
            sums = part.select(pl.col(*PARTS, "net").sum()).row(0, named=True)
            margin = _margin(part, level)
            ends = {"lower": sums["net"] - margin, "upper": sums["net"] + margin}
            lines.append(keys | {"variable": variable} | sums | ends | {"unit": unit})
    table = pl.DataFrame(lines).fill_nan(None)
    if hectares is None:
        return table
    table = table.join(hectares, on=["group", *SPAN], how="left", maintain_order="left")
    return table.with_columns(
        pl.col(pl.Float64) / pl.col("hectares"), pl.col("unit") + " per ha"
    ).drop("hectares")


def _margin(rows: pl.DataFrame, level: float) -> float:
    """The net change's margin of error, for other plots with as many trees. NaN for one plot."""
    plots = rows.group_by("plot").agg(pl.sum("net"), pl.len())
    net, shares = plots["net"].to_numpy(), plots["len"].to_numpy() / rows.height
    if len(net) < 2:
        return np.nan
    variance = ((net - shares * net.sum()) ** 2 / (1 - shares)).sum()
    return float(stdtrit(max(1 / (shares @ shares) - 1, 1), tails(level)[1]) * np.sqrt(variance))
