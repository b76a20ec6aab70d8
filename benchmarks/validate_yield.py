"""Rainier's stands, fitted to 1999, and projected with recruitment and mortality."""

import numpy as np
import polars as pl
from pages import markdown, publish
from real_files import DATA

from silvacast import growth

LAST_SEEN = 1999


def score(stand):
    """By variable: the figure at the start, the real one at the end, and the projection's."""
    end = stand["year"].max()
    known = stand.filter(pl.col("year") <= LAST_SEEN)
    rows = growth.project(known, units="cm", to_year=end, recruitment="fitted").projection
    measures = {"basal_area": (np.pi * (pl.col("dbh") / 200) ** 2).sum(), "trees": pl.len()}
    return {
        name: (
            known.filter(pl.col("year") == pl.col("year").max()).select(measure).item(),
            stand.filter(year=end).select(measure).item(),
            *rows.filter(variable=name, year=end).select("estimate", "lower", "upper").row(0),
        )
        for name, measure in measures.items()
    }


def main():
    trees = pl.read_csv(DATA / "growth" / "rainier.csv")
    trees = trees.unique(["tree_id", "year"], keep="first", maintain_order=True)
    scores = [score(stand) for stand in trees.partition_by("stand_id")]
    rows = []
    for name in scores[0]:
        start, real, estimate, lower, upper = np.array([each[name] for each in scores]).T
        error = estimate / real - 1
        shares = error.mean(), *np.sqrt(np.mean([error**2, (start / real - 1) ** 2], axis=1))
        held = f"{((lower <= real) & (real <= upper)).sum()} of {len(real)}"
        half_width = np.mean((upper - lower) / 2 / real)
        label = name.replace("_", " ").capitalize()
        rows.append([label, held, *(f"{share:.1%}" for share in (half_width, *shares))])
    header = ["", "Held", "Half-width", "Mean error", "RMS error", "That of assuming no change"]
    publish("validation.md", "stand-projection", markdown(header, rows))


if __name__ == "__main__":
    main()
