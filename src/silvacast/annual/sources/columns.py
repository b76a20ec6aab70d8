"""The headers that each role goes by, as `tables.headers.key` spells them."""

from __future__ import annotations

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
    "stratum": ("stratum", "stratumcd", "stratumid", "strata"),
    "stratum_weight": ("stratumweight", "stratumarea", "stratumacres", "stratumshare"),
    "county": ("county", "countycd", "countycode", "fips"),
    "variable": ("variable", "measure", "attribute", "series"),
    "estimate": ("estimate", "est"),
    "se": ("se", "stderr", "stderror", "standarderror"),
    "se_percent": ("sepercent", "se%", "sepct", "%se", "samplingerror%", "samplingerrorpercent"),
    **COORDINATE_ROLES,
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
