"""The headers that each role goes by, as `tables.headers.key` spells them."""

from __future__ import annotations

from silvacast.tables.aliases import CIRCUMFERENCE, DBH, HEIGHT, PLOT_SIZE, SPECIES, STATUS

ROLES = {
    "stem": ("stemid", "stem", "stemno", "stemnumber", "stemtag"),
    "tree": (
        "tree",
        "treeid",
        "idtree",
        "indid",
        "individual",
        "individualid",
        "treenumber",
        "treeno",
        "tag",
        "id",
    ),
    "year": ("year", "censusyear", "measyear", "invyr", "yr", "time", "t"),
    "date": ("exactdate", "date", "measurementdate", "censusdate"),
    "dbh": (*DBH, "yobs", "d1"),
    "circumference": CIRCUMFERENCE,
    "species": ("binomialname", "binomial", "scientificname", "latin", *SPECIES),
    "status": (*STATUS, "f1", "flag1"),
    "height": (*HEIGHT, "treeheight", "altura"),
    "plot_size": PLOT_SIZE,
    "pom": ("pom", "hom", "pointofmeasurement", "heightofmeasurement"),
    "plot": ("plot", "plotid", "standid", "stand", "site", "quadrat", "module", "parcela"),
}
EQUATION_ROLES = {
    "species": ROLES["species"],
    "equation": ("equation", "biomassequation", "biomass"),
    "wood_density": ("wooddensity", "wd", "wsg", "meanwd", "specificgravity", "density"),
}
