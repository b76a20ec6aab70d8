"""The cruises of section G in the shared cases, with the answers that are given there."""

import polars as pl
import pytest
from pytest import approx
from stand_answers import SQUARE_FEET, totals

from silvacast import stand
from silvacast.trees.log_rules import board_feet

PRISM = {"baf": 10, "rule": "doyle"}


@pytest.fixture
def cases(data):
    return data.parent / "cases"


def test_products(cases):
    found = totals(stand.table(cases / "products.csv", prices=cases / "prices.csv", **PRISM))
    assert (found["volume"], found["value"]) == approx((690, 345), abs=0.5)
    priced = stand.table(cases / "products.csv", prices=cases / "prices_by_product.csv", **PRISM)
    values = dict(priced.products.select("product", "value").rows())
    assert (values["veneer"], values["sawtimber"]) == approx((690, 115), abs=0.5)
    assert values["pulpwood"] > 0


def test_strata(cases):
    assert totals(stand.table(cases / "strata.csv", **PRISM))["volume"] == approx(71_601, abs=0.5)


def test_nested_plots(cases):
    assert totals(stand.table(cases / "nested.csv"))["trees"] == approx(112.8, abs=0.05)


@pytest.mark.parametrize("name", ["fvs.xlsx", "fvs.db"])
def test_fvs(name, cases):
    found = totals(stand.table(cases / name))
    assert (found["trees"], found["basal_area"]) == approx((86.2, 20.9), abs=0.05)


def test_the_storm(cases):
    found = stand.damage(cases / "storm.csv", prices=500, **PRISM).appraisal
    killed = sum(board_feet("doyle", dbh, 2, 78) * 5 / (SQUARE_FEET * dbh**2) for dbh in (20, 22))
    loss = dict(found.select("quantity", "loss").rows())
    assert (loss["volume"], loss["value"]) == approx((killed, killed / 2))


def test_ring_widths(cases, tmp_path):
    """The file has one core, and a curve takes five."""
    text = (cases / "cores.rwl").read_text()
    (tmp_path / "a.rwl").write_text("".join(text.replace("01A", f"0{n}A") for n in range(5)))
    cruise = pl.DataFrame({"tree": [f"CORE0{n}" for n in range(5)], "dbh": [10, 12, 14, 16, 18]})
    found = stand.back(cruise, cores=tmp_path / "a.rwl", years=10, bark_factor=1)
    assert found.cores["growth"].to_list() == approx([2 * 13 / 25.4] * 5)
