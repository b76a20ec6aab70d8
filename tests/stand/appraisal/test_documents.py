"""The accounts of Form T, and the report that is printed from them."""

import re

import polars as pl
import pytest
from pytest import approx

from silvacast import examples, report, stand

TABLES = examples.tables()
SOLD = {"rule": "doyle", "prices": TABLES["product_prices"], "area": 80}
PAST = {"cores": TABLES["cores"], "years": 10, "mortality": 0.01}
BOUGHT = {"cost": 200_000, "land_value": 120_000, "young_growth_value": 4000, "sold": 100}


@pytest.fixture(scope="module")
def bought():
    return stand.basis(
        TABLES["cruise"], owner="<b>A & B</b>", preparer="C", **SOLD, **PAST, **BOUGHT
    )


def test_every_account_gets_its_share_of_the_cost_in_the_forms_order(bought):
    accounts = bought.accounts
    assert accounts["line"].to_list() == ["9a", "9d", "9d", "9e", "9h"]
    values = accounts["market_value"][:-1]
    assert accounts["basis"].to_list() == approx([*(200_000 * values / values.sum()), 200_000])


def test_the_depletion_lines_add_up_as_the_form_says(bought):
    lines = {row["line"]: row for row in bought.depletion.filter(account="sawtimber").to_dicts()}
    assert lines["2"]["quantity"] + lines["4a"]["quantity"] == approx(lines["7"]["quantity"])
    assert lines["8"]["basis"] == approx(lines["7"]["basis"] / lines["7"]["quantity"])
    assert lines["12"]["basis"] == approx(100 * lines["8"]["basis"])
    assert lines["16"]["basis"] == approx(lines["2"]["basis"] - lines["12"]["basis"])


def ends(table, **chosen):
    return table.filter(**chosen).select("estimate", "lower", "upper").to_numpy()[0]


def test_one_figure_has_one_interval(bought):
    for when, item in (("now", "volume_now"), ("past", "volume_then")):
        volume = ends(bought.totals, when=when, quantity="volume")
        assert 1000 * ends(bought.appraisal, item=item) == approx(volume)
    today = stand.basis(TABLES["cruise"], years=0, **SOLD)
    value = ends(today.totals, when="now", quantity="value")
    assert ends(today.totals, when="past", quantity="value") == approx(value)
    assert ends(today.appraisal, item="timber_basis") == approx(value)


def test_a_stand_of_young_growth_alone_has_a_basis():
    saplings = pl.DataFrame({"dbh": [2, 4], "trees": [400, 200]})
    options = {"years": 0, "rule": "doyle", "logs": 1, "prices": 200, "area": 40}
    found = stand.basis(
        saplings, cost=60_000, land_value=40_000, young_growth_value=10_000, **options
    )
    assert ends(found.appraisal, item="young_growth_basis")[0] == approx(12_000)


def test_the_report_has_its_heading_as_text_and_its_currency(bought, tmp_path):
    page = report.write(bought, tmp_path / "a").read_text("utf-8")
    assert "<dt>Owner</dt><dd>&lt;b&gt;A &amp; B&lt;/b&gt;</dd>" in page
    assert f"${ends(bought.appraisal, item='timber_basis')[0]:,.0f}" in page
    storm = stand.damage(TABLES["storm_cruise"], currency="€", salvage=0.3, **SOLD)
    page = report.write(storm, tmp_path / "b").read_text("utf-8")
    assert f"the loss is €{storm.appraisal['loss'][-1]:,.0f}" in page
    assert "$" not in page


def test_it_prints_on_letter_paper_with_no_table_cut_off(bought, chromium, tmp_path):
    page = chromium.new_page(viewport={"width": 680, "height": 900})  # 8.5 inches, less the margins
    page.goto(report.write(bought, tmp_path).as_uri())
    sizes = re.findall(rb"/MediaBox \[0 0 (\d+) (\d+)\]", page.pdf(prefer_css_page_size=True))
    assert set(sizes) == {(b"612", b"792")}
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 680
