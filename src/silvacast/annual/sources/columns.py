"""The headers that each role goes by, as `tables.headers.key` spells them."""

from __future__ import annotations

from silvacast.census.columns import TREE_ROLES
from silvacast.tables.reading.options import roles

AUXILIARY_ROLES = {
    "year": ("year", "yr", "invyr", "surveyyear"),
    "auxiliary": ("auxiliary", "value", "acres", "index"),
}

COORDINATE_ROLES = {
    "longitude": ("longitude", "lon", "long", "lng", "londd", "longdd"),
    "latitude": ("latitude", "lat", "latdd"),
}
ROLES = {
    "plot": ("plot", "plotid", "plotno", "plotnumber", "plotnum", "plotname", "pltcn"),
    "year": ("year", "invyr", "inventoryyear", "panelyear", "yr", "measyear", "date"),
    "cluster": ("cluster", "clusterid", "clusterno", "conglomerado", "conglomerate", "psu"),
    "weight": (
        *("weight", "plotweight", "designweight", "samplingweight", "sampleweight", "expns"),
        *("representedarea", "arearepresented"),
    ),
    "stratum": ("stratum", "stratumcd", "stratumid", "strata"),
    "stratum_weight": ("stratumweight", "stratumarea", "stratumacres", "stratumshare"),
    "county": ("county", "countycd", "countycode", "fips"),
    "variable": ("variable", "measure", "attribute", "series"),
    "estimate": ("estimate", "est"),
    "se": ("se", "stderr", "stderror", "standarderror"),
    "se_percent": ("sepercent", "se%", "sepct", "%se", "samplingerror%", "samplingerrorpercent"),
    **COORDINATE_ROLES,
}
COUNTS = ("trees", "stems", "treecount", "count", "tally", "numberoftrees", "ntrees")
TREE_TABLE_ROLES = {
    **{role: ROLES[role] for role in ("cluster", "weight", "stratum", "stratum_weight", "county")},
    **COORDINATE_ROLES,
    **TREE_ROLES,
    **roles(
        stand="stand standid site siteid",
        baf="baf basalareafactor prismfactor",
        trees="tpa tpaunadj treesperacre tph treesperha treesperhectare expansion expf "
        "expansionfactor " + " ".join(COUNTS),
        death_year="deathyear yearofdeath yeardied mortyr mortyear mortalityyear",
    ),
}
ALL_ROLES = {
    role: tuple(dict.fromkeys([*ROLES.get(role, ()), *TREE_TABLE_ROLES.get(role, ())]))
    for role in ROLES | TREE_TABLE_ROLES
}
NOT_VARIABLES = {"lat", "lon", "latitude", "longitude", "statecd", "unitcd", "cycle", "panel", "id"}
HOST_RANGE_ROLES = {
    "state": ("state", "statecd"),
    "county": ROLES["county"],
    "plot": (*ROLES["plot"], "cn"),
}
COVARIATE_ROLES = {"year": ROLES["year"], "county": ROLES["county"]}
PLOT_KEY_ROLES = {
    "visit": ("pltcn", "cn"),
    "state": HOST_RANGE_ROLES["state"],
    "county": ROLES["county"],
    "plot": ("plot",),
    "year": ("invyr", "year"),
}
