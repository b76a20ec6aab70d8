"""Yearly mortality against the known truth of simulated states, beside the official estimator."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from pages import markdown, publish
from simulated_components import Pulse, component_tables

from silvacast import annual

STATES = 30
PULSE = Pulse()
SCENARIOS = {
    "Three-year pulse, no dates": PULSE,
    "The same, with years of disturbance": replace(PULSE, dates="DSTRBYR1"),
    "The same, with years of death": replace(PULSE, dates="MORTYR"),
    "No dates, 400 plots": replace(PULSE, plots=400),
    "No dates, seven-year cycle": replace(PULSE, cycle=7),
    "No dates, one-year pulse": replace(PULSE, first=2016, hits=(0.25,)),
    "No dates, pulse in the last years": replace(PULSE, first=2020),
    "No pulse": replace(PULSE, hits=()),
}


def estimates(pulse, seed):
    with tempfile.TemporaryDirectory() as folder:
        for name, table in component_tables(pulse, seed).items():
            table.write_csv(Path(folder, f"ZZ_{name}.csv"))
        rows = annual.estimate(folder, component="mortality", estimator="ti,smoothed").estimates
    rows = rows.filter(pl.len().over("year") == 2)  # the years that both have
    return rows.with_columns(truth=pulse.true_deaths(rows["year"].to_numpy()))


def scores(pulse):
    rows = pl.concat(estimates(pulse, seed) for seed in range(STATES))
    ours, official = (rows.filter(estimator=name) for name in ("smoothed", "ti"))
    errors = [np.sqrt(((own["estimate"] - own["truth"]) ** 2).mean()) for own in (ours, official)]
    covered = [
        own["truth"].is_between(own["lower"], own["upper"]).mean() for own in (ours, official)
    ]
    return f"{errors[0] / errors[1]:.2f}", *(f"{share:.3f}" for share in covered)


if __name__ == "__main__":
    header = ["Simulated state", "Error, over the official", "Coverage", "Official coverage"]
    rows = [[name, *scores(pulse)] for name, pulse in SCENARIOS.items()]
    publish("validation.md", "components", markdown(header, rows))
