"""What the page says of simulated plots, whose true change is known."""

import re

import polars as pl
from simulated_inputs import as_fiadb, reshuffled, save

from silvacast import report
from silvacast.annual import estimate
from silvacast.report.annual import page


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
    found = sections(result)
    shown = found["Precision"].tables[0].frame["times the official moving average's"].item()
    assert shown == round(errors["smoothed"] / errors["ti"], 2)
    paired = found["Change"].tables[-1].frame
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
