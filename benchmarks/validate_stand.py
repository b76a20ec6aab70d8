"""Recovers the SCBI forest of 2008 from that of 2018, and writes its table of validation.md."""

import numpy as np
import polars as pl
from pages import markdown, publish
from real_files import DATA

from silvacast import stand

SMALLEST = 15  # cm; the file holds stems from 10 cm, so past classes from here up are whole


def main():
    stems = pl.read_csv(DATA / "stand/scbi_stems.csv", infer_schema=False).select(
        pl.when(pl.col(f"status_{year}") == "A")
        .then(pl.col(f"dbh_mm_{year}").cast(float) / 10)
        .alias(name)
        for name, year in (("past", 2008), ("dbh", 2018))
    )
    then = stems.filter(pl.col("past") >= SMALLEST)
    rate = 1 - (then["dbh"].count() / then.height) ** 0.1
    truth = stand.table(then.select(dbh="past"), units="cm").present
    now = stems.filter(pl.col("dbh") >= 10)
    growth = now.drop_nulls().select("dbh", growth=(pl.col("dbh") - pl.col("past")).clip(0))
    rows = []
    for method in ("default", "nonnegative", "published"):
        for mortality in (0, rate):
            scores = []
            for seed in range(20):
                options = {
                    "cores": growth.sample(40, seed=seed),
                    "method": method,
                    "mortality": mortality,
                }
                past = stand.back(now.select("dbh"), years=10, units="cm", **options).stand_table
                past = past.filter(pl.col("dbh") > SMALLEST)
                both = truth.join(past, on="dbh", how="full").fill_null(0)
                misses = [
                    100 * (past[name].sum() / truth[name].sum() - 1)
                    for name in ("trees", "basal_area")
                ]
                scores.append(
                    [(both["trees"] - both["trees_right"]).abs().sum() / then.height, *misses]
                )
            error, trees, basal_area = np.median(scores, axis=0)
            rows.append(
                [
                    method,
                    f"{mortality:.1%} a year",
                    float(error),
                    f"{trees:+.1f}%",
                    f"{basal_area:+.1f}%",
                ]
            )
    publish(
        "validation.md",
        "scbi",
        markdown(["Method", "Mortality", "Class error", "Trees", "Basal area"], rows),
    )


if __name__ == "__main__":
    main()
