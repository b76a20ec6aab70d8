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
Rate = tuple[float, float, float] | tuple[None, None, None]  # with its lower and upper limit


def yearly_rate(events: BoolArray, years: FloatArray, plots: IntArray, level: float) -> Rate:
    """The m at which Σ (1 − m)^years is the number of trees without an event (Kohyama et al. 2018).

    Its interval is Jeffreys', for so many fewer trees as the plots differ by more than chance.
    """
    trees, number = len(events), int(events.sum())
    if not trees:
        return None, None, None
    hazard = _hazard(number / trees, years)
    fewer = max(_overdispersion(events, -np.expm1(-hazard * years), plots, level), 1)
    shares = betaincinv(number / fewer + 0.5, (trees - number) / fewer + 0.5, tails(level))
    lower, upper = (-np.expm1(-_hazard(share, years)) for share in shares)
    rate = float(-np.expm1(-hazard))
    return rate, min(float(lower), rate), max(float(upper), rate)


def _hazard(share: float, years: FloatArray) -> float:
    """At which that share of the trees has an event. By Newton's method, from below."""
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


def _each(rows: pl.DataFrame, keys: list[str]) -> Iterator[tuple[dict[str, Any], pl.DataFrame]]:
    """In the order of the groups, and then of the years."""
    groups = in_order(rows["group"])
    place = pl.col("group").replace_strict(groups, range(len(groups)))
    for values, own in rows.sort(place, *keys[1:]).group_by(keys, maintain_order=True):
        yield dict(zip(keys, values, strict=True)), own


def turnover_table(steps: Steps, level: float, by_interval: bool = True) -> pl.DataFrame:
    """Rates are shares a year. `trees` stood at the start, and are known to have lived or died."""
    rows, lines = steps.rows.with_columns(pl.col("plot").rank("dense")), []
    for keys, own in _each(rows, ["group", *SPAN] if by_interval else ["group"]):
        outcome, years, plots = (own[name].to_numpy() for name in ("outcome", "years", "plot"))
        died, recruited, survived = (outcome == name for name in ("died", "recruited", "survived"))
        sized = own["sized"].to_numpy()
        died, first, last = died & sized, (died | survived) & sized, recruited | survived
        mortality = yearly_rate(died[first], years[first], plots[first], level)
        recruitment = yearly_rate(recruited[last], years[last], plots[last], level)
        lines.append(
            keys
            | {"from_year": own["from_year"].min(), "to_year": own["to_year"].max()}
            | {"trees": first.sum(), "deaths": died.sum(), "recruits": recruited.sum()}
            | dict(zip(("mortality", "lower", "upper"), mortality, strict=True))
            | dict(
                zip(
                    ("recruitment", "recruitment_lower", "recruitment_upper"),
                    recruitment,
                    strict=True,
                )
            )
            | {name: (outcome == name).sum() for name in ("cut", "missed")}
            | {"years": years.mean(), "plots": own["plot"].n_unique()}
        )
    return pl.DataFrame(lines, infer_schema_length=None).with_columns(
        pl.col("^(mortality|lower|upper|recruitment.*)$").cast(pl.Float64)
    )


def tree_sizes(steps: Steps) -> TreeSizes:
    """Each step stands for a tree."""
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
    """Over each whole interval, but for the yearly `net` change. `hectares` are by group and
    interval. A tree that died has its last size."""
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
        for keys, own in _each(rows, ["group", *SPAN]):
            sums = own.select(pl.col(*PARTS, "net").sum()).row(0, named=True)
            margin = _margin(own, level)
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
    """Of the net change, for other plots like these with as many trees. NaN for one plot."""
    plots = rows.group_by("plot").agg(pl.sum("net"), pl.len())
    net, shares = plots["net"].to_numpy(), plots["len"].to_numpy() / rows.height
    if len(net) < 2:
        return np.nan
    variance = ((net - shares * net.sum()) ** 2 / (1 - shares)).sum()
    return float(stdtrit(max(1 / (shares @ shares) - 1, 1), tails(level)[1]) * np.sqrt(variance))
