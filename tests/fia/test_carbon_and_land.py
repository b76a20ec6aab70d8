"""Pools, land, down wood, ratios and classes on the real files, by two routes.

The published figures are EVALIDator's, as rFIA's authors report them, or were computed from its
recipes apart from silvacast. The second route for every year is `fia_by_hand`.
"""

import polars as pl
import pytest
from fia_by_hand import Evaluation
from pytest import approx

from silvacast.annual import estimate

pytestmark = pytest.mark.usefixtures("few_draws")

FOREST, OTHER = [1], [2, 3, 4]
DEAD = "STATUSCD == 2 and STANDING_DEAD_CD == 1"


def official(folder, **options):
    return estimate(folder, estimator="ti", **options).estimates


def figure(rows, year, **equal):
    return rows.filter(year=year, **equal).select("estimate", "se").row(0)


def test_the_five_pools_in_every_year(data):
    published = {
        "aboveground": (13_690_950, 678_072),
        "belowground": (2_515_542, 130_888),
        "dead-wood": (2_870_452, 170_949),
        "litter": (2_580_868, 104_113),
        "soil": (25_792_068, 965_001),
        "total": (47_449_880, 1_788_735),
    }
    rows = official(data / "fia/ri", measure=[f"carbon-{name}" for name in published])
    for name, expected in published.items():
        assert figure(rows, 2018, variable=f"carbon-{name}") == approx(expected, rel=1e-5)
    for year in range(2013, 2019):
        own = Evaluation(data / "fia/ri", 440001 + year % 100 * 100)
        pools = {
            "aboveground": own.trees("CARBON_AG / 2000") + own.forest("CARBON_UNDERSTORY_AG"),
            "belowground": own.trees("CARBON_BG / 2000") + own.forest("CARBON_UNDERSTORY_BG"),
            "dead-wood": own.trees("(CARBON_AG + CARBON_BG) / 2000", DEAD)
            + own.forest("CARBON_DOWN_DEAD"),
            "litter": own.forest("CARBON_LITTER"),
            "soil": own.forest("CARBON_SOIL_ORG"),
        }
        for name, values in (pools | {"total": sum(pools.values())}).items():
            assert figure(rows, year, variable=f"carbon-{name}") == approx(own.total(values))


def test_land_gained_and_lost_in_every_year(data):
    rows = official(data / "fia/ri", measure="area", component="gain,loss,net-change")
    assert figure(rows, 2018, variable="area gain") == approx((1729.6, 900.3), rel=1e-4)
    assert figure(rows, 2018, variable="area loss") == approx((1127.7, 747.0), rel=1e-4)
    for year in range(2013, 2019):
        own = Evaluation(data / "fia/ri", 440003 + year % 100 * 100)
        gain, loss = own.yearly(own.land(OTHER, FOREST)), own.yearly(own.land(FOREST, OTHER))
        for name, values in {"gain": gain, "loss": loss, "net-change": gain - loss}.items():
            assert figure(rows, year, variable=f"area {name}") == approx(own.total(values))


def test_growth_over_removals_and_on_remaining_forest_in_every_year(data):
    growth = {"measure": "volume", "component": "net-growth"}
    ratios = official(data / "fia/ri", per="removals", **growth)
    remaining = official(data / "fia/ri", land="remaining-forest", **growth)
    assert figure(ratios, 2018) == approx((5.503, 2.431), abs=5e-4)
    assert figure(remaining, 2018) == approx((10_154_408, 1_842_448), rel=1e-6)
    for year in range(2013, 2019):
        own = Evaluation(data / "fia/ri", 440003 + year % 100 * 100)
        assert figure(ratios, year) == approx(own.ratio(own.flow("growth"), own.flow("removals")))
        stayed = own.flow("growth", "SURV|INGR|CUT|MORT")
        assert figure(remaining, year) == approx(own.total(stayed))


def test_classes_means_and_shares_in_every_year(data):
    ri = data / "fia/ri"
    ages = official(ri, measure="area", by="age").filter(age="61 to 80")
    softwood = official(ri, measure="volume", by="wood").filter(wood="softwood")
    assert figure(ages, 2018) == approx((180_202, 18_389), rel=1e-4)
    assert figure(softwood, 2018) == approx((239_492_951, 43_383_619), rel=1e-6)
    share = official(ri, measure="volume", by="wood", per="total").filter(wood="softwood")
    age, each = (
        official(ri, measure="STDAGE"),
        official(ri, measure="volume", per="trees", min_dbh=5),
    )
    for year in range(2013, 2019):
        own = Evaluation(ri, 440001 + year % 100 * 100)
        soft = own.trees("VOLCFNET", "STATUSCD == 1 and SPCD < 300")
        volume, poles = own.trees("VOLCFNET"), own.trees("1", "STATUSCD == 1 and DIA >= 5")
        assert figure(ages, year) == approx(own.total(own.forest(where="60 < STDAGE <= 80")))
        assert figure(softwood, year) == approx(own.total(soft))
        assert figure(share, year) == approx(own.ratio(soft, volume))
        assert figure(each, year) == approx(own.ratio(volume, poles))
        aged = own.forest(where="STDAGE >= 0")
        assert figure(age, year) == approx(own.ratio(own.forest("STDAGE"), aged))


def test_mortality_over_the_stock_divides_two_official_figures(data):
    options = {"measure": "volume", "component": "mortality"}
    died, stock = official(data / "fia/ri", **options), official(data / "fia/ri", measure="volume")
    rows = official(data / "fia/ri", per="stock", **options)
    assert rows["estimate"].to_list() == approx(list(died["estimate"] / stock["estimate"]))


def test_evalidators_figures_for_2024(data):
    folder, tonnes = data / "fia/ri_datamart", 0.90718474
    pools = official(folder, measure=["carbon-litter", "carbon-soil"], per_acre=True)
    assert list(pools.filter(year=2024)["estimate"] * tonnes) == approx([6.389466, 63.56611], 1e-4)
    net = official(folder, measure="area", component="net-change")
    assert figure(net, 2024)[0] == approx(75.4074, rel=1e-4)
    both = official(folder, measure="area", land="remaining-forest")
    assert figure(both, 2024)[0] == approx(370_426.0, rel=1e-6)
    down, se = figure(official(folder, measure="down-wood", per_acre=True), 2024)
    assert (down, 100 * se / down) == approx((968.1802, 33.307), rel=1e-4)


@pytest.mark.parametrize("year", [2015, 2018, 2023])
def test_down_wood_in_other_years(data, year):
    rows = official(folder := data / "fia/ri_datamart", measure="down-wood")
    own = Evaluation(folder, 440007 + year % 100 * 100)
    assert figure(rows, year)[0] == approx(own.total(own.down_wood())[0])


def test_live_carbon_of_the_pools_is_that_of_the_accounts(data):
    pools = estimate(data / "fia/ri", measure="carbon-total")
    alone = estimate(data / "fia/ri", measure="carbon")
    assert pools.accounts["closing"].to_list() == approx(alone.accounts["closing"].to_list())
    five = pools.sink.filter(pl.col("variable") != "carbon-total").group_by(
        "year", maintain_order=True
    )
    whole = pools.sink.filter(variable="carbon-total")
    for column in ("stock", "change", "uptake"):
        assert five.agg(pl.sum(column))[column].to_list() == approx(whole[column].to_list())
