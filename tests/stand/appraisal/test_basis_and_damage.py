"""Expected values are the worked examples of Form T, or by hand."""

import polars as pl
import pytest
from pytest import approx

from silvacast import InputError, examples, stand

# 1,000 MBF on 100 acres: 100 trees an acre, of 100 board feet each.
TRACT = pl.DataFrame({"dbh": [14], "trees": [100]})
VOLUMES = pl.DataFrame({"dbh": [10, 12, 14, 16], "board_feet": [40, 70, 100, 150]})
OPTIONS = {"volumes": VOLUMES, "class_width": 2, "area": 100}


def figures(source=TRACT, **options):
    return dict(
        stand.basis(source, **OPTIONS | {"years": 0} | options)
        .appraisal.select("item", "estimate")
        .rows()
    )


def test_a_purchase_is_shared_by_market_values():
    found = figures(prices=66, cost=200_000, land_value=132_000, improvements_value=22_000)
    assert [found[f"{name}_basis"] for name in ("land", "timber", "improvements")] == approx(
        [120_000, 60_000, 20_000]
    )


def test_depletion():
    found = figures(prices=80, sold=500)
    assert [
        found[name] for name in ("timber_basis", "depletion_unit", "depletion_allowance")
    ] == approx([80_000, 80, 40_000])


def test_a_gift_keeps_the_donor_s_basis():
    assert figures(prices=80, acquired="gift", cost=5_000)["timber_basis"] == 5_000


def test_the_basis_is_of_the_past_volume_and_depletion_of_today_s():
    grown = pl.DataFrame({"dbh": [12, 14], "trees": [0, 100], "growth": 2.0})
    found = figures(grown, prices=80, years=10, mortality=0)
    assert (found["volume_then"], found["timber_basis"], found["depletion_unit"]) == approx(
        (700, 56_000, 56)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give `prices`"),
        ({"prices": 80, "cost": 1}, "needs `land_value`"),
        ({"prices": 80, "sold": 500_000}, "more than the 1,000.0 MBF"),
        ({"prices": 80, "area": None}, "Give its `area`"),
    ],
)
def test_bad_terms_name_the_cure(options, message):
    with pytest.raises(InputError, match=message):
        figures(**options)


@pytest.mark.parametrize("method", ["default", "published"])
def test_damage_by_hand(method):
    slowed = pl.DataFrame({"dbh": [12, 14], "trees": [0, 100], "growth": [2.0, None]})
    healthy = slowed.with_columns(growth=4.0)
    found = stand.damage(slowed, unaffected=healthy, prices=80, method=method, **OPTIONS)
    loss = dict(found.appraisal.select("quantity", "loss").rows())
    assert (loss["trees"], loss["volume"], loss["value"]) == approx((0, 500_000, 40_000), abs=1e-6)
    assert any("not a deductible" in note for note in found.run.notes)


def test_equal_growth_shows_no_damage_and_extra_deaths_do():
    files = examples.tables()
    options = {
        "cores": files["cores"],
        "unaffected": files["cores"],
        "years": 10,
        "mortality": 0.02,
    }
    same = stand.damage(files["cruise"], **options).appraisal.row(-1, named=True)
    assert same["loss"] == approx(0, abs=1e-6 * same["standing"])
    assert same["lower"] < 0 < same["upper"]
    worse = stand.damage(files["cruise"], unaffected_mortality=0, **options).appraisal.row(
        0, named=True
    )
    assert worse["loss"] == approx(worse["standing"] * (0.98**-10 - 1))


def test_several_sales_of_one_product_add_up():
    found = figures(prices=80, sold=["200", "300"])
    assert found["depletion_allowance"] == approx(80 * (200 + 300))


def test_money_and_sales_are_read_as_typed():
    found = figures(prices="$66", cost="$99,000", land_value="132,000", area="200", sold="1,000")
    # 2,000 MBF at $66 are worth as much as the land, and half of them are sold.
    assert [found["timber_basis"], found["depletion_allowance"]] == approx([49_500, 24_750])
