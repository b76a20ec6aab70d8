"""The default on real inventories, with nothing simulated."""

import numpy as np
import polars as pl
from pages import markdown, publish
from real_files import DATA

from silvacast import annual

SAMPLES, SHARE, CYCLE = 100, 0.1, 10
LAST_YEARS = (2015, 2017, 2019)
YEAR, VALUE = pl.col("year"), pl.col("value")


def rhode_island():
    rows = []
    for measure in ("volume", "biomass", "trees", "area"):
        result = annual.estimate(DATA / "fia/ri", measure=measure)
        latest = result.estimates.filter(year=2018)
        official, smoothed = (latest.filter(estimator=e).to_dicts()[0] for e in ("ti", "smoothed"))
        paired = result.paired.row(-1, named=True)
        yearly = [
            f"{100 * paired[size] / official['estimate']:+.1f} ± "
            f"{100 * paired[se] / official['estimate']:.1f}%"
            for size, se in (("estimate", "se"), ("smoothed", "smoothed_se"))
        ]
        ratios = (smoothed[name] / official[name] for name in ("estimate", "se"))
        rows.append([measure, *ratios, *yearly])
    header = ["2018", "Estimate, over the official", "Standard error, over the official"]
    header += ["Paired change, a year", "Smoothed change, a year"]
    publish("validation.md", "rhode island", markdown(header, rows))


def hindsight(others, year):
    """What the plots outside a sample say of a year, with the years that followed it."""
    long = others.unpivot(["live", "dead"], index=["plot", "year"]).sort("year")
    same_plot = ["variable", "plot"]
    long = long.with_columns(yearly=VALUE.diff().over(same_plot) / YEAR.diff().over(same_plot))
    return long.group_by("variable").agg(
        level=VALUE.filter(YEAR.is_between(year - 5, year + 4)).mean(),
        change=CYCLE * pl.col("yearly").filter(YEAR.is_between(year - 1, year + 1)).mean(),
    )


def washington_in_tenths():
    visits, rng = pl.read_csv(DATA / "plots/washington.csv"), np.random.default_rng(1)
    plots = visits["plot"].unique().sort()
    chosen = [plots.filter(rng.random(len(plots)) < SHARE).implode() for _ in range(SAMPLES)]
    within = [pl.col("plot").is_in(each) for each in chosen]
    samples = pl.concat(visits.filter(own).with_columns(sample=k) for k, own in enumerate(within))
    found = []
    for year in LAST_YEARS:
        known = pl.concat(
            hindsight(visits.filter(~own), year).with_columns(sample=pl.lit(str(k)))
            for k, own in enumerate(within)
        )
        for name in ("panel", "ti", "smoothed"):
            result = annual.estimate(
                samples.filter(year >= YEAR),
                measure=["live", "dead"],
                by="sample",
                estimator=name,
                window=CYCLE,
                change=f"{year - CYCLE}:{year}",
            )
            for quantity, rows in (
                ("level", result.estimates.filter(year=year)),
                ("change", result.changes.filter(from_year=year - CYCLE, to_year=year)),
            ):
                rows = rows.join(known, on=["sample", "variable"])
                found.append(
                    rows.select(
                        *("variable", "estimator", pl.lit(quantity).alias("quantity")),
                        error=pl.col("estimate") - pl.col(quantity),
                        covered=pl.col(quantity).is_between("lower", "upper"),
                    )
                )
    scores = (
        pl.concat(found)
        .group_by("quantity", "variable", "estimator", maintain_order=True)
        .agg(error=(pl.col("error") ** 2).mean().sqrt(), covered=pl.col("covered").mean())
        .sort("quantity", "variable", descending=True, maintain_order=True)
    )
    rows = [
        [f"{variable.capitalize()} biomass, {quantity}", *own["error"], own["covered"][-1]]
        for (quantity, variable), own in scores.group_by(
            "quantity", "variable", maintain_order=True
        )
    ]
    header = ["Error, Mg/ha", "Single panel", "Moving average", "Smoothed", "Its coverage"]
    publish("validation.md", "washington", markdown(header, rows))


if __name__ == "__main__":
    rhode_island()
    washington_in_tenths()
