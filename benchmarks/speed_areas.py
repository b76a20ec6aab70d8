"""Small areas beside the state's own run, and how their cost grows with their number."""

import tempfile
from pathlib import Path

import polars as pl
from measure import silvacast
from pages import markdown, publish
from real_files import DATA

AREAS = (39, 100, 200, 400)


def copies(visits, areas):
    """Washington's counties over and over, as so many areas."""
    number = pl.col("county").rank("dense") - 1
    counties = visits["county"].n_unique()
    parts = [visits.with_columns(area=number + start) for start in range(0, areas, counties)]
    return pl.concat(parts).filter(pl.col("area") < areas).drop("county")


def main():
    washington, job = DATA / "plots/washington.csv", ["--measure", "live", "--format", "csv"]
    state = silvacast("annual", washington, *job)
    rows = [["The state alone", 1.0, 1.0]]
    with tempfile.TemporaryDirectory() as folder:
        for areas in AREAS:
            copies(pl.read_csv(washington), areas).write_csv(file := Path(folder, "plots.csv"))
            own = silvacast("annual", file, "--by", "area", "--small-areas", *job)
            rows.append([f"{areas} areas", own[0] / state[0], own[1] / state[1]])
    header = ["23 years", f"Time, over {state[0]:.1f} s", f"Memory, over {state[1]:.0f} MB"]
    publish("speed.md", "areas", markdown(header, rows))


if __name__ == "__main__":
    main()
