"""The accounts of a simulated state against its known truth, and of Rhode Island."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx
from simulated_areas import geojson, square
from simulated_inputs import save
from simulated_state import DEFOLIATION, STORM, YEARS, State

from silvacast import InputError, report
from silvacast.annual import estimate

FLOWS = "gross-growth,mortality,removals,net-change"
COUNTIES = {"by": "county", "small_areas": True}
EXACT = {"rel": 1e-9}
YEAR = pl.col("year")


@pytest.fixture(scope="module")
def storm(tmp_path_factory):
    return save(STORM.tables(), tmp_path_factory.mktemp("storm"))


def run(folder, **options):
    return estimate(folder, **{"measure": "volume", "estimator": "smoothed"} | options)


def series(result, variable, column="estimate"):
    rows = result.estimates.filter(estimator="smoothed", variable=variable)
    return dict(rows["year", column].rows())


def test_the_stock_and_its_flows_follow_the_truth_better_than_the_official_figures(storm):
    both = {"estimator": "ti,smoothed"}
    rows = pl.concat(run(storm, component=each, **both).estimates for each in (None, FLOWS))
    rows = rows.join(STORM.truth(), on=["variable", "year"]).filter(YEAR >= 2013)
    error = (pl.col("estimate") - pl.col("truth")).pow(2).mean().sqrt()
    errors = rows.group_by("variable", "estimator").agg(error)
    errors = errors.pivot("estimator", index="variable").select(
        "variable", pl.col("smoothed") / pl.col("ti")
    )
    shares = dict(errors.rows())
    assert max(shares["volume mortality"], shares["volume net-change"]) < 0.5
    assert shares["volume removals"] < 1
    ours = rows.filter(estimator="smoothed")
    assert ours["truth"].is_between(ours["lower"], ours["upper"]).mean() > 0.85  # of 45


def test_every_row_and_change_adds_up_in_one_run_and_across_runs(storm):
    stock = run(storm, change="2012:2017", forecast=2)
    accounts, flows = stock.accounts, run(storm, component=FLOWS)
    assert (
        " ".join(accounts.columns)
        == "variable year opening gross_growth mortality removals other closing"
    )
    _, _, opening, growth, died, cut, other, closing = (each.to_numpy() for each in accounts)
    assert opening + growth - died - cut + other == approx(closing, **EXACT)
    assert opening[1:] == approx(closing[:-1], **EXACT)
    assert np.abs(other / opening).max() < 1e-4  # nothing else moves the simulated stock
    levels = series(stock, "volume")
    assert list(levels.values()) == approx((opening + closing) / 2, **EXACT)
    for change in stock.changes.rows(named=True):
        assert change["estimate"] == approx(levels[change["to_year"]] - levels[change["from_year"]])
    deaths = series(flows, "volume mortality")
    assert accounts.filter(YEAR.is_in(list(deaths)))["mortality"].to_list() == approx(
        list(deaths.values()), **EXACT
    )
    assert_frame_equal(run(storm, seed=7).accounts, accounts.filter(YEAR <= 2021), abs_tol=1e-3)


@pytest.mark.parametrize("groups", [{"by": "species"}, COUNTIES], ids=str)
def test_groups_add_up_to_the_run_without_them(storm, groups):
    whole, parts = (run(storm, period="2015:2016", **each) for each in ({}, groups))
    sums = parts.accounts.group_by("variable", "year", maintain_order=True).agg(
        pl.selectors.float().sum()
    )
    assert_frame_equal(sums, whole.accounts, rel_tol=1e-9, abs_tol=1)
    periods = parts.periods.group_by("variable", maintain_order=True).agg(
        pl.sum("estimate", "excess")
    )
    assert_frame_equal(periods, whole.periods.select(periods.columns), rel_tol=1e-9, abs_tol=1)
    assert (parts.accounts["other"] / parts.accounts["opening"]).abs().max() < 1e-4
    deaths = run(storm, component="mortality", **groups).estimates
    assert deaths["estimate"].to_list() == approx(
        parts.accounts.filter(deaths["year"].min() <= YEAR)["mortality"].to_list()
    )


def test_a_period_gives_what_the_storm_killed_beyond_the_usual(storm):
    result = run(storm, component="mortality", period="2014:2016")
    (row,), deaths = result.periods.rows(named=True), series(result, "volume mortality")
    assert row["estimate"] == approx(deaths[2014] + deaths[2015] + deaths[2016], **EXACT)
    true = dict(STORM.truth().filter(variable="volume mortality")["year", "truth"].rows())
    assert row["lower"] < true[2014] + true[2015] + true[2016] < row["upper"]
    assert 0 < row["excess_lower"] < true[2015] - true[2014] < row["excess_upper"]
    with pytest.raises(InputError, match="`period` 2014:2030 needs estimates of all its years"):
        run(storm, period="2014:2030")


def test_an_attack_is_dated_before_its_deaths_and_a_storm_is_not(tmp_path):
    tables = replace(DEFOLIATION, plots=3000).tables()
    as_wind = tables | {"COND": tables["COND"].with_columns(pl.col("DSTRBCD1").replace(12, 52))}
    middles = []
    for name, own in (("insects", tables), ("wind", as_wind)):
        deaths = series(run(save(own, tmp_path / name), component="mortality"), "volume mortality")
        years = [year for year in deaths if year >= 2014]
        middles.append(np.average(years, weights=[deaths[y] - deaths[2011] for y in years]))
    assert middles[0] == approx(2018.2, abs=0.3)  # the mean year of the simulated deaths
    assert middles[1] == approx(2018.2 - 0.95, abs=0.3)  # less the attack's mean lead


def test_a_large_state_of_steady_growth_has_no_false_swings(tmp_path):
    state = State(weather=0, plots=20_000)
    growth = series(
        run(save(state.tables(), tmp_path), component="gross-growth"), "volume gross-growth"
    )
    true = state.truth().filter(YEAR.is_in(list(growth)), variable="volume gross-growth")["truth"]
    assert list(growth.values()) == approx(true.to_list(), rel=0.04)
    assert np.abs(np.diff(np.log(list(growth.values())))).max() < 0.025


def test_a_forecast_never_loses_more_than_stands(tmp_path):
    ruin = State(dict.fromkeys((2019, 2020, 2021), 0.9), dates="wind", plots=300, size=2000)
    folder = save(ruin.tables(), tmp_path)
    stock, deaths = (run(folder, forecast=15, component=each) for each in (None, "mortality"))
    most = max(series(stock, "volume", "upper").values())
    assert max(series(deaths, "volume mortality", "upper").values()) < most
    assert stock.estimates["lower"].min() > 0
    assert (stock.accounts["mortality"] < stock.accounts["opening"]).all()


def test_a_filtered_flow_knows_nothing_of_later_panels(storm):
    filtered = run(storm, component="mortality", estimator="filtered", **COUNTIES).estimates
    early = run(storm, component="mortality", where="INVYR <= 2016", **COUNTIES).estimates
    both = [rows.filter(year=2016)["estimate"].to_list() for rows in (filtered, early)]
    assert both[0] == approx(both[1], rel=0.01)  # the areas' acres are of the newest strata


def test_a_censored_panel_has_no_say_in_the_flows(storm, tmp_path):
    tables = STORM.tables()
    in_2018 = pl.col("TRE_CN") // 10**7 == 2018
    tables["TREE_GRM_MIDPT"] = tables["TREE_GRM_MIDPT"].with_columns(
        pl.col("VOLCFNET") * (1 + 4 * in_2018)
    )
    spoiled, options = save(tables, tmp_path), {"component": "mortality"}
    assert (
        run(spoiled, **options).estimates["estimate"].sum()
        > 1.2 * run(storm, **options).estimates["estimate"].sum()
    )
    assert_frame_equal(
        *(run(each, censor="mortality:2018", **options).estimates for each in (spoiled, storm))
    )


def test_a_survey_dates_deaths_that_the_crews_did_not(tmp_path):
    state = replace(STORM, dates="")
    folder, true = save(state.tables(), tmp_path), state.truth().filter(variable="volume mortality")
    survey = {"auxiliary": true.select("year", acres=pl.col("truth") / 900), "tracks": "mortality"}
    plain, helped = (
        series(run(folder, component="mortality", **more), "volume mortality")
        for more in ({}, survey)
    )
    peak = true.filter(year=2015)["truth"].item()
    assert abs(helped[2015] - peak) < 0.5 * abs(plain[2015] - peak)


def test_a_class_that_only_the_dead_belong_to_has_flows_and_no_accounts(storm):
    every, dead = (run(storm, component="mortality", where=each) for each in (None, "STATUSCD = 2"))
    assert dead.estimates["estimate"].sum() == approx(every.estimates["estimate"].sum(), rel=0.1)
    assert dead.accounts.is_empty()


def test_a_stock_that_its_flows_do_not_explain_follows_its_own_panels(tmp_path):
    tables = State().tables()
    sold = (pl.col("PLT_CN") // 10**5 >= 2013) & (pl.col("PLT_CN") % 4 > 0)
    tables["COND"] = tables["COND"].with_columns(OWNGRPCD=pl.when(sold).then(40).otherwise(30))
    result = run(save(tables, tmp_path), where="OWNGRPCD = 30")
    stock = series(result, "volume")
    assert stock[2016] / stock[2010] == approx(0.25, abs=0.05)
    assert result.accounts["other"].sum() < -stock[2010] / 2
    assert any("follows its own panels" in note for note in result.run.notes)


def test_panels_that_are_newer_than_the_flows_still_move_the_stock(tmp_path):
    tables = State({2020: 0.3}).tables()
    late = (pl.col("EVALID") % 100 == 3) & (pl.col("END_INVYR") > 2019)
    tables["POP_EVAL"] = tables["POP_EVAL"].filter(~late)
    result = run(save(tables, tmp_path))
    stock = series(result, "volume")
    assert stock[2021] < 0.9 * stock[2018]
    assert any("last measured in 2019" in warning for warning in result.run.warnings)


def test_a_filter_for_live_trees_changes_nothing(storm):
    assert_frame_equal(run(storm, where="STATUSCD = 1").accounts, run(storm).accounts)


def test_a_dead_tree_is_lost_from_the_class_that_it_lived_in(tmp_path):
    tables = STORM.tables()
    cull_when_dead = pl.when(STATUSCD=1).then(2).otherwise(3)
    tables["TREE"] = tables["TREE"].with_columns(
        TREECLCD=cull_when_dead, PREV_TRE_CN=pl.col("CN") - STORM.cycle * 10**7
    )
    folder = save(tables, tmp_path)
    sound, every = (run(folder, where=each).accounts for each in ("TREECLCD = 2", None))
    assert sound["mortality"].sum() == approx(every["mortality"].sum(), rel=0.05)  # less ingrowth


def test_a_class_that_a_disturbance_made_does_not_take_the_others_usual_deaths(data):
    job = {"component": "mortality", "period": "2016:2018"}
    grouped = run(data / "fia/ri", by="DSTRBCD1", **job).periods.filter(DSTRBCD1="0")
    alone = run(data / "fia/ri", where="DSTRBCD1 = 0", **job).periods
    assert 0.5 < grouped["usual"][0] / alone["usual"][0] < 2.5  # medians do not add up exactly
    assert grouped["excess_lower"][0] < 0


def test_a_species_with_flows_and_no_stock_has_no_rows_of_stock(data):
    alone, borrowing = (
        run(data / "fia/ri", by="species", small_areas=each).estimates for each in (False, True)
    )
    assert set(borrowing["species"]) == set(alone["species"])


def test_chosen_evaluations_give_a_stock_and_a_flow_the_same_accounts(data):
    job = {"evalid": [441801, 441803]}
    stock, flow = (run(data / "fia/ri", component=each, **job) for each in (None, "mortality"))
    assert_frame_equal(stock.accounts, flow.accounts)


def test_change_tables_that_fail_cost_a_stock_only_its_accounts(tmp_path):
    tables = STORM.tables()
    tables["TREE_GRM_MIDPT"] = tables["TREE_GRM_MIDPT"].drop("VOLCFNET")
    result = run(save(tables, tmp_path))
    assert result.accounts.is_empty()
    assert len(series(result, "volume")) == len(YEARS)
    assert any("no accounts" in note and "VOLCFNET" in note for note in result.run.notes)


def test_polygons_divide_the_groups_of_another_by(tmp_path):
    tables = STORM.tables()
    tables["PLOT"] = tables["PLOT"].with_columns(LON=-109.5 + (pl.col("COUNTYCD") > 9), LAT=40.5)
    shapes = geojson(tmp_path / "land.geojson", {"west": square(-110), "east": square(-109)})
    result = run(
        save(tables, tmp_path / "state"), polygons=shapes, by="species", component="mortality"
    )
    assert result.keys == ("polygon", "species")
    assert result.estimates.n_unique(result.keys) == 6


def test_a_fit_that_has_not_settled_is_warned_of(storm, monkeypatch):
    assert not any("not settled" in text for text in run(storm, component="mortality").run.warnings)
    monkeypatch.setattr("silvacast.annual.model.solve.MOST_PASSES", 1)
    result = run(storm, component="mortality")
    assert result.diagnostics["unsettled"].item() > 1
    assert any("not settled" in text for text in result.run.warnings)


@pytest.mark.parametrize("component", [None, "mortality"])
def test_the_accounts_lead_the_report(storm, tmp_path, component):
    result = run(storm, component=component, by="species", period="2015:2015", forecast=1)
    page = report.write(result, tmp_path).read_text()
    reading, first = page.split("<h2>")[1:3]
    assert reading.startswith("How your file was read") and first.startswith("The accounts: volume")
    assert "In 2015, mortality came to" in page
    assert "more than at the usual rate" in page
    assert "the file&#39;s unit" not in page


def test_rhode_island_s_oaks_died_after_the_attack_and_tell_one_story(data):
    oaks = {"species": "oak", "change": "2015:2018"}
    stock, flows = (run(data / "fia/ri", component=each, **oaks) for each in (None, FLOWS))
    deaths, net = (series(flows, f"volume {name}") for name in ("mortality", "net-change"))
    assert max(deaths, key=deaths.get) in (2017, 2018)  # no oak killed by insects was seen in 2016
    assert_frame_equal(stock.accounts, flows.accounts)
    between_midyears = net[2015] / 2 + net[2016] + net[2017] + net[2018] / 2
    assert stock.changes["estimate"][-1] == approx(between_midyears, rel=0.1)


def test_a_standard_error_hardly_moves_with_the_seed(data):
    one, other = (run(data / "fia/ri", species="oak", seed=seed) for seed in (1, 2))
    for table in ("estimates", "changes", "balance"):
        errors = [getattr(each, table)["se"].to_list() for each in (one, other)]
        assert errors[0] == approx(errors[1], rel=0.1)
        assert errors[0] != errors[1]
