"""Pools, land, ratios, units, draws and plots, on simulated states and by hand."""

import numpy as np
import polars as pl
import pytest
from pytest import approx
from simulated_inputs import fiadb, plots, save
from simulated_state import State

from silvacast import InputError, examples, growth, stand
from silvacast.annual import estimate

pytestmark = pytest.mark.usefixtures("few_draws")

STATE = State({2015: 0.2}, dates="wind", plots=600, size=4000)


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    return save(STATE.with_carbon(), tmp_path_factory.mktemp("state"))


@pytest.fixture
def small(tmp_path):
    """By hand: 7,200 pines of 12 cubic feet and 250 pounds of carbon, on 800 acres of forest."""
    tables = fiadb()
    older = pl.col("OWNGRPCD") == 40
    tables["COND"] = tables["COND"].with_columns(
        STDAGE=pl.when(older).then(80).otherwise(20), CARBON_LITTER=3.0
    )
    return save(tables, tmp_path)


def official(source, **options):
    return estimate(source, estimator="ti", **options).estimates


def test_a_storm_moves_carbon_to_dead_wood_and_is_no_emission(state):
    sink = estimate(state, measure="carbon-total").sink.filter(year=2015)
    change = dict(sink["variable", "change"].rows())
    assert change["carbon-aboveground"] < 0 < change["carbon-dead-wood"]
    whole = sink.filter(variable="carbon-total").row(0, named=True)
    truth = STATE.carbon_truth().filter(year=2015).row(0, named=True)
    assert whole["uptake_lower"] < truth["change"] < whole["uptake_upper"]
    assert whole["stock"] == approx(truth["stock"], rel=0.03)
    assert abs(whole["uptake"]) < 0.1 * -change["carbon-aboveground"]


def test_area_has_accounts_that_add_up(tmp_path):
    tables, truth = State(plots=3000, size=3000).with_land_change()
    rows = estimate(save(tables, tmp_path), measure="area").accounts
    moved = rows["gross_growth"] - rows["removals"] + rows["other"]
    assert list(rows["closing"] - rows["opening"]) == approx(list(moved))
    gained = truth.filter(variable="area gain")["truth"].mean()
    assert rows["gross_growth"].mean() == approx(gained, rel=0.3)


def test_units_means_and_ratios_by_hand(small):
    def only(**options):
        return official(small, **options)["estimate"].item()

    assert only(measure="carbon-litter") == only(measure="carbon_litter") == approx(3 * 800)
    assert only(measure="volume", metric=True) == approx(7200 * 12 * 0.3048**3)
    assert only(measure="area", metric=True) == approx(800 * 0.40468564)
    assert only(measure="trees", metric=True, per_acre=True) == approx(9 / 0.40468564)
    assert only(measure="carbon", co2e=True) == approx(7200 * 250 * 0.45359237e-3 * 44 / 12)
    assert only(measure="volume", per="trees") == approx(12)
    assert only(measure="DIA", metric=True) == approx(25.4)
    assert only(measure="STDAGE") == approx(50)  # 400 acres of each age


def test_classes_by_hand(small):
    ages = official(small, measure="area", by="age")
    assert dict(ages["age", "estimate"].rows()) == approx({"0 to 20": 400, "61 to 80": 400})
    assert official(small, by="DIA:4")["DIA:4"].to_list() == ["8 to <12"]
    assert official(small, species="softwoods")["estimate"].item() == approx(7200)
    shares = official(small, by="OWNGRPCD", per="total")
    assert shares["estimate"].to_list() == approx([0.5, 0.5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per": "total"}, "Add `by`"),
        ({"per": "stock"}, "divides a yearly change"),
        ({"measure": "carbon-litter", "by": "species"}, "is of the land"),
        ({"measure": "carbon-soil"}, "CARBON_SOIL_ORG"),
        ({"measure": "down-wood"}, "EXPDWM|COND_DWM_CALC"),
        ({"measure": "area", "component": "gain"}, "SUBP_COND_CHNG_MTRX"),
        ({"component": "gain"}, "is of land"),
        ({"measure": "STDAGE", "per": "trees"}, "does not add up"),
    ],
)
def test_what_cannot_be_given_says_why(small, options, message):
    with pytest.raises(InputError, match=message):
        official(small, **options)


def test_down_wood_is_adjusted_already(tmp_path):
    tables = fiadb()
    tables["POP_EVAL_TYP"] = pl.DataFrame({"EVAL_CN": "1", "EVAL_TYP": ["EXPDWM"]})
    kinds = ("CWD", "FWD_SM", "FWD_MD", "FWD_LG", "PILE")
    tables["COND_DWM_CALC"] = tables["COND"].select(
        "PLT_CN",
        "CONDID",
        EVALID=4400,
        **{
            f"{kind}_VOLCF_{end}": size
            for kind in kinds
            for end, size in (("ADJ", 20), ("UNADJ", 16))
        },
    )
    rows = official(save(tables, tmp_path), measure="down-wood")
    assert rows["estimate"].item() == approx(100 * 1000 * 2 / 3)  # two plots in three are forest


def test_a_plot_tables_ratio_has_cochrans_error():
    table = plots(years=1).with_columns(stems=pl.col("stock").sqrt())
    y, x = table["stock"].to_numpy(), table["stems"].to_numpy()
    rows = estimate(table, measure="stock", per="stems", estimator="panel").estimates
    ratio = y.sum() / x.sum()
    se = np.std(y - ratio * x, ddof=1) / np.sqrt(len(y)) / x.mean()
    assert rows.select("estimate", "se").row(0) == approx((ratio, se))


def test_groups_draws_add_up_to_the_totals_interval(state):
    result = estimate(state, measure="volume", by="species")
    draws = result.draws().filter(year=2018).group_by("draw").agg(pl.sum("value"))["value"]
    whole = result.totals.filter(year=2018, estimator="smoothed").row(0, named=True)
    assert draws.median() == approx(whole["estimate"], rel=0.01)
    # The three species stand on the same plots. As independent draws they would give 0.6 of this.
    assert draws.std() == approx(whole["se"], rel=0.2)
    with pytest.raises(InputError, match="draws only"):
        estimate(state, estimator="ti").draws()


def test_plots_weigh_up_to_the_official_figure(small, cli):
    result = estimate(small, measure="volume", by="OWNGRPCD", estimator="ti")
    sums = result.plots.drop_nulls("OWNGRPCD").group_by("OWNGRPCD")
    sums = sums.agg((pl.col("value") * pl.col("weight")).sum())
    assert dict(sums.rows()) == approx(dict(result.estimates["OWNGRPCD", "estimate"].rows()))
    assert cli("annual", small, "--table", "plots", "--format", "csv").table.height == 12


def test_every_job_gives_a_figure_and_a_display():
    from test_promises import FIXTURES

    results = (
        estimate(plots().rename({"stock": "<b>"})),
        stand.table(examples.tables()["cruise"]),
        growth.fit(growth.load(FIXTURES / "simulated-2.fit")),
    )
    for result in results:
        assert result.plot().axes[0].has_data()
        assert "<table>" in result._repr_html_() and "<b>" not in result._repr_html_()
    with pytest.raises(InputError, match="No figure is called"):
        results[0].plot("nonesuch")
