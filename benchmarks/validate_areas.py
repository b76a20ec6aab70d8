"""Small areas and covariates on simulated counties, beside each county's own moving average."""

import polars as pl
from pages import markdown, publish
from region_cases import county_rows

from silvacast.annual.simulation.counties import FIRE_YEAR, YEARS

SAMPLES, LAST = 30, int(YEARS[-1])
BURNT = "50027"  # the county that holds most of the fire


def main():
    seeds = range(100, 100 + SAMPLES)
    alone, helped = (county_rows(seeds, each).filter(variable="biomass") for each in (False, True))
    found = {
        "The county's own moving average": alone.filter(estimator="ti"),
        "Small areas": alone.filter(estimator="smoothed"),
        "With canopy cover": helped.filter(estimator="smoothed"),
    }
    rows = pl.concat(own.with_columns(method=pl.lit(name)) for name, own in found.items())
    miss = 100 * (pl.col("estimate") / pl.col("truth") - 1)
    holds = pl.col("truth").is_between("lower", "upper")
    latest = pl.col("year") == LAST
    fire = (pl.col("year") == FIRE_YEAR) & (pl.col("county") == BURNT)
    scores = rows.group_by("method", maintain_order=True).agg(
        each.alias(str(n))
        for n, each in enumerate(
            score
            for where in (latest, fire)
            for score in ((miss.filter(where) ** 2).mean().sqrt(), holds.filter(where).mean())
        )
    )
    header = ["", "Error in the last year, %", "Coverage"]
    header += ["Error in the burnt county, in the fire's year, %", "Coverage"]
    publish("validation.md", "simulated counties", markdown(header, scores.rows()))


if __name__ == "__main__":
    main()
