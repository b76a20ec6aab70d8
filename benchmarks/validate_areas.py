"""Small areas and covariates on simulated counties, beside each county's own moving average."""

import polars as pl
from pages import markdown, publish

from silvacast import annual
from silvacast.annual.simulation.counties import FIRE_YEAR, YEARS, simulate_counties

SAMPLES, LAST = 30, int(YEARS[-1])
BURNT = "50027"  # the county that holds most of the fire


def one_sample(seed):
    state = simulate_counties(seed)
    job = {"by": "county", "small_areas": True, "measure": "biomass"}
    alone = annual.estimate(state.plots, **job).estimates
    helped = annual.estimate(state.plots, covariates=state.means.drop("biomass"), **job).estimates
    found = {
        "The county's own moving average": alone.filter(estimator="ti"),
        "Small areas": alone.filter(estimator="smoothed"),
        "With canopy cover": helped.filter(estimator="smoothed"),
    }
    rows = pl.concat(own.with_columns(method=pl.lit(name)) for name, own in found.items())
    return rows.join(state.means, on=["county", "year"], maintain_order="left")


def main():
    rows = pl.concat(one_sample(seed) for seed in range(100, 100 + SAMPLES))
    miss = 100 * (pl.col("estimate") / pl.col("biomass") - 1)
    holds = pl.col("biomass").is_between("lower", "upper")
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
