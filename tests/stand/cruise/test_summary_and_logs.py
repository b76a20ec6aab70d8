"""The cruise summary, tall timber and cruises by log. Expected values are by hand."""

import html
import re

import numpy as np
import polars as pl
import pytest
from pytest import approx
from stand_answers import SQUARE_FEET, totals

from silvacast import report, stand
from silvacast.trees import log_rules

CRUISE = pl.DataFrame(
    {
        "plot": [1, 1, 2, 2, 3],
        "species": ["red oak", "red maple", "red oak", "red oak", "red maple"],
        "dbh": [20, 8, 16, 12, 14],
        "logs": [2.0, 0, 2, 1, 1.5],
    }
)
TALL = pl.DataFrame({"plot": [1, 2], "species": "Douglas-fir", "dbh": 40.0, "height": 200.0})


def test_a_species_has_its_trees_basal_area_mean_diameter_and_sampling_error():
    result = stand.table(CRUISE, plot_size=0.1, area=20, rule="doyle", prices=300)
    oak = result.species.filter(species="red oak").row(0, named=True)
    assert (oak["trees"], oak["trees_total"]) == approx((10, 200))
    assert oak["basal_area"] == approx(800 * SQUARE_FEET * 10 / 3)
    assert oak["mean_dbh"] == approx((800 / 3) ** 0.5)
    assert oak["trees_error"] == approx(100 * 4.303 / 3**0.5, rel=1e-3)  # of 10, 20 and 0
    for name in ("trees", "basal_area", "volume", "value"):
        assert result.species[f"{name}_total"].sum() == approx(totals(result)[name])
    assert result.summary["trees"].sum() == approx(50 / 3)


def test_the_timber_sale_as_worked_up_by_hand(data, chromium, tmp_path):
    report.write(stand.table(data / "stand/timber_sale_prism.csv"), tmp_path)
    page = chromium.new_page(viewport={"width": 680, "height": 920})  # letter, less its margins
    page.emulate_media(media="print")
    page.goto((tmp_path / "report.html").as_uri())
    row = page.locator("tr", has_text="red maple").first
    assert re.search(r"95\.6 .*34\.5 ", row.inner_text())
    table = row.locator("xpath=ancestor::table").bounding_box()
    assert table["y"] + table["height"] < 920


def test_a_plot_table_gives_sizes_strata_and_empty_plots():
    plots = pl.DataFrame(
        {
            "plot": [1, 2, 3, 4],
            "plot_size": [0.1, 0.2, 0.1, 0.1],
            "stratum": ["a", "a", "b", "b"],
            "acres": [30, 30, 10, 10],
        }
    )
    assert totals(stand.table(CRUISE, plot_table=plots))["trees"] == approx(30 * 15 + 10 * 5)
    oaks = stand.table(CRUISE, plot_table=plots, where="species = 'red oak'")
    assert totals(oaks)["trees"] == approx(30 * 10)


def test_eight_logs_hold_more_than_six_and_are_not_taken_for_centimetres():
    six, eight = (
        stand.table(TALL.drop("height").with_columns(logs=logs), baf=40, rule="scribner")
        for logs in (6, 8)
    )
    assert totals(eight)["volume"] == approx(totals(six)["volume"] * 8 / 6)
    assert not any("likely in cm" in text for text in eight.run.warnings)


@pytest.mark.parametrize(
    ("rule", "top", "feet", "expected"),
    [
        ("doyle", 20, 16, 256),
        ("international", 20, 16, 290),
        ("scribner", 6, 40, 60),
        ("scribner", 12, 32, 160),
        ("scribner", 24, 16, 400),
    ],
)
def test_a_log_scales_as_in_the_printed_rules(rule, top, feet, expected):
    found = log_rules.scale(rule, np.array([top + 0.0]), np.array([feet + 0.0]))
    assert found == approx([expected], rel=0.05)


def test_called_logs_have_their_grades_defect_and_prices_in_either_layout():
    called = {"Log 1 Length": 40, "Log 1 Grade": "S2", "Log 1 Defect %": 10}
    called |= {"Log 2 Length": 32, "Log 2 Grade": "S3", "Log 2 Defect %": 0}
    wide = TALL.with_columns(**{name: pl.lit(value) for name, value in called.items()})
    logs = {"log": [1, 2], "length": [40, 32], "grade": ["S2", "S3"], "defect %": [10, 0]}
    prices = pl.DataFrame({"grade": ["S2", "S3"], "price": [700, 400]})
    first, second = (
        stand.table(table, plot_size=0.2, rule="scribner", prices=prices)
        for table in (wide, TALL.join(pl.DataFrame(logs), how="cross"))
    )
    assert totals(first) == approx(totals(second))
    butt, upper = first.logs.to_dicts()
    assert (butt["logs"], butt["mean_feet"], upper["mean_feet"]) == approx((5, 40, 32))
    assert (butt["net"], upper["net"]) == approx((0.9 * butt["gross"], upper["gross"]))
    assert totals(first)["value"] == approx(0.7 * butt["net"] + 0.4 * upper["net"])
    # Its top is between 27 and 33 inches under bark.
    assert 40 * 32 < butt["gross"] / 5 < 40 * 50


def test_short_logs_scale_more_of_a_tapering_stem_than_long_ones():
    short, long = (
        stand.table(TALL.with_columns(log_length=feet), plot_size=0.2, rule="scribner")
        for feet in (16, 40)
    )
    assert short.logs["mean_feet"].item() <= 16 < long.logs["mean_feet"].item() <= 40
    assert 1 < totals(short)["volume"] / totals(long)["volume"] < 1.3


def test_measured_sawlog_heights_are_pointed_to():
    table = CRUISE.drop("logs").with_columns(height=70, ht_to_fork=pl.col("dbh") + 12)
    result = stand.table(table, plot_size=0.1, rule="doyle")
    assert any("merch_height=ht_to_fork" in text for text in result.run.warnings)


STORM = pl.DataFrame(
    {
        "plot": np.arange(60) % 6,
        "species": np.tile(["red oak", "white oak", "hickory", "white ash"], 15),
        "dbh": 12 + np.arange(60) * 7 % 17,
        "logs": 2,
        "status": np.where(np.arange(60) % 5, "live", "uprooted"),
    }
)
CORES = pl.DataFrame({"dbh": np.arange(12, 28), "growth": 2 + np.arange(16) % 3 / 4, "years": 10})
PAST = {"plot_size": 0.1, "area": 37.3, "rule": "doyle", "prices": 313.7, "cores": CORES}
PAST |= {"years": 10, "mortality": 0.01}


def past_value(result):
    return result.totals.filter(when="past", quantity="value").row(0, named=True)


def test_felled_trees_stood_in_the_past_but_snags_did_not():
    unharmed = past_value(stand.back(STORM.drop("status"), **PAST))["estimate"]
    result = stand.back(STORM, **PAST)
    assert past_value(result)["estimate"] == approx(unharmed)
    assert totals(result)["trees"] == approx(48 / 6 * 10 * 37.3)
    assert stand.basis(STORM, **PAST).accounts["basis"][0] == approx(unharmed)
    snags = STORM.with_columns(pl.col("status").replace("uprooted", "snag"))
    assert past_value(stand.back(snags, **PAST))["estimate"] < 0.9 * unharmed


def test_a_gift_that_had_lost_value_has_two_bases():
    value = past_value(stand.back(STORM, **PAST))["estimate"]
    low, high = (
        dict(stand.basis(STORM, acquired="gift", cost=cost, **PAST).appraisal[:, :2].rows())
        for cost in (value / 2, 2 * value)
    )
    assert (high["timber_basis"], high["timber_basis_for_loss"]) == approx((2 * value, value))
    assert "timber_basis_for_loss" not in low


def test_doubt_in_the_mortality_widens_a_past_value_and_each_input_is_shown():
    sure, unsure = (
        stand.back(STORM, **PAST | {"mortality": 0.03}, mortality_error=times) for times in (1, 2)
    )
    assert past_value(unsure)["upper"] > 1.1 * past_value(sure)["upper"]
    moves = {row["input"]: row for row in unsure.sensitivity.to_dicts()}
    assert set(moves) == {"Plots", "Mortality", "Prices", "Growth", "Heights"}
    assert moves["Prices"]["high"] == approx(1.1 * past_value(unsure)["estimate"])
    doubled = past_value(stand.back(STORM, **PAST | {"mortality": 0.06}))
    assert moves["Mortality"]["high"] == approx(doubled["estimate"], rel=0.01)


@pytest.mark.parametrize("area", [37.3, 41.9, 83.1])
def test_money_adds_up_as_printed(area, tmp_path):
    terms = {"cost": 333_333, "land_value": 77_777, "improvements_value": 11_111}
    report.write(stand.basis(STORM, **PAST | {"area": area}, **terms), tmp_path)
    tables = re.findall(
        r"<table[^>]*totalled.*?</table>", (tmp_path / "report.html").read_text(), re.S
    )
    checked = 0
    for table in tables:
        rows = [re.findall("<td[^>]*>(.*?)</td>", row, re.S) for row in table.split("<tr")]
        for *parts, total in zip(*(row for row in rows if row), strict=True):
            if re.fullmatch(r"\$[\d,]+", html.unescape(total)):
                dollars = [int(re.sub(r"\D", "", text) or 0) for text in (*parts, total)]
                assert sum(dollars[:-1]) == dollars[-1]
                checked += 1
    assert checked >= 3
