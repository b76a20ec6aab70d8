"""Carbon, land, ratios and sums of draws, against simulated states whose truth is known."""

import tempfile
from pathlib import Path

import polars as pl
from pages import markdown, publish
from simulated_inputs import save
from simulated_state import DEFOLIATION, RISING_HARVEST, STORM

from silvacast.annual import estimate

SAMPLES = 20  # of each state
FIRST = 2010
SHOWN = ("year", "estimate", "lower", "upper", "truth")


def beside(rows, truth):
    return rows.join(truth, on="year").filter(pl.col("year") >= FIRST).select(SHOWN)


def smoothed(folder, **options):
    return estimate(folder, estimator="smoothed", **options).estimates


def figures(state, seed, scratch):
    folder = save(state.with_carbon(seed), scratch / "trees")
    known = state.truth().pivot("variable", index="year", values="truth")
    carbon, pools = estimate(folder, measure="carbon-total"), state.carbon_truth()
    stock = carbon.estimates.filter(estimator="smoothed")
    yield "All carbon", beside(stock, pools.rename({"stock": "truth"}))
    uptake = carbon.sink.filter(variable="carbon-total").select(
        "year", estimate="uptake", lower="uptake_lower", upper="uptake_upper"
    )
    yield "Its yearly uptake", beside(uptake, pools.rename({"change": "truth"}))
    died, cut = pl.col("volume mortality"), pl.col("volume removals")
    ratios = {
        "Mortality over the stock": ("mortality", "stock", died / pl.col("volume")),
        "Net growth over removals": (
            "net-growth",
            "removals",
            (pl.col("volume gross-growth") - died) / cut,
        ),
    }
    for name, (component, per, truth) in ratios.items():
        rows = smoothed(folder, measure="volume", component=component, per=per)
        yield name, beside(rows, known.with_columns(truth=truth))
    # Each of the three species has about a third of the volume, on the same plots.
    draws = estimate(folder, measure="volume", by="species").draws()
    sums = draws.group_by("year", "draw").agg(pl.sum("value")).group_by("year")
    value = pl.col("value")
    sums = sums.agg(
        estimate=value.median(), lower=value.quantile(0.025), upper=value.quantile(0.975)
    )
    yield "Species' volumes, added in `draws()`", beside(sums, known.rename({"volume": "truth"}))

    tables, truth = state.with_land_change(seed)
    land = estimate(save(tables, scratch / "land"), measure="area")
    rows = pl.concat([land.estimates.filter(estimator="smoothed"), land.balance])
    names = {"area": "Forest area", "area gain": "Land gained", "area loss": "Land lost"}
    for variable, name in (names | {"area net-change": "Net change in area"}).items():
        yield name, beside(rows.filter(variable=variable), truth.filter(variable=variable))


if __name__ == "__main__":
    found = []
    for number, state in enumerate((STORM, DEFOLIATION, RISING_HARVEST)):
        for seed in range(number * SAMPLES, (number + 1) * SAMPLES):
            with tempfile.TemporaryDirectory() as scratch:
                own = figures(state, seed, Path(scratch))
                found += [rows.with_columns(name=pl.lit(name)) for name, rows in own]
    truth = pl.col("truth")
    scores = (
        pl.concat(found, how="vertical_relaxed")
        .group_by("name", maintain_order=True)
        .agg(
            error=100 * (pl.col("estimate") - truth).abs().median() / truth.abs().median(),
            covered=truth.is_between("lower", "upper").mean(),
        )
    )
    header = ["Simulated", "Median error, % of the median size", "95% intervals that held"]
    rows = [(name, f"{error:.1f}", covered) for name, error, covered in scores.rows()]
    publish("validation.md", "carbon", markdown(header, rows))
