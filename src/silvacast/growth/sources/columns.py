"""The headers that each role goes by, as `tables.headers.key` spells them."""

from __future__ import annotations

from silvacast.tables.aliases import DBH, SPECIES, STATUS

ROLES = {
    # What grows is a stem, so ForestGEO's StemID comes before its TreeID and Tag.
    "tree": (
        "stemid",
        "tree",
        "treeid",
        "idtree",
        "indid",
        "individual",
        "treenumber",
        "treeno",
        "tag",
        "id",
    ),
    "year": ("year", "censusyear", "measyear", "invyr", "yr", "time", "t"),
    "date": ("exactdate", "date", "measurementdate", "censusdate"),
    "dbh": (*DBH, "yobs"),
    "circumference": ("circumference", "circ", "girth", "gbh", "cbh", "cap"),
    "species": ("binomialname", "binomial", "scientificname", "latin", *SPECIES),
    "status": STATUS,
    "pom": ("pom", "hom", "pointofmeasurement", "heightofmeasurement"),
    "plot": ("plot", "plotid", "standid", "stand", "site", "quadrat", "module"),
}
