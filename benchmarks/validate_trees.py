"""Trees fitted to a past census, and their survivors' diameters predicted for a later one."""

import polars as pl
from growth_truth import two_storeys
from pages import markdown, publish
from real_files import DATA

from silvacast import growth

SPECIES = {"ABAM": "Pacific silver fir", "TSHE": "Western hemlock", "PSME": "Douglas-fir"}


def score(trees, last_seen, end):
    """`trees` has tree, year and dbh. The yardstick is each tree's own past rate."""
    known = trees.filter(pl.col("year") <= last_seen).filter(pl.len().over("tree") >= 3)
    predicted = growth.trees(known, units="cm", to_year=end, as_measured=True).trees
    dbh, year, real, start, own = map(pl.col, ("dbh", "year", "real", "start", "own"))
    rate = (dbh.last() - dbh.first()) / (year.last() - year.first())
    rows = (
        known.sort("year")
        .group_by("tree")
        .agg(start=dbh.last(), own=dbh.last() + rate * (end - year.last()))
        .join(trees.filter(year=end).select("tree", real="dbh"), on="tree")
        .join(predicted.filter(year=end), on="tree")
    )
    return rows.select(
        error=(((dbh - real) ** 2).mean() / ((own - real) ** 2).mean()).sqrt(),
        coverage=real.is_between("lower", "upper").mean(),
        gain=(dbh**2 - start**2).sum() / (real**2 - start**2).sum(),
        own=(own**2 - start**2).sum() / (real**2 - start**2).sum(),
    ).row(0)


def main():
    rainier = pl.read_csv(DATA / "growth" / "rainier.csv").rename({"tree_id": "tree"})
    rainier = rainier.unique(["tree", "year"], keep="first", maintain_order=True)
    cases = [*((code, 1999, 2017) for code in SPECIES), ("PSME", 1993, 2008)]
    rows = [
        [
            f"{SPECIES[code]}, {last_seen} to {end}",
            *score(rainier.filter(species=code).select("tree", "year", "dbh"), last_seen, end),
        ]
        for code, last_seen, end in cases
    ]
    simulated = two_storeys(0).select("tree", "year", dbh=pl.col("dbh_mm") / 10)
    rows.append(["A **simulated** forest of two storeys", *score(simulated, 1991, 2011)])
    header = ["Trees", "Error", "Coverage", "Basal area gain", "By the trees' own rates"]
    publish("validation.md", "trees", markdown(header, rows))


if __name__ == "__main__":
    main()
