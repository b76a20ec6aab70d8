"""The headers that each role goes by, as `tables.reading.headers.key` spells them."""

from __future__ import annotations

from silvacast.census.columns import NAMES, TREE_ROLES
from silvacast.tables.reading.options import roles

_PLACE_AREAS = " ".join(
    place + unit
    for place in ("stratum", "strata", "stand", "unit")
    for unit in ("acres", "ac", "area", "hectares", "ha", "size")
)
ROLES = TREE_ROLES | roles(
    trees="tpa tph treesperacre treesperha treesperhectare tpaunadj trees stems treecount count "
    "tally numberoftrees nooftrees notrees numtrees number n ntrees frequency",
    stand="stand standid standnumber standno standname tract",
    stratum="stratum strata",
    unit="unit cuttingunit",
    tree_class="",
    baf="baf basalareafactor prismfactor",
    area=f"{_PLACE_AREAS} acres acreage hectares area",
    logs="logs nlogs numberoflogs sawlogs 16ftlogs",
    merch_height="merchheight merchantableheight merchheightprimary merchht mht sawht",
    log_length="preferredloglength prefloglength preferredlength loglength loglen",
    min_log_length="minloglength minimumloglength minlength",
    log_number="lognumber logno lognum log",
    form_class="formclass girardformclass girard fc gfc",
    product="product prod productcode productclass primaryproduct",
    grade="grade treegrade loggrade treegrcd",
    defect="defect percentdefect pctdefect %defect seendefect seendefectprimary deduction cull "
    "percentcull pctcull %cull sound soundness percentsound pctsound %sound",
    damage="damage damaged stormdamage firedamage winddamage loss",
    salvage="salvage salvageable salvable salvaged",
    stump_diameter="stumpdiameter stumpdiam stumpdia stumpdob",
    stump_height="stumpheight stumpht",
    growth="growth diametergrowth dbhgrowth diamgrowth dg radialgrowth radial radialincrement "
    "diameterincrement increment core corelength ringwidth",
    mortality="mortality deaths",
    ingrowth="ingrowth recruits",
)
ROLES["dbh"] += ("class", "midpoint")
ROLES["species"] += NAMES
ROLES["year"] += ("census", "censusid", "censusno", "visit")
CORE_ROLES = {
    role: ROLES[role] for role in ("dbh", "circumference", "growth", "species", "status", "stand")
} | roles(years="years period rings coreyears", bark_factor="barkfactor dbhgrowthperdibgrowth")
PRODUCT_ROLES = {"dbh": TREE_ROLES["dbh"], "species": ROLES["species"]} | roles(
    product="product grade",
    volume="volume vol boardfeet bf bdft mbf tons cords cuft m3",
    price="price stumpage stumpageprice",
    unit="unit units",
)
PRICE_ROLES = PRODUCT_ROLES | {role: ROLES[role] for role in ("product", "grade")}
PRICE_ROLES |= roles(min_dbh="mindbh minimumdbh smallestdbh mindiameter")
