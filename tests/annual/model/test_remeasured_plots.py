"""The default on remeasured plots. Expected values are the simulation's truth, or by hand."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx
from simulated_inputs import as_fiadb, reshuffled, save

from silvacast.annual import estimate

YEAR, PLOT, VOLUME = pl.col("year"), pl.col("plot"), pl.col("volume")
TRUE_PERCENT = 100 * (1.02**9 - 1)  # from 2008 to 2017


def state(folder, visits, **options):
    return estimate(save(as_fiadb(visits), folder), measure="volume", **options)


def table(visits, **options):
    return estimate(visits.drop("stratum"), **options)


def smoothed(result, column="estimate"):
    return dict(result.estimates.filter(estimator="smoothed")["year", column].rows())


def warnings(result):
    return " ".join(result.run.warnings)


def test_slow_growth_is_found_though_the_panels_cannot_show_it(tmp_path):
    result = state(tmp_path, reshuffled(), change="2008:2017")
    change = result.changes.row(-1, named=True)
    assert change["percent_lower"] < TRUE_PERCENT < change["percent_upper"]
    assert change["percent_upper"] - change["percent_lower"] < 8
    panel = result.estimates.filter(estimator="panel").row(-1, named=True)
    assert panel["se"] / panel["estimate"] > 0.05
    assert not result.run.warnings


def test_strata_sharpen_the_level_as_they_do_the_official_figure(tmp_path):
    stratified, plain = state(tmp_path, reshuffled()), table(reshuffled(), area=1000)
    official = stratified.estimates.filter(estimator="ti")["se"][-1]
    assert official < smoothed(stratified, "se")[2017] < 1.2 * official
    assert smoothed(plain, "se")[2017] > 1.3 * official


def test_strata_that_are_sampled_unevenly_keep_their_weights(tmp_path):
    visits = reshuffled(size=630).filter((pl.col("stratum") == 1) | (PLOT % 6 == 1))
    result = state(tmp_path, visits)
    grown = visits.unique("plot", keep="last").with_columns(VOLUME * 1.02 ** (2017 - YEAR))
    expected = 500 * grown.group_by("stratum").agg(VOLUME.mean())["volume"].sum()
    assert smoothed(result)[2017] == approx(expected, abs=0.5 * smoothed(result, "se")[2017])
    assert 1000 * grown["volume"].mean() > smoothed(result, "upper")[2017]


def test_visits_that_no_evaluation_holds_still_tell_of_change(tmp_path):
    tables = as_fiadb(reshuffled(), first_evaluation=2015)
    result = estimate(save(tables, tmp_path / "all"), measure="volume", change="2009:2013")
    tables["PLOT"] = tables["PLOT"].filter(pl.col("INVYR") >= 2009)
    without = estimate(save(tables, tmp_path / "held"), measure="volume", change="2009:2013")
    assert list(smoothed(result)) == list(smoothed(without)) == [*range(2009, 2018)]
    assert result.changes["se"][-1] < 0.8 * without.changes["se"][-1]
    assert "No evaluation holds the visits of 2004 to 2008" in " ".join(result.run.notes)


def test_earlier_visits_without_their_trees_are_not_taken_for_bare_land(tmp_path):
    tables = as_fiadb(reshuffled(), first_evaluation=2015)
    tables["TREE"] = tables["TREE"].filter(pl.col("CN") > 442009 * 10**5)
    result = estimate(save(tables, tmp_path), measure="volume")
    assert result.changes["percent_lower"][0] < 100 * (1.02**8 - 1)
    assert "visits of 2004 to 2008 are not used" in " ".join(result.run.notes)


def test_land_that_leaves_the_sample_is_no_loss(tmp_path):
    denied = (YEAR >= 2012) & (PLOT % 3 == 0)
    change = state(tmp_path, reshuffled().with_columns(sampled=~denied), change="2008:2017").changes
    assert change["percent_lower"][-1] < TRUE_PERCENT < change["percent_upper"][-1]


def test_an_unfinished_panel_of_rich_plots_is_named_and_does_no_harm():
    visits = reshuffled(size=2100)
    rich = visits.filter((YEAR < 2017) | (VOLUME.shift().over("plot") > 100))
    whole, result = table(visits), table(rich)
    assert result.estimates.filter(estimator="panel")["estimate"][-1] > 2 * smoothed(whole)[2017]
    assert smoothed(result)[2017] == approx(smoothed(whole)[2017], rel=0.02)
    assert "look unfinished: 2017" in warnings(result)
    assert "more 'volume' on those of 2017" in warnings(result)
    assert not whole.run.warnings


def test_a_storm_is_kept_as_a_leap_in_its_year():
    hit = (YEAR >= 2013) & (PLOT % 5 < 2)
    found = smoothed(table(reshuffled(size=1400).with_columns(VOLUME * (1 - 0.9 * hit))))
    assert found[2012] / found[2011] == approx(1.02, abs=0.03)
    assert found[2013] / found[2012] == approx(1.02 * (1 - 0.4 * 0.9), abs=0.06)


def test_a_region_is_the_sum_of_its_states_though_their_cycles_differ(tmp_path):
    large = reshuffled(1).with_columns(VOLUME * 5).filter((YEAR != 2012) | (PLOT % 3 > 0))
    states = [
        save(as_fiadb(visits, state=code), tmp_path / str(code))
        for code, visits in ((1, reshuffled()), (2, large))
    ]
    region = estimate(states, measure="volume", pool=True)
    apart = estimate(states, measure="volume").estimates.filter(estimator="smoothed", year=2017)
    se = np.hypot(*apart["se"])
    assert smoothed(region)[2017] == approx(apart["estimate"].sum(), abs=0.2 * se)
    assert smoothed(region, "se")[2017] == approx(se, rel=0.1)  # draws give an se to a few percent


def test_a_model_that_the_plots_contradict_is_named(tmp_path):
    (tmp_path / "frozen.toml").write_text("version = 1\n[trend]\ndrift = 0")
    assert "disagrees" in warnings(table(reshuffled(), model=tmp_path / "frozen.toml"))


def test_one_number_for_a_leap_s_size_is_a_range_without_width(tmp_path):
    found = []
    for size in ("0.3", "[0.3, 0.3]"):
        text = f"version = 1\n[trend]\ndrift = 0.01\nsudden = 0.1\nsudden_size = {size}"
        (tmp_path / "mine.toml").write_text(text)
        found.append(table(reshuffled(), model=tmp_path / "mine.toml").estimates)
    assert_frame_equal(*found, check_exact=True)


def test_pace_alone_gives_a_steady_rate(tmp_path):
    (tmp_path / "mine.toml").write_text("version = 1\n[trend]\npace = 0.05\ndamping = 1")
    logs = np.log(list(smoothed(table(reshuffled(), model=tmp_path / "mine.toml")).values()))
    assert np.diff(logs) == approx(np.log(1.02), abs=0.002)


@pytest.mark.parametrize("measure", ["volume", "area"])
def test_rhode_island_is_nearly_as_precise_as_the_official_figure(data, measure):
    result = estimate(data / "fia/ri", measure=measure)
    official = result.estimates.filter(estimator="ti", year=2018)["se"].item()
    assert smoothed(result, "se")[2018] < 1.2 * official
    if measure == "volume":
        assert result.changes.filter(from_year=2009)["chance_of_decline"].item() < 0.05
        # FIA's own net change, by evaluation 441803, is 10.6 ± 3.4 million.
        assert result.paired["estimate"][-1] == approx(10.6e6, abs=0.5 * 3.4e6)
        assert result.paired["se"][-1] == approx(3.4e6, rel=0.05)


def test_washington_s_unfinished_panels_make_no_leap(data):
    result = estimate(data / "plots/washington.csv", estimator="smoothed")
    for name in ("live", "canopy"):
        last_years = result.estimates.filter(YEAR >= 2021, variable=name)["estimate"]
        assert last_years.to_list() == approx([last_years[0]] * 4, rel=0.05)
    assert "look unfinished: 2023" in warnings(result)


def test_a_value_an_acre_from_one_plot_a_year_is_not_taken_as_exact(tmp_path):
    visits = reshuffled().with_columns(owner=(PLOT % 44 == 0).cast(int))
    result = state(tmp_path, visits, where="OWNGRPCD = 1", per_acre=True)
    # Five plots, drawn with a standard deviation of half their mean, give about 22%.
    assert smoothed(result, "se")[2012] > 0.15 * smoothed(result)[2012]
    assert max(smoothed(result).values()) < 1.6 * min(smoothed(result).values())
