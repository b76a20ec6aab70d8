"""Cubic volume, weight and logs from total height, against nsvb itself and against FIA."""

import os
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from nsvb import estimators
from pytest import approx
from stand_answers import totals, warning

from silvacast import InputError, stand
from silvacast.trees.log_rules import board_feet

CODES, DBH, FEET = (
    np.array([129, 833, 316, 316]),
    np.array([21.0, 14, 7, 3]),
    np.array([95.0, 70, 55, 25]),
)
TREES = pl.DataFrame({"species": CODES, "dbh": DBH, "height": FEET})


def test_the_totals_are_the_sums_of_nsvbs_trees():
    found, trees = totals(stand.table(TREES, ecodivision="M221A")), (CODES, DBH, FEET, "M220")
    volume = estimators.merchantable_inside_bark_volume(*trees).sum()
    assert (found["cubic_feet"], found["cords"]) == approx((volume, volume / 79), rel=1e-3)
    assert found["dry_tons"] == approx(estimators.total_aboveground_biomass(*trees).sum() / 2000)
    assert found["carbon"] == approx(estimators.carbon_content(*trees).sum() / 2000)
    assert found["dry_tons"] < found["stem_tons"] < found["green_tons"] < 2 * found["dry_tons"]


def test_the_equations_load_where_the_locale_is_not_utf_8():
    script = "from silvacast.trees.national_equations import *; print(Equations(833).carbon_share)"
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | locale)
    assert 0.45 < float(printed) < 0.52


def test_a_metric_cruise_has_cubic_metres_and_tonnes():
    metric = TREES.with_columns(pl.col("dbh") * 2.54, pl.col("height") * 0.3048)
    found, expected = totals(stand.table(metric, units="cm")), totals(stand.table(TREES))
    assert found["cubic_metres"] == approx(expected["cubic_feet"] * 0.0283168, rel=1e-5)
    assert found["dry_tonnes"] == approx(expected["dry_tons"] * 0.907185, rel=1e-5)


@pytest.mark.parametrize(
    "names",
    [
        ["eastern white pine", "Northern Red Oak", "red maple", "Acer rubrum"],
        ["PIST", "quru", "ACRU", "316"],
        ["WP", "RO", "RM", "RM"],
    ],
    ids=lambda names: names[0],
)
def test_species_go_by_name_symbol_or_fvs_code(names):
    named = stand.table(TREES.with_columns(species=pl.Series(names)), ecodivision=220)
    assert totals(named) == approx(totals(stand.table(TREES, ecodivision=220)))


def test_an_unknown_or_woodland_species_is_named_and_a_code_can_be_given():
    odd = TREES.with_columns(species=pl.Series(["129", "zz", "Utah juniper", "316"]))
    assert "species_code='zz=" in warning(
        stand.table(odd), "'zz' (28% of the basal area) is unknown"
    )
    assert warning(stand.table(odd), "woodland")
    told = stand.table(odd, species_code=["zz=833", "Utah juniper=red maple"])
    assert totals(told) == approx(totals(stand.table(TREES)))
    with pytest.raises(InputError, match="no species 'yy'"):
        stand.table(odd, species_code="yy=833")


def test_a_projected_tree_has_the_weight_of_a_tree_of_that_size_on_the_stands_curve():
    dbh = np.linspace(8, 24, 60)

    def trees(dbh):
        feet = 4.5 + 160 * np.exp(-np.sqrt(10 / dbh))  # the form that the stand's curve has
        return pl.DataFrame({"species": 833, "dbh": dbh, "height": feet})

    cores = pl.DataFrame({"dbh": dbh, "growth": 2.0})
    future = stand.forward(trees(dbh), cores=cores, mortality=0).totals.filter(when="future")
    found, expected = (
        dict(future.select("quantity", "estimate").rows()),
        totals(stand.table(trees(dbh + 2))),
    )
    for name in ("cubic_feet", "stem_tons", "dry_tons"):
        assert found[name] == approx(expected[name], rel=0.002)


def test_logs_end_at_the_stated_top_in_whole_half_logs():
    length = float(estimators.merchantable_height(129, 21, 95, top_dia=6)) - 1
    found = stand.table(TREES[:1], rule="scribner", top_diameter=6)
    assert totals(found)["volume"] == approx(board_feet("scribner", 21, length // 8.15 / 2, 78))
    assert totals(stand.table(TREES[:1], rule="scribner"))["volume"] < totals(found)["volume"]


def test_a_stem_too_squat_for_its_taper_stops_nothing():
    squat = pl.DataFrame({"species": 833, "dbh": [10.0, 5.0, 30, 0.3], "height": [6.0, 5, 8, 4.6]})
    assert 0 < totals(stand.table(squat, top_diameter=9.9))["cubic_feet"] < 100


@pytest.fixture(scope="module")
def sound(data):
    trees = pl.read_csv(data / "fia/ri/RI_TREE.csv", infer_schema_length=None)
    whole = pl.col("ACTUALHT") == pl.col("HT")
    return trees.filter(whole, pl.col("DIA") >= 5, pl.col("CULL") <= 1, STATUSCD=1, TREECLCD=2)


def test_rhode_islands_sound_trees_have_fias_volume_and_weight(sound):
    options = {"rule": "international", "sawtimber_dbh": 11, "ecodivision": 220}
    found = totals(stand.table(sound.select("SPCD", "DIA", "HT"), **options))
    assert found["cubic_feet"] == approx(sound["VOLCFGRS"].sum(), rel=0.01)
    assert found["dry_tons"] == approx(sound["DRYBIO_AG"].sum() / 2000, rel=0.01)
    assert found["volume"] == approx(sound.filter(pl.col("DIA") >= 11)["VOLBFGRS"].sum(), rel=0.1)


def test_one_height_in_ten_gives_nearly_the_same(sound):
    some = pl.when(pl.int_range(pl.len()) % 10 == 0).then("HT")
    found = totals(stand.table(sound.select("SPCD", "DIA", some), ecodivision=220))
    assert found["cubic_feet"] == approx(sound["VOLCFGRS"].sum(), rel=0.03)


def test_the_southern_fvs_codes_are_those_of_the_bark_table(data):
    from silvacast.trees.species_codes import identify

    listed = dict(
        pl.read_csv(data / "stand/bark_factors.csv").select("fvs_code", "fia_code").rows()
    )
    found = {label: each.code for label, each in identify(listed, "east").items()}
    assert len(found) > 30
    assert found == {label: listed[label] for label in found}
