"""Products, grades, defect and prices. Board feet are checked against their tables elsewhere."""

import numpy as np
import polars as pl
import pytest
from nsvb import estimators
from pytest import approx
from stand_answers import totals, warning

from silvacast import InputError, report, stand
from silvacast.trees.log_rules import board_feet

OAK = {"species": "white oak", "dbh": 18.0, "logs": 2, "height": 80}
DOYLE = float(board_feet("doyle", 18, 2, 78))


def prices(*rows, columns=("product", "price", "unit")):
    return pl.DataFrame(list(rows), columns, orient="row")


LADDER = prices(
    ("veneer", 1500, "MBF"), ("sawlogs", 500, "MBF"), ("pulp", 10, "ton"), ("tops", 0, "ton")
)


def table(trees, **options):
    return stand.table(pl.DataFrame(OAK | trees), **{"rule": "doyle", "ecodivision": 220} | options)


def by_product(result, when="now", column="net"):
    return dict(result.products.filter(when=when).select("product", column).rows())


def test_only_logs_have_board_feet_and_defect_comes_off_them():
    found = table(
        {"product": ["Veneer", "saw", "pulp", "cull"], "defect": [0, 25, 0, 0]}, prices=500
    )
    assert totals(found)["volume"] == approx(1.75 * DOYLE)
    assert totals(found)["gross_volume"] == approx(2 * DOYLE)
    assert totals(found)["value"] == approx(1.75 * DOYLE / 2)
    assert warning(found, "pulpwood has no price")


@pytest.mark.parametrize(
    "column",
    [{"defect": [20, 0]}, {"defect": ["20%", None]}, {"cull": [0.2, 0]}, {"% sound": [80, 100]}],
    ids=str,
)
def test_defect_however_it_is_written(column):
    assert totals(table(column))["volume"] == approx(1.8 * DOYLE)


def test_a_cull_may_be_marked_in_its_own_column_or_as_a_grade():
    assert totals(table({"cull": ["y", "n"]}))["volume"] == approx(DOYLE)
    assert totals(table({"grade": ["cull", "1"]}))["volume"] == approx(DOYLE)


def test_pulpwood_is_the_stem_to_a_4_inch_top_by_nsvb_and_tops_are_what_the_logs_leave():
    cords = prices(("sawtimber", 100, "cords"), ("pulpwood", 10, "cords"))
    found = by_product(table({"product": ["pulp", "saw"]}, rule=None, prices=cords))
    stem = estimators.merchantable_inside_bark_volume(802, 18, 80, "220")
    shares = [estimators.broken_top_volume_ratio(802, 18, 80, "220", feet) for feet in (1, 33.6)]
    logs = np.diff(shares)[0] * estimators.total_inside_bark_wood_volume(802, 18, 80, "220")
    expected = {"pulpwood": stem, "sawtimber": logs, "topwood": stem - logs}
    assert {name: 79 * own for name, own in found.items()} == approx(expected, rel=1e-3)


def test_one_species_may_sell_by_the_ton_and_another_by_the_log_rule():
    mixed = prices(
        ("loblolly pine", 30, "ton"), ("other", 400, "MBF"), columns=("species", "price", "unit")
    )
    found = table({"species": ["131", "802"]}, prices=mixed).products.filter(product="sawtimber")
    pine, oak = found["value"]
    assert oak == approx(0.4 * DOYLE)
    # By hand: 32.6 feet at about 14 inches are 35 cubic feet, of some 63 pounds each.
    assert pine / 30 == approx(1.1, rel=0.15)


def grown(verb, trees, growth, listed=LADDER):
    cores = pl.DataFrame({"dbh": [20, 22, 24, 26, 28], "growth": growth})
    return verb(pl.DataFrame(OAK | trees), cores=cores, rule="doyle", prices=listed, mortality=0)


@pytest.mark.parametrize(("growth", "product"), [(1, "veneer"), (4, "sawtimber"), (10, "pulpwood")])
def test_going_back_a_tree_falls_to_the_product_that_it_was_large_enough_for(growth, product):
    found = grown(stand.back, {"dbh": [18.0, 5.0], "product": ["veneer", "cull"]}, growth)
    assert set(by_product(found, "past")) - {"topwood"} == {product}


def test_going_forward_small_pulpwood_becomes_sawtimber_and_large_pulpwood_does_not():
    for dbh, product in ((8.0, "sawtimber"), (14.0, "pulpwood")):
        found = grown(stand.forward, {"dbh": [dbh, 18], "product": ["pulp", "cull"]}, 4)
        assert set(by_product(found, "future")) - {"topwood"} == {product}


def test_a_grade_has_its_own_price_and_falls_to_the_next_below_its_size():
    graded = prices(
        ("1", 900, 16), ("2", 500, 13), ("3", 200, None), columns=("grade", "price", "min_dbh")
    )
    found = grown(stand.back, {"dbh": [18.0, 5.0], "grade": ["1", "cull"]}, 4, graded)
    assert by_product(found, "now", "price")["sawtimber"] == approx(900)
    assert by_product(found, "past", "price")["sawtimber"] == approx(500)
    with pytest.raises(InputError, match="'white oak' of grade '4'"):
        table({"grade": ["1", "4"]}, prices=graded)


def test_a_price_or_a_volume_may_be_for_a_group_of_species_and_the_closest_counts():
    listed = prices(("oak", 600), ("red oak", 400), ("other", 100), columns=("species", "price"))
    found = table({"species": ["802", "833", "316"]}, prices=listed).products
    assert found.filter(product="sawtimber")["price"].to_list() == approx([100, 600, 400])
    volumes = pl.DataFrame({"species": ["white oak", "other"], "dbh": 18, "board feet": [200, 100]})
    assert totals(table({"species": ["802", "316"]}, rule=None, volumes=volumes))["volume"] == 300


def test_a_price_whose_species_is_not_understood_is_warned_of():
    listed = prices(("swamp wood", 300), ("other", 100), columns=("species", "price"))
    assert warning(table({"species": ["red maple"]}, prices=listed), "'swamp wood' names no tree")


def test_veneer_has_its_price_on_the_users_own_volumes():
    volumes = pl.DataFrame({"product": "sawtimber", "dbh": [12, 18], "board feet": [80, 200]})
    found = table({"product": ["veneer", "saw"]}, rule=None, volumes=volumes, prices=LADDER[:2])
    assert totals(found)["value"] == approx(0.2 * 1500 + 0.2 * 500)


def test_a_tree_just_above_the_sawtimber_size_keeps_its_mark_until_it_has_grown():
    found = grown(stand.forward, {"dbh": [11.0, 18], "product": ["pulp", "cull"]}, 4)
    assert ("sawtimber" in by_product(found), "sawtimber" in by_product(found, "future")) == (
        False,
        True,
    )


def test_products_can_be_kept_apart_in_the_tables_and_the_report(tmp_path):
    found = table({"product": ["veneer", "saw"]}, by="product", prices=LADDER)
    assert found.totals.filter(quantity="volume")["estimate"].to_list() == approx([DOYLE] * 2)
    assert "Veneer" in report.write(found, tmp_path).read_text("utf-8")


def test_an_unknown_product_and_a_tree_too_small_for_its_own_are_warned_of():
    found = table({"product": ["mat log", "sawlog"], "dbh": [18, 8]})
    assert warning(found, "'mat log' is unknown")
    assert "row 3" in warning(found, "too small for its product")


def test_form_class_by_species_or_by_tree_moves_volume_3_percent_a_point():
    two = {"species": ["white oak", "red maple"]}
    expected = approx(DOYLE * (1.06 + 0.94))
    assert totals(table(two, form_class=["oak=80", "76"]))["volume"] == expected
    assert totals(table(two | {"form class": [80, 76]}))["volume"] == expected
    with pytest.raises(InputError, match="no species 'ash'"):
        table(two, form_class="ash=80")
