"""The default fit, against simulated truth and by its invariances."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from pytest import approx
from simulated_inputs import RISE, forest, plots

from silvacast import InputError
from silvacast.annual import estimate
from silvacast.annual.simulation.forest import ACRES

MODELS = pytest.mark.parametrize("model", ["trend", "outbreak"])
NUMBERS = ["estimate", "se", "lower", "upper"]
SAME = {"rel_tol": 1e-5, "abs_tol": 0}  # rounding in the derivatives is about 1e-8


def table(seed=1):
    return forest().plot_table(seed)


def smoothed(source, **options):
    return estimate(source, estimator="smoothed", **options).estimates


@MODELS
@settings(max_examples=3)
@given(factor=st.floats(1e-6, 1e9))
def test_rescaling_the_variables_rescales_their_estimates(model, factor):
    scaled = table().with_columns(pl.exclude("plot", "year") * factor)
    expected = smoothed(table(), model=model).with_columns(pl.col(NUMBERS) * factor)
    assert_frame_equal(smoothed(scaled, model=model), expected, **SAME)


def test_the_area_s_unit_does_not_touch_the_trees():
    found = smoothed(table().with_columns(pl.col("area") * 4047), model="outbreak")
    expected = smoothed(table(), model="outbreak")
    assert_frame_equal(
        *(rows.filter(pl.col("variable") != "area") for rows in (found, expected)), **SAME
    )


@MODELS
@settings(max_examples=2)
@given(seed=st.integers(0, 99))
def test_row_order_changes_nothing(model, seed):
    shuffled = table().sample(fraction=1, shuffle=True, seed=seed)
    assert_frame_equal(
        smoothed(shuffled, model=model), smoothed(table(), model=model), check_exact=True
    )


@MODELS
@settings(max_examples=2)
@given(seed=st.integers(2, 99))
def test_a_group_alone_equals_the_same_group_in_a_batch(model, seed):
    groups = [table(0), table(seed), table(1).filter(pl.col("year") != 2010)]
    batch = pl.concat(rows.with_columns(region=k) for k, rows in enumerate(groups))
    together = smoothed(batch, model=model, by="region")
    for k in (1, 2):
        assert_frame_equal(
            together.filter(region=str(k)).drop("region"), smoothed(groups[k], model=model), **SAME
        )


@MODELS
@settings(max_examples=2)
@given(last=st.integers(2009, 2012))
def test_a_later_panel_leaves_filtered_values_as_they_were(model, last):
    whole = estimate(table(), model=model, estimator="filtered").estimates
    early = estimate(table().filter(pl.col("year") <= last), model=model, estimator="filtered")
    assert_frame_equal(whole.filter(pl.col("year") <= last), early.estimates, **SAME)


def test_it_beats_the_moving_average_with_intervals_that_hold():
    state = forest(RISE, 800, 10)
    many = pl.concat(state.plot_table(k).with_columns(sample=k) for k in range(24))
    rows = estimate(many, model="outbreak", by="sample", area=ACRES).estimates
    scores = (
        rows.join(state.truth(), on=["variable", "year"])
        .group_by("estimator")
        .agg(
            error=((pl.col("estimate") / pl.col("truth") - 1) ** 2).mean().sqrt(),
            covered=pl.col("truth").is_between("lower", "upper").mean(),
        )
        .rows_by_key("estimator", named=True, unique=True)
    )
    assert scores["smoothed"]["error"] < 0.7 * min(scores["ti"]["error"], scores["panel"]["error"])
    assert 0.88 < scores["smoothed"]["covered"] < 0.99  # 95%, give or take 24 samples' noise
    assert rows["lower"].min() >= 0


def test_remeasured_plots_tell_more_about_change_and_less_about_level():
    again = plots(years=9)
    fresh = again.with_columns(plot=pl.int_range(pl.len()))
    linked, unlinked = estimate(again), estimate(fresh)
    assert linked.changes["se"][0] < 0.6 * unlinked.changes["se"][0]
    assert linked.estimates["se"][-5] > 1.2 * unlinked.estimates["se"][-5]


def test_forecast_intervals_widen_and_changes_come_from_joint_draws():
    result = estimate(plots(growth=-0.1), estimator="smoothed", forecast=4, change="2012:2017")
    rows = result.estimates.filter(pl.col("year") >= 2015)
    assert (np.diff(rows["upper"] / rows["lower"]) > 0).all()
    first, _, asked = result.changes.to_dicts()
    assert first["percent_lower"] < 100 * (0.9**5 - 1) < first["percent_upper"]
    assert first["chance_of_decline"] > 0.99
    assert (asked["from_year"], asked["to_year"]) == (2012, 2017)
    assert result.trends["estimate"][0] == approx(first["estimate"] / 5, rel=0.1)
    with pytest.raises(InputError, match="`change` 2012:2030"):
        estimate(plots(), change="2012:2030")


def test_flows_account_for_the_change_in_damaged_trees():
    result = estimate(table(), model="outbreak", change="2011:2012")
    flow = dict(result.flows.filter(year=2012).select("variable", "estimate").rows())
    change = result.changes.filter(variable="damaged", from_year=2011)["estimate"][0]
    # Medians do not add exactly.
    assert flow["attacked"] - flow["killed"] - flow["recovered"] == approx(
        change, abs=0.1 * flow["attacked"]
    )
    before = result.estimates.filter(estimator="smoothed", variable="healthy", year=2011)[
        "estimate"
    ][0]
    rate = result.rates.filter(variable="attacked", year=2012)["estimate"][0]
    assert rate * before == approx(flow["attacked"], rel=0.03)


def test_a_skipped_year_and_a_half_panel_are_ordinary():
    full = plots(cycle=6, size=60)
    gappy = full.filter(
        pl.col("year") != 2012, (pl.col("year") != 2015) | (pl.col("plot") % 2 == 0)
    )
    result = estimate(gappy, estimator="smoothed,filtered")
    assert result.estimates["year"].to_list() == [*range(2010, 2016)] * 2
    errors = result.residuals["pooled_se"]
    assert errors[-1] / errors[-2] == approx(2**0.5, rel=0.1)


def test_a_panel_without_damage_codes_measures_the_sum():
    early = pl.col("year") < 2010
    gappy = table().with_columns(
        pl.when(early).then(pl.col("healthy") + pl.col("damaged")).alias("healthy+damaged"),
        pl.when(~early).then(pl.col("healthy", "damaged")).name.keep(),
    )
    result = estimate(gappy, model="outbreak")
    assert result.estimates.filter(estimator="panel", variable="healthy")["year"].min() == 2010
    assert result.estimates.filter(estimator="smoothed", variable="healthy")["year"].min() == 2008
    low = gappy.with_columns(pl.col("healthy+damaged") / 2)
    assert (
        smoothed(low, model="outbreak")["estimate"][0]
        < 0.9 * smoothed(gappy, model="outbreak")["estimate"][0]
    )


def test_an_outbreak_can_start_from_nothing():
    hit = pl.col("healthy") * (pl.col("year") >= 2012) * 2 / 3
    sudden = (
        forest((0.03,) * 6).plot_table(1).with_columns(damaged=hit, healthy=pl.col("healthy") - hit)
    )
    rows = smoothed(sudden, model="outbreak").pivot("variable", index="year", values="estimate")
    share = rows["damaged"] / (rows["damaged"] + rows["healthy"])
    assert share[3] < 1 / 40  # less than one attacked plot among the 40 or so with trees
    assert share[4] == approx(2 / 3, abs=0.12)


def test_panels_without_variance_give_no_false_certainty():
    result = estimate(
        plots().with_columns(
            one=1.0,
            none=0.0,
            rare=pl.col("stock") * (pl.col("year") == 2011) * (pl.col("plot") == 31),
        )
    )
    rows = result.estimates.filter(estimator="smoothed")
    assert rows.filter(pl.col("variable").is_in(["one", "rare"]))["se"].min() > 0
    assert rows.filter(variable="none")["upper"].null_count() == 6
    text = " ".join(result.run.warnings)
    assert "not certainty" in text
    assert "too thin to say much more than the prior does about rare" in text


def test_a_variable_that_can_be_negative():
    rows = smoothed(plots().with_columns(pl.col("stock") - 12))
    assert rows["lower"][0] < 10 - 12 < rows["upper"][0]


def test_a_surprising_panel_is_named():
    values = pl.DataFrame({"year": range(2000, 2014), "estimate": 100.0, "se": 5.0})
    values[6, "estimate"] = 128.0
    result = estimate(values)
    assert result.residuals.sort("residual")["year"][-1] == 2006
    assert any("surprise" in text and "2006" in text for text in result.run.warnings)
    assert result.diagnostics["precision_gain"][0] > 1.5


def test_rhode_island_s_spongy_moth(data):
    rows = smoothed(data / "fia/ri", model="outbreak").pivot(
        "variable", index="year", values="estimate"
    )
    share = dict(
        zip(rows["year"], rows["damaged"] / (rows["damaged"] + rows["healthy"]), strict=True)
    )
    assert share[2015] < 0.08
    assert share[2016] > 0.4


def test_colorado_keeps_its_peak_with_narrower_intervals(data):
    rows = estimate(data / "fia/published/colorado_lodgepole_mortality.csv").estimates
    panel, model = (rows.filter(estimator=name) for name in ("panel", "smoothed"))
    peak = model.sort("estimate").row(-1, named=True)
    assert peak["year"] in (2009, 2010)
    assert peak["estimate"] > 5 * model["estimate"][0]
    assert (model["upper"] - model["lower"]).mean() < 0.8 * (panel["upper"] - panel["lower"]).mean()
