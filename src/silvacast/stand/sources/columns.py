"""The headers that each role goes by, as `tables.headers.key` spells them."""

from __future__ import annotations

from silvacast.tables.aliases import CIRCUMFERENCE, DBH, HEIGHT, PLOT_SIZE, SPECIES, STATUS

PLACES = ("stand", "stratum", "unit")  # the roles within which plot numbers may recur
GROWTH = (
    *("growth", "diametergrowth", "dbhgrowth", "diamgrowth", "dg", "radialgrowth", "radial"),
    *("radialincrement", "diameterincrement", "increment", "core", "corelength", "ringwidth"),
)
PER_AREA = ("tpa", "tph", "treesperacre", "treesperha", "treesperhectare", "tpaunadj")
ROLES = {
    "dbh": (*DBH, "class", "midpoint"),
    "circumference": CIRCUMFERENCE,
    "trees": (
        *PER_AREA,
        "trees",
        "stems",
        "treecount",
        "count",
        "tally",
        "numberoftrees",
        "nooftrees",
        "notrees",
        "numtrees",
        "number",
        "n",
        "ntrees",
        "frequency",
    ),
    "species": SPECIES,
    "status": STATUS,
    "plot": (
        "plot",
        "plotid",
        "plotnumber",
        "plotno",
        "plotnum",
        "point",
        "pointnumber",
        "pltcn",
        "quadrat",
        "plotname",
        "plotcode",
        "parcela",
        "transect",
    ),
    "stand": ("stand", "standid", "standnumber", "standno", "standname", "tract"),
    "stratum": ("stratum", "strata"),
    "unit": ("unit", "cuttingunit"),
    "tree": ("tree", "treeid", "treenumber", "treeno", "tag", "stemid", "individualid"),
    "baf": ("baf", "basalareafactor", "prismfactor"),
    "plot_size": PLOT_SIZE,
    "area": (
        *(
            place + unit
            for place in ("stratum", "strata", "stand", "unit")
            for unit in ("acres", "ac", "area", "hectares", "ha", "size")
        ),
        *("acres", "acreage", "hectares", "area"),
    ),
    "year": (
        *("year", "invyr", "measyear", "censusyear", "surveyyear", "inventoryyear", "yr"),
        *("date", "exactdate", "censusdate", "measurementdate", "surveydate", "eventdate"),
        *("census", "censusid", "censusno", "visit"),
    ),
    "logs": ("logs", "nlogs", "numberoflogs", "sawlogs", "16ftlogs"),
    "merch_height": (
        "merchheight",
        "merchantableheight",
        "merchheightprimary",
        "merchht",
        "mht",
        "sawht",
    ),
    "height": HEIGHT,
    "form_class": ("formclass", "girardformclass", "girard", "fc", "gfc"),
    "product": ("product", "prod", "productcode", "productclass", "primaryproduct"),
    "grade": ("grade", "treegrade", "loggrade", "treegrcd"),
    "defect": (
        *("defect", "percentdefect", "pctdefect", "%defect", "seendefect", "seendefectprimary"),
        *("deduction", "cull", "percentcull", "pctcull", "%cull"),
        *("sound", "soundness", "percentsound", "pctsound", "%sound"),
    ),
    "damage": ("damage", "damaged", "stormdamage", "firedamage", "winddamage", "loss"),
    "salvage": ("salvage", "salvageable", "salvable", "salvaged"),
    "stump_diameter": ("stumpdiameter", "stumpdiam", "stumpdia", "stumpdob"),
    "stump_height": ("stumpheight", "stumpht"),
    "growth": GROWTH,
    "mortality": ("mortality", "deaths"),
    "ingrowth": ("ingrowth", "recruits"),
}
CORE_ROLES = {
    role: ROLES[role] for role in ("dbh", "circumference", "growth", "species", "status", "stand")
} | {
    "years": ("years", "period", "rings", "coreyears"),
    "bark_factor": ("barkfactor", "dbhgrowthperdibgrowth"),
}
PRODUCT_ROLES = {
    "dbh": DBH,
    "species": SPECIES,
    "product": ("product", "grade"),
    "volume": ("volume", "vol", "boardfeet", "bf", "bdft", "mbf", "tons", "cords", "cuft", "m3"),
    "price": ("price", "stumpage", "stumpageprice"),
    "unit": ("unit", "units"),
}
PRICE_ROLES = PRODUCT_ROLES | {
    "product": ROLES["product"],
    "grade": ROLES["grade"],
    "min_dbh": ("mindbh", "minimumdbh", "smallestdbh", "mindiameter"),
}
