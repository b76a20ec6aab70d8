"""Takes each tuned constant of the region's default out in turn, and scores what is left."""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import polars as pl
import region_cases as cases
from pages import markdown, publish
from scoring import SCENARIOS, samples
from simulated_state import BEETLE, DEFOLIATION, INSECTS, RISING_HARVEST, STORM

from silvacast import annual
from silvacast.annual.model import (
    levels,
    observations,
    priors,
    remeasurement,
    sampling_variance,
    solve,
    stocks,
)
from silvacast.annual.simulation.forest import ACRES, grow
from silvacast.annual.survey import areas
from silvacast.fia.sums import flows

YEAR, SMOOTHED = pl.col("year"), {"estimator": "smoothed"}


def noting_light_attacks(tables):
    """Crews also record the attack on half of the plots where it killed nothing."""
    noted = (pl.col("PLT_CN") // 10**5 > 2017) & (pl.col("PLT_CN") % 2 == 0)
    noted &= pl.col("DSTRBYR1").is_null()
    dates = {"DSTRBYR1": 2017, "DSTRBCD1": INSECTS}
    dates = {name: pl.when(noted).then(value).otherwise(name) for name, value in dates.items()}
    return tables | {"COND": tables["COND"].with_columns(**dates)}


@cache
def outbreak_forest():
    return grow(SCENARIOS["two waves"], 0)


def outbreak_rows():
    plots, options = samples(outbreak_forest(), 12), {"by": "sample", "area": ACRES, **SMOOTHED}
    rows = annual.estimate(plots, model="outbreak", **options).estimates
    return rows.join(outbreak_forest().truth(), on=["variable", "year"])


def surveyed_rows():
    state = replace(STORM, dates="")
    survey = state.truth().filter(variable="volume mortality").select("year", "truth")
    survey = survey.with_columns(pl.col("truth") * np.random.default_rng(0).lognormal(0, 0.3, 18))
    return cases.state_rows(state, 4, auxiliary=survey, tracks="mortality", **SMOOTHED)


def state(forest, count=4, **options):
    return lambda: cases.state_rows(forest, count, **SMOOTHED, **options)


def panels(values, **options):
    return lambda: cases.panel_rows(values(), 40, **SMOOTHED, **options)


RICH_FIRST = (YEAR < 2014) | (pl.col("value").shift().over("sample", "plot") > 30)
CASES = {
    "storm": state(STORM),
    "undated storm": state(replace(STORM, dates="")),
    "calm": state(RISING_HARVEST),
    "defoliation": state(DEFOLIATION),
    "light attacks": state(DEFOLIATION, alter=noting_light_attacks),
    "beetles": state(BEETLE),
    "large state": state(replace(RISING_HARVEST, plots=5000), 2),
    "small state": state(replace(STORM, plots=150), 8),
    "survey": surveyed_rows,
    "storm's counties": state(replace(STORM, plots=600), 2, counties=True),
    "real moth": panels(cases.moth),
    "few plots": panels(cases.moth, plots=100),
    "skewed": panels(lambda: cases.wandering(1.5)),
    "late fire": panels(lambda: cases.wandering(0.7, 0.4)),
    "rich plots first": panels(lambda: cases.wandering(0.7), keep=RICH_FIRST),
    "burnt county": lambda: cases.county_rows(range(6)),
    "canopy": lambda: cases.county_rows(range(6), with_canopy=True),
    "uneven canopy": lambda: cases.county_rows(range(12), with_canopy=True, uneven=0.4),
    "Washington's counties": lambda: cases.washington_rows(4),
    "outbreak model": outbreak_rows,
}
AREAS = "burnt county", "Washington's counties"


def value(module, name, instead):
    return patch.object(module, name, instead)


def exactly(dating):
    return patch.dict(observations.RECORDED, {dating: {0: 1.0}})


def middle_case(stream, part="whole"):
    """With each of a prior's sizes fixed at its middle value."""
    usual = priors.STREAM_PRIORS[stream]
    prior, fixed = getattr(usual, part), {}
    for name in ("start", "step", "pulse", "persistence"):
        sizes = list(getattr(prior, name))
        fixed[name] = priors.evenly(sizes[(len(sizes) - 1) // 2])
    return {stream: replace(usual, **{part: replace(prior, **fixed)})}


def one_case(*streams, part="whole"):
    return patch.dict(
        priors.STREAM_PRIORS, [*(i for s in streams for i in middle_case(s, part).items())]
    )


def without_leaps(usual=priors.net_rate):
    return value(priors, "net_rate", cache(lambda trend: replace(usual(trend), leap_chance=0)))


TAKEN_OUT = {  # how, and the cases that it bears on
    "The lag after an attack": (exactly(flows.Dating.EARLIEST), "defoliation"),
    "The error in a year of death": (exactly(flows.Dating.GUESSED), "beetles"),
    "`HEAVY_LOSS`": (value(flows, "HEAVY_LOSS", 0), "light attacks"),
    "`IMAGINED_CLUMPS`": (
        value(observations, "IMAGINED_CLUMPS", 1e-6),
        "storm's counties",
        "small state",
    ),
    "Growth's cases": (one_case("growth"), "beetles", "large state"),
    "Deaths' cases": (one_case("deaths"), "undated storm", "beetles"),
    "Disturbance's cases": (one_case("disturbance"), "storm", "defoliation"),
    "Harvest's cases": (one_case("harvest"), "storm", "calm"),
    "The groups' cases": (one_case(*priors.STREAM_PRIORS, part="departure"), "storm's counties"),
    "The net rate's leap": (without_leaps(), "late fire", "burnt county"),
    "`PRIOR_WORTH`": (value(solve, "PRIOR_WORTH", 1e-6), "storm's counties", *AREAS),
    "The Metropolis steps": (value(solve, "MOST_PROPOSALS", 0), "undated storm", "small state"),
    "`AUXILIARY_POWER`": (value(priors, "AUXILIARY_POWER", (0, 0.5)), "survey"),
    "The variance's `POWER`": (value(sampling_variance, "POWER", 2), "real moth", "few plots"),
    "`VARIANCE_NOISE`": (value(sampling_variance, "VARIANCE_NOISE", 1e-6), "skewed", "few plots"),
    "`UNRELATED_PLOTS`": (
        value(remeasurement, "UNRELATED_PLOTS", 1e-9),
        "few plots",
        "outbreak model",
    ),
    "`BY_CHANCE`": (value(remeasurement, "BY_CHANCE", 1e6), "late fire"),
    "The lag's `SLOPE_SD`": (value(remeasurement, "SLOPE_SD", 0), "rich plots first"),
    "`IMAGINED_PLOTS`": (value(areas, "IMAGINED_PLOTS", 0.01), *AREAS),
    "`IN_EACH_COHORT`": (value(areas, "IN_EACH_COHORT", 1e-9), *AREAS, "canopy"),
    "Taylor's `POWER_SD`": (value(areas, "POWER_SD", 1e3), *AREAS),
    "`FREEDOM`": (value(levels, "FREEDOM", 1e9), *AREAS),
    "A covariate's `SLOPE_SD`": (value(stocks, "SLOPE_SD", 0), "canopy", "uneven canopy"),
}


def scores(case):
    """By variable: the error, the interval score (Gneiting and Raftery 2007), and the coverage."""
    truth = pl.col("truth")
    outside = pl.max_horizontal(pl.col("lower") - truth, truth - pl.col("upper"), 0)
    rows = CASES[case]().filter(estimator="smoothed")
    return rows.group_by("variable").agg(
        error=(pl.col("estimate") - truth).pow(2).mean().sqrt(),
        interval=(pl.col("upper") - pl.col("lower") + 40 * outside).mean(),
        coverage=truth.is_between("lower", "upper").mean(),
    )


def main(names=TAKEN_OUT):
    usual, rows = cache(scores), []
    for name in names:
        taking_out, *bearing = TAKEN_OUT[name]
        before = pl.concat(usual(case).with_columns(case=pl.lit(case)) for case in bearing)
        with taking_out:
            after = pl.concat(scores(case).with_columns(case=pl.lit(case)) for case in bearing)
        both = after.join(before, on=["case", "variable"], suffix="_with").with_columns(
            pl.col(score) / pl.col(f"{score}_with") for score in ("error", "interval")
        )
        worst = both.sort(pl.max_horizontal("error", "interval")).row(-1, named=True)
        where = f"{worst['case']}: {worst['variable'].removeprefix('volume ')}".removesuffix(
            ": value"
        )
        coverage = f"{worst['coverage_with']:.2f} to {worst['coverage']:.2f}"
        rows.append([name, where, worst["error"], worst["interval"], coverage])
        print(rows[-1], flush=True)
    header = ["Taken out", "Where it is missed most", "Error", "Interval score", "Coverage"]
    publish("validation.md", "constants", markdown(header, rows))


if __name__ == "__main__":
    main()
