"""The headers that each role goes by, as `tables.headers.key` spells them."""

from __future__ import annotations

from silvacast.census.columns import LATIN_NAMES, NAMES, TREE_ROLES
from silvacast.tables.reading.options import roles

ROLES = dict(TREE_ROLES)
ROLES["tree"] += ("id",)
ROLES["year"] += ("time", "t")
ROLES["dbh"] += ("yobs", "d1")
ROLES["species"] = (*LATIN_NAMES, *ROLES["species"], *NAMES)
ROLES["plot"] = ("plot", "plotid", "standid", "stand", "site", "quadrat", "module", *ROLES["plot"])
EQUATION_ROLES = {"species": ROLES["species"]} | roles(
    equation="equation biomassequation biomass",
    wood_density="wooddensity wd wsg meanwd specificgravity density",
)
