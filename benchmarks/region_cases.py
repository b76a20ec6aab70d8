"""Forests whose truth is known. Each case gives rows of estimates, with the `truth` beside them."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
from real_files import DATA
from simulated_inputs import save

from silvacast import annual
from silvacast.annual.simulation.counties import simulate_counties

YEAR = pl.col("year")
SCRATCH = tempfile.TemporaryDirectory()
FOLDERS = {}


def state_rows(state, samples, counties=False, alter=None, **options):
    """Of a simulated state's volume, and of its growth, mortality and removals."""
    options |= {"by": "county", "small_areas": True} if counties else {}
    options = {"measure": "volume", "estimator": "ti,smoothed"} | options
    rows = []
    for sample in range(samples):
        if (key := (repr(state), sample, alter)) not in FOLDERS:
            tables = state.tables(sample)
            folder = Path(SCRATCH.name, str(len(FOLDERS)))
            FOLDERS[key] = save(alter(tables) if alter else tables, folder)
        for component in (None, "gross-growth,mortality,removals"):
            rows.append(annual.estimate(FOLDERS[key], component=component, **options).estimates)
    truth = state.truth(counties)
    return pl.concat(rows).join(truth, on=truth.columns[:-1]).filter(YEAR >= 2013, YEAR <= 2021)


def panel_rows(values, samples, plots=1000, cycle=5, keep=None, **options):
    """Of samples from a forest of (plot, year) `values`. `keep` may drop some of their visits."""
    rng, years = np.random.default_rng(0), values.shape[1]
    plot, year = np.nonzero((np.arange(years) - np.arange(plots)[:, None]) % cycle == 0)
    visits = pl.concat(
        pl.DataFrame({"sample": k, "plot": plot, "year": 2000 + year}).with_columns(
            value=values[rng.integers(0, len(values), plots)[plot], year]
        )
        for k in range(samples)
    )
    rows = annual.estimate(visits if keep is None else visits.filter(keep), by="sample", **options)
    truth = pl.DataFrame({"year": 2000 + np.arange(years), "truth": values.mean(axis=0)})
    return rows.estimates.join(truth, on="year").filter(2000 + cycle - 1 <= YEAR)


@cache
def moth():
    """The share of each cell that the spongy moth defoliated, in each year from 1975 to 2002."""
    cells = pl.read_csv(DATA / "plots/moth_defoliation.csv", infer_schema_length=None)
    return cells.to_numpy()[:, 1:].astype(float)


@cache
def wandering(skew, burnt=0.0):
    """Simulated plots that grow 1% a year. A share of them is `burnt` in the last."""
    rng = np.random.default_rng(1)
    values = rng.lognormal(3, skew, (50_000, 1)) * rng.lognormal(0.01, 0.04, (50_000, 15)).cumprod(
        1
    )
    values[rng.random(len(values)) < burnt, -1] = 0
    return values


def county_rows(seeds, with_canopy=False, uneven=0.0):
    """Of simulated counties, one of which burns. Canopy may be read on `uneven` scales in them."""
    rows = []
    for state in map(simulate_counties, seeds):
        names = state.means["county"].unique().sort()
        scales = np.random.default_rng(len(rows)).lognormal(0, uneven, len(names))
        read = pl.col("canopy") * pl.col("county").replace_strict(names, scales)
        plots, means = (each.with_columns(read) for each in (state.plots, state.means))
        means = means.drop("biomass") if with_canopy else None
        last = plots["year"].max()
        job = {"by": "county", "measure": "biomass", "change": f"{last - 5}:{last}"}
        result = annual.estimate(plots, small_areas=True, covariates=means, **job)
        truth = state.means.sort("year").select("county", "year", truth="biomass")
        rows.append(result.estimates.join(truth, on=["county", "year"]))
        changes = result.changes.filter(from_year=last - 5).rename({"to_year": "year"})
        truth = truth.with_columns(pl.col("truth").diff(5).over("county"))
        changes = changes.with_columns(variable=pl.lit("change"))
        rows.append(changes.join(truth, on=["county", "year"]))
    return pl.concat(rows, how="diagonal_relaxed")


def washington_rows(samples, year=2017, share=0.2):
    """Counties from a `share` of the plots up to a year. The truth is the others' hindsight."""
    visits = pl.read_csv(DATA / "plots/washington.csv").sort("plot", "year").cast({"county": str})
    rng, plots, rows = np.random.default_rng(1), visits["plot"].unique().sort(), []
    for _ in range(samples):
        chosen = pl.col("plot").is_in(plots.filter(rng.random(len(plots)) < share).implode())
        others = visits.filter(~chosen).unpivot(["live", "dead"], index=["county", "plot", "year"])
        yearly = (pl.col("value").diff() / YEAR.diff()).over("variable", "plot")
        near = YEAR.is_between(year - 5, year + 4)
        truth = others.with_columns(yearly=yearly).filter(near).group_by("county", "variable")
        truth = truth.agg(pl.len(), level=pl.mean("value"), change=pl.mean("yearly") * 10)
        truth = truth.filter(pl.col("len") >= 100).drop_nulls()
        job = {"by": "county", "measure": ["live", "dead"], "window": 10}
        job |= {"change": f"{year - 10}:{year}"}
        result = annual.estimate(visits.filter(chosen, year >= YEAR), small_areas=True, **job)
        own = result.paired.filter(year=year).with_columns(
            pl.col("estimate", "lower", "upper") * 10, estimator=pl.lit("ti")
        )
        changes = result.changes.filter(from_year=year - 10)
        for quantity, found in (
            ("level", result.estimates.filter(year=year)),
            ("change", changes.join(own, on=["county", "variable"], how="semi")),
            ("change", own),
        ):
            rows.append(
                found.join(truth, on=["county", "variable"]).select(
                    *("estimator", "estimate", "lower", "upper"),
                    variable=pl.col("variable") + f" biomass, {quantity}",
                    truth=quantity,
                )
            )
    return pl.concat(rows)


def against_the_average(rows):
    """By variable: the smoothed error as a share of the moving average's, and its coverage."""
    miss = (pl.col("estimate") - pl.col("truth")).pow(2)
    ours, theirs = (pl.col("estimator") == name for name in ("smoothed", "ti"))
    return rows.group_by("variable", maintain_order=True).agg(
        error=(miss.filter(ours).mean() / miss.filter(theirs).mean()).sqrt(),
        coverage=pl.col("truth").is_between("lower", "upper").filter(ours).mean(),
    )
