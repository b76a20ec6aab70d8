"""The yearly accounts against known truth: simulated states, the moth and Washington."""

from dataclasses import replace

import polars as pl
from pages import markdown, publish
from region_cases import against_the_average, moth, panel_rows, state_rows, washington_rows
from simulated_state import BEETLE, DEFOLIATION, RISING_HARVEST, STORM

STATES = {
    "A storm and its salvage, dated": STORM,
    "The same, without dates": replace(STORM, dates=""),
    "Defoliation, dated by the attack": DEFOLIATION,
    "Bark beetles, with years of death": BEETLE,
    "Calm, with a rising harvest": RISING_HARVEST,
}


def cells(rows):
    return [f"{error:.2f} ({held:.2f})" for _, error, held in against_the_average(rows).rows()]


def main():
    header = ["Stock", "Gross growth", "Mortality", "Removals"]
    for name, samples, counties in (("accounts", 15, False), ("county accounts", 3, True)):
        rows = [
            [title, *cells(state_rows(state, samples, counties))] for title, state in STATES.items()
        ]
        publish("validation.md", name, markdown([f"{samples} samples", *header], rows))

    found = panel_rows(moth(), 100, estimator="panel,ti,smoothed")
    scores = found.group_by("estimator", maintain_order=True).agg(
        error=100 * (pl.col("estimate") - pl.col("truth")).pow(2).mean().sqrt(),
        coverage=pl.col("truth").is_between("lower", "upper").mean(),
    )
    header = ["100 samples", "Error, % of the land", "Coverage"]
    publish("validation.md", "moth", markdown(header, scores.rows()))

    scores = against_the_average(washington_rows(20)).sort("variable", descending=True)
    rows = [[name.capitalize(), *rest] for name, *rest in scores.rows()]
    header = ["20 samples", "Error, over that of the county's own plots", "Coverage"]
    publish("validation.md", "washington counties", markdown(header, rows))


if __name__ == "__main__":
    main()
