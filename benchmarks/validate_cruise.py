"""Rhode Island's sound, unbroken trees as a cruise, beside FIA's own figures for them."""

import polars as pl
from pages import markdown, publish
from real_files import DATA

from silvacast import stand

SOUND = (pl.col("ACTUALHT") == pl.col("HT")) & (pl.col("CULL") <= 1) & (pl.col("TREECLCD") == 2)


def shares(trees, heights, **options):
    options = {"rule": "international", "sawtimber_dbh": 11, "ecodivision": 220} | options
    totals = stand.table(trees.select("SPCD", "DIA", heights), **options).totals
    found = dict(totals.select("quantity", "estimate").rows())
    official = {
        "cubic_feet": trees["VOLCFGRS"].sum(),
        "dry_tons": trees["DRYBIO_AG"].sum() / 2000,
        "volume": trees.filter(pl.col("DIA") >= 11)["VOLBFGRS"].sum(),
    }
    return [f"{found[name] / own:.3f}" if name in found else "" for name, own in official.items()]


def main():
    trees = pl.read_csv(DATA / "fia/ri/RI_TREE.csv", infer_schema_length=None)
    trees = trees.filter(SOUND, pl.col("DIA") >= 5, STATUSCD=1)
    some = pl.when(pl.int_range(pl.len()) % 10 == 0).then("HT")
    rows = [
        ["Total heights", *shares(trees, "HT")],
        ["The same, hardwoods", *shares(trees.filter(pl.col("SPCD") >= 300), "HT")],
        ["The same, softwoods", *shares(trees.filter(pl.col("SPCD") < 300), "HT")],
        ["One height in ten", *shares(trees, some)],
        ["No ecodivision", *shares(trees, "HT", ecodivision=None)],
        ["FIA's measured sawlog lengths", *shares(trees, "SAWHT")],
    ]
    header = ["From", "Cubic feet", "Dry tons", "Board feet"]
    publish("validation.md", "cruise", markdown(header, rows))


if __name__ == "__main__":
    main()
