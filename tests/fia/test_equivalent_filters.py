"""Conditions that mean the same give the same. Totals are checked against SQLite's own reading."""

import random
import sqlite3

import numpy as np
import polars as pl
import pytest
from pytest import approx
from simulated_inputs import fiadb, save

from silvacast.annual import estimate

LAND = ["OWNGRPCD = 40", "OWNGRPCD IN (10, 30)", "STDAGE > 45", "floor(STDAGE / 20) = 2"]
TREE = ["DIA >= 10", "SPCD IN (129, 316)", "floor(DIA) = 8", "DIA * 2 < 23", "DIA > STDAGE / 6"]
SPELLINGS = [
    "({}) IS TRUE",
    "NOT (NOT ({}))",
    "coalesce({}, FALSE)",
    "CASE WHEN {} THEN 1 ELSE 0 END = 1",
    "CASE WHEN DIA < 9 THEN {0} ELSE {0} END",
    "({}) AND DIA > 0",
    "({}) OR (DIA > 7 AND DIA < 6)",
]


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    rng, tables = np.random.default_rng(0), fiadb(per_stratum=12)
    trees, conditions = tables["TREE"].height, tables["COND"].height
    tables["TREE"] = tables["TREE"].with_columns(
        DIA=rng.uniform(5, 16, trees).round(1), SPCD=rng.choice([129, 316, 833], trees)
    )
    tables["COND"] = tables["COND"].with_columns(
        OWNGRPCD=rng.choice([10, 30, 40], conditions), STDAGE=rng.uniform(10, 90, conditions)
    )
    # Each stratum has 24 plots: of 600 acres, or of 400 with a factor of 1.5.
    rows = tables["TREE"].join(tables["COND"], on="PLT_CN")
    database = sqlite3.connect(":memory:")
    database.create_function("floor", 1, lambda x: x // 1)
    database.execute("CREATE TABLE trees (DIA, SPCD, OWNGRPCD, STDAGE)")
    database.executemany(
        "INSERT INTO trees VALUES (?, ?, ?, ?)",
        rows.select("DIA", "SPCD", "OWNGRPCD", "STDAGE").rows(),
    )
    yield save(tables, tmp_path_factory.mktemp("state")), database, tables["COND"]
    database.close()


def figure(folder, where, per_acre):
    return estimate(folder, estimator="ti", where=where, per_acre=per_acre).estimates["estimate"][0]


@pytest.mark.parametrize("seed", range(14))
def test_equivalent_conditions_give_equal_totals_and_values_an_acre(state, seed):
    (folder, database, _), rng = state, random.Random(seed)
    land, tree, other = rng.choice(LAND), *rng.sample(TREE, 2)
    plain, rearranged = rng.choice(
        [
            (f"{land} AND {tree}", f"NOT (NOT ({tree}) OR NOT ({land}))"),
            (f"{land} OR {tree}", f"CASE WHEN {tree} THEN TRUE ELSE {land} END"),
            (f"{land} AND ({tree} OR {other})", f"{land} AND {tree} OR {other} AND {land}"),
        ]
    )
    respelled = SPELLINGS[seed % len(SPELLINGS)].format(rearranged)
    (trees,) = database.execute(f"SELECT count(*) FROM trees WHERE {plain}").fetchone()
    assert figure(folder, respelled, False) == approx(trees * 6 * 25)
    assert figure(folder, respelled, True) == approx(figure(folder, plain, True))


@pytest.mark.parametrize(
    ("where", "land"),
    [
        ("CASE WHEN OWNGRPCD = 40 AND DIA >= 10 THEN 1 ELSE 0 END = 1", pl.col("OWNGRPCD") == 40),
        ("(DIA >= 99) IS TRUE OR OWNGRPCD = 30", pl.lit(True)),
        ("live AND size = 10 AND STDAGE > 45", pl.col("STDAGE") > 45),
    ],
)
def test_values_an_acre_divide_by_the_land_where_a_tree_could_meet_the_condition(
    state, where, land
):
    folder, _, conditions = state
    acres = 25 * conditions.filter(land, COND_STATUS_CD=1).height
    assert figure(folder, where, False) / figure(folder, where, True) == approx(acres)
