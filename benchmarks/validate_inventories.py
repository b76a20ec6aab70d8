"""Inventories beyond FIA's: simulated designs, and Rhode Island's trees as a tree table."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from measure import silvacast
from pages import markdown, publish
from real_files import DATA, flattened_trees
from speed_jobs import repeated_state

from silvacast.annual import estimate

SAMPLES, UNITS, YEARS = 200, 200, np.arange(2005, 2020)
DESIGNS = {  # the most plots in a cluster, and how much more densely rich land is sampled
    "Clusters of up to four": (4, 1),
    "Rich land sampled four times as densely": (1, 4),
    "Both": (4, 4),
}


def sample(rng, most_plots, density):
    """Half the land is twice as rich. Returns the plots, and the true mean of each year."""
    truth = 100 * np.exp(np.cumsum(rng.normal(0.01, 0.01, len(YEARS))))
    rich = rng.random(UNITS) < density / (density + 1)
    cluster = np.repeat(np.arange(UNITS), rng.integers(1, most_plots + 1, UNITS))
    own = ((1 + rich) / 1.5 * rng.gamma(4, 1 / 4, UNITS))[cluster]
    own *= rng.gamma(8, 1 / 8, len(cluster))
    plots = pl.DataFrame({"cluster": cluster, "weight": np.where(rich, 1, density)[cluster]})
    visits = []
    for year, mean in zip(YEARS, truth, strict=True):
        own = own * rng.gamma(400, 1 / 400, UNITS)[cluster]
        visit = plots.with_columns(plot=pl.int_range(pl.len()), year=year, stock=mean * own)
        visits.append(visit.filter(cluster % 5 == year % 5))
    return pl.concat(visits), pl.DataFrame({"year": YEARS, "truth": truth})


def coverage():
    rows = []
    for name, design in DESIGNS.items():
        rng, found = np.random.default_rng(1), {True: [], False: []}
        for number in range(SAMPLES):
            plots, truth = sample(rng, *design)
            truth = truth.with_columns(window=pl.col("truth").rolling_mean(5))
            found[True].append(estimate(plots, seed=number).estimates.join(truth, on="year"))
            plain = estimate(plots.drop("cluster", "weight"), estimator="panel")
            found[False].append(plain.estimates.join(truth, on="year"))
        aim = pl.when(estimator="ti").then("window").otherwise("truth")
        held = [
            pl.concat(found[known])
            .filter(estimator=estimator)
            .select(aim.is_between("lower", "upper").mean())
            .item()
            for known, estimator in (
                (True, "panel"),
                (True, "ti"),
                (True, "smoothed"),
                (False, "panel"),
            )
        ]
        rows.append([name, *held])
    header = ["Simulated design", "Panel", "Moving average", "Smoothed", "Panel, design ignored"]
    publish("validation.md", "designs", markdown(header, rows))


def rhode_island():
    state, rows = DATA / "fia/ri", []
    asked = {"measure": "volume", "min_dbh": 5, "estimator": "ti"}
    acres = estimate(state, measure="area", land="all", estimator="ti").estimates["estimate"][-1]
    for component in (None, "gross-growth", "mortality", "harvest"):
        own = estimate(flattened_trees(state), area=acres, window=6, component=component, **asked)
        official = estimate(state, component=component, **asked)
        last = (each.estimates.row(-1, named=True) for each in (own, official))
        figures = [f"{row['estimate'] / 1e6:.1f} ({row['se'] / 1e6:.1f})" for row in last]
        rows.append([component or "stock", *figures])
    header = ["Million cubic feet, 2018 (standard error)", "Tree table", "FIADB"]
    publish("validation.md", "flattened", markdown(header, rows))


def speed():
    with tempfile.TemporaryDirectory() as name:
        state, table = repeated_state(Path(name, "state"), 94), Path(name, "trees.csv")
        trees = flattened_trees(DATA / "fia/ri")
        copies = (trees.with_columns(plot=pl.col("plot") + f"-{n}") for n in range(111))
        pl.concat(copies).write_csv(table)
        own, official = (
            silvacast("annual", each, "--measure", "volume") for each in (table, state)
        )
    rows = [[f"{111 * trees.height:,} rows", own[0], own[0] / official[0], own[1] / official[1]]]
    header = ["`annual --measure volume`", "Seconds", "Over FIADB's", "Memory over FIADB's"]
    publish("speed.md", "tree table", markdown(header, rows))


if __name__ == "__main__":
    rhode_island()
    speed()
    coverage()
