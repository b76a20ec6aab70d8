"""How often the intervals of `stand back` hold, on the survivors of SCBI's hardwoods."""

import numpy as np
import polars as pl
from pages import markdown, publish
from real_files import DATA

from silvacast import stand

CASES, CORES, SMALLEST = 120, 40, 15
GROUPS = {"li": "tulip poplar", "qu": "oak", "ca": "hickory"}  # by the first letters of the genus


def survivors():
    def alive(year):
        return pl.when(pl.col(f"status_{year}") == "A").then(
            pl.col(f"dbh_mm_{year}").cast(float) / 10
        )

    stems = pl.read_csv(DATA / "stand/scbi_stems.csv", infer_schema=False).select(
        past=alive(2008),
        dbh=alive(2018),
        group=pl.col("sp").str.slice(0, 2).replace_strict(GROUPS, default="other"),
        x=pl.col("gx").cast(float).clip(0, 399),
        y=pl.col("gy").cast(float).clip(0, 639),
    )
    return stems.drop_nulls().filter(pl.col("past") > 0, pl.col("dbh") >= 10)


def tally(trees, column):
    return trees.group_by(dbh=pl.col(column) // 5 * 5 + 2.5).agg(true=pl.len()).sort("dbh")


def holds(trees, rng):
    """For each class of five trees or more, and for the basal area."""
    cores = trees[rng.choice(len(trees), CORES, replace=False)]
    cores = cores.select("dbh", growth=(pl.col("dbh") - pl.col("past")).clip(0))
    now = tally(trees, "dbh").rename({"true": "trees"})
    found = stand.back(now, cores=cores, units="cm", class_width=5, mortality=0)
    past = tally(trees.filter(pl.col("past") >= 10), "past")
    rows = past.filter(pl.col("dbh") > SMALLEST, pl.col("true") >= 5)
    rows = rows.join(found.stand_table, on="dbh", how="left").fill_null(0)
    basal_area = (past["true"] * past["dbh"] ** 2).sum() * np.pi / 40_000
    total = found.totals.filter(when="past", quantity="basal_area").row(0, named=True)
    return rows["true"].is_between(rows["lower"], rows["upper"]), total[
        "lower"
    ] <= basal_area <= total["upper"]


def main():
    stems, x, y = survivors(), pl.col("x"), pl.col("y")
    designs = {
        "20 parts of 1.3 ha": [x // 100, y // 128],
        "8 parts of 3.2 ha": [x // 200, y // 160],
        "4 species groups": ["group"],
        "Those groups, in 4 parts each": ["group", y // 160],
    }
    rows, rng = [], np.random.default_rng(2)
    for name, keys in designs.items():
        parts = [part for _, part in stems.group_by(keys, maintain_order=True)]
        classes, totals = zip(
            *(holds(parts[n % len(parts)], rng) for n in range(CASES)), strict=True
        )
        rows.append([name, pl.concat(classes).mean(), float(np.mean(totals))])
    header = ["Stands", "Coverage of the classes", "Of the basal area"]
    publish("validation.md", "hardwoods", markdown(header, rows))


if __name__ == "__main__":
    main()
