"""What the page says of simulated plots, whose true change is known."""

import base64
import json
import re
from xml.etree import ElementTree

import polars as pl
import pytest
from pytest import approx
from simulated_inputs import as_fiadb, fiadb, reshuffled, save

from silvacast import report
from silvacast.annual import estimate
from silvacast.report.annual import page
from silvacast.report.drawing import Picture

pytestmark = pytest.mark.usefixtures("few_draws")


def plots(**options):
    return reshuffled(**options).drop("stratum")


def sections(result):
    return {section.title: section for section in page(result).sections}


def test_a_real_change_has_its_interval_and_the_plots_own_word():
    finding = page(estimate(plots(growth=-0.02))).finding
    assert re.search(r"down 2\d% since 2004 \(\d\d to \d\d%\)", finding)  # 0.98^13 is 0.77
    assert "remeasured plots show a loss of" in finding


def test_a_change_that_cannot_be_told_from_zero_is_called_so():
    finding = page(estimate(plots(growth=0))).finding
    assert "with no clear change since 2004 (anything from" in finding
    assert not re.search(r"\b(up|down) \d", finding)


def test_a_rise_from_almost_nothing_is_told_by_its_amounts():
    values = pl.DataFrame({"year": range(2010, 2015), "estimate": [1.0, 4, 16, 64, 256]})
    finding = page(estimate(values.with_columns(se=pl.col("estimate") / 50))).finding
    assert re.search(r"was 25\d .* up from 1(\.0\d)? in 2010\.", finding)


def test_precision_is_set_against_the_official_figure_and_change_against_the_paired(tmp_path):
    result = estimate(save(as_fiadb(reshuffled()), tmp_path), measure="volume")
    errors = dict(result.estimates.filter(year=2017)["estimator", "se"].rows())
    by_title = sections(result)
    shown = by_title["Precision"].tables[0].frame["times the official moving average's"].item()
    assert shown == round(errors["smoothed"] / errors["ti"], 2)
    paired = by_title["Change"].tables[-1].frame
    assert paired["paired change", "smoothed change"].row(-1) == (
        result.paired["estimate", "smoothed"].row(-1)
    )


def test_a_design_based_change_has_a_report():
    result = estimate(plots(), estimator="panel", change="2005:2017")
    assert "since 2005" in page(result).finding
    assert sections(result)["Change"].tables[0].frame.height == 1


def test_groups_of_one_population_are_headed_by_their_total(tmp_path):
    folder = save(as_fiadb(reshuffled().with_columns(owner=pl.col("plot") % 3)), tmp_path)
    whole, grouped = (page(estimate(folder, measure="volume", by=by)) for by in (None, "OWNGRPCD"))
    assert grouped.finding == f"{whole.finding} This is the total of 3 groups."


def test_an_unfinished_panel_is_told_above_the_figures(tmp_path):
    table = plots(size=700).filter((pl.col("year") < 2017) | (pl.col("plot") % 5 == 0))
    text = report.write(estimate(table), tmp_path).read_text()
    assert text.index("look unfinished") < text.index("<img")


def test_rhode_island_s_first_sentence(data):
    finding = page(estimate(data / "fia/ri", measure="volume")).finding
    assert re.match(r"In 2018 there were 9\d\d million .*, up (9|1[012])% since 2009", finding)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"measure": "volume", "status": "dead"}, "standing dead volume"),
        ({"measure": "carbon"}, "above-ground carbon"),
    ],
)
def test_the_title_finding_and_map_say_what_was_counted(options, words, data):
    written = page(estimate(data / "fia/ri", by="county", where="OWNGRPCD = 40", **options))
    assert words in written.title
    assert f"of {words} (" in written.finding
    assert "the owner is private" in written.finding
    assert f"{words} on the map" in [section.title.lower() for section in written.sections]


def test_what_is_counted_is_said_without_the_real_files(tmp_path):
    written = page(estimate(save(fiadb(), tmp_path), measure="biomass"))
    assert "above-ground biomass" in written.title


def test_plots_that_were_remeasured_twice_are_counted_once():
    table = pl.DataFrame({"plot": range(12)}).join(
        pl.DataFrame({"year": [2010, 2015, 2020]}), how="cross"
    )
    table = table.with_columns(
        volume=pl.col("plot") * 7 % 5 + (pl.col("year") - 2000) * (1 + pl.col("plot") / 50)
    )
    assert "the 12 remeasured plots" in page(estimate(table)).finding


def counties():
    """Newport's plots end a year before Kent's, and are a third of all."""
    table = plots().with_columns(
        county=pl.when(pl.col("plot") % 3 == 0).then(44005).otherwise(44003)
    )
    return table.filter((pl.col("county") == 44003) | (pl.col("year") < 2017))


def test_counties_that_end_in_different_years_say_so_and_share_the_area():
    means, result = (estimate(counties(), by="county", area=area) for area in (None, 900))
    assert "2016–2017" in page(means).finding
    mean, total = (r.estimates.filter(estimator="smoothed", year=2012) for r in (means, result))
    assert (total["estimate"] / mean["estimate"]).to_list() == approx([600, 300], rel=0.05)


def test_thin_counties_are_hatched_and_a_loss_changes_by_amounts(data):
    result = estimate(data / "fia/ri", component="mortality", species="oak", by="county")
    written = page(result.for_people())
    places = {
        f["properties"]["name"]: f["properties"]
        for f in json.loads(written.files["areas.geojson"]())["features"]
    }
    assert places["Bristol County"]["trees mortality_verdict"] == "Too few plots"
    (section,) = (each for each in written.sections if "on the map" in each.title)
    change = base64.b64decode(section.pictures[1].address.partition(",")[2]).decode()
    assert "<!-- trees a year -->" in change


def test_a_control_character_in_a_name_leaves_the_picture_well_formed():
    drawn = Picture("North\x01 block", lambda axes: axes.text(0, 0, "\x0bSouth"))
    assert ElementTree.fromstring(base64.b64decode(drawn.address.partition(",")[2])) is not None


def test_empty_cells_raise_no_warning_and_no_fall_passes_all(tmp_path):
    tables = fiadb()
    tables["TREE"] = tables["TREE"].with_columns(
        SPCD=pl.when(pl.int_range(pl.len()) == 0).then(12).otherwise(129)
    )
    result = estimate(save(tables, tmp_path), by="species", estimator="panel", change="2011:2012")
    assert result.estimates["estimate"].min() == 0
    assert "standard error is 0" not in " ".join(result.run.warnings)
    assert result.changes["percent_lower"].min() >= -100
