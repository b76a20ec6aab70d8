"""The refinements that Czaplewski and Thompson (2013) propose, in their order."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx
from simulated_inputs import fiadb, forest, save

from silvacast import InputError
from silvacast.annual import estimate, models
from silvacast.annual.simulation.forest import ACRES, write_fiadb

TABLE = forest().plot_table(1)
ONE_SET = ["c1=2:2:1", "c2=0.5:0.5:1", "c3=0.3:0.3:1", "c4=0:0:1"]
PAPER = {"method": "published", "grid": ONE_SET}
METHODS = pytest.mark.parametrize("method", [{}, PAPER])


def outbreak(source=TABLE, **options):
    return estimate(source, **{"model": "outbreak", "estimator": "smoothed"} | options)


def series(result, name, column="estimate", table="estimates"):
    return getattr(result, table).filter(variable=name)[column].to_numpy()


def test_a_wider_grid_reaches_the_true_background_mortality():
    values = dict(outbreak(method="published", grid="wide").parameters.rows())
    assert (
        0.004 <= values["c4"] <= 0.012
    )  # the simulation's is 0.007; the paper's grid ends at 0.0004
    with pytest.raises(InputError, match="parameter sets in a grid"):
        outbreak(method="published", grid="c1=0:9:0.000001")


@METHODS
def test_a_censored_value_has_no_say(method):
    spoiled = TABLE.with_columns(pl.col("damaged") * (pl.col("year") != 2011))
    assert (
        series(outbreak(spoiled, **method), "damaged")[3]
        < 0.8 * series(outbreak(**method), "damaged")[3]
    )
    one, other = (
        outbreak(each, censor="damaged:2011", **method).estimates for each in (spoiled, TABLE)
    )
    # The bootstrap draws other resamples from other plots; a median of 2,500 is good to 0.03 se.
    assert ((one["estimate"] - other["estimate"]).abs() <= 0.2 * bool(method) * one["se"]).all()
    with pytest.raises(InputError, match="no panel measured damaged in 2005"):
        outbreak(censor="damaged:2005")


@METHODS
def test_one_area_for_all_years(method):
    free, fixed = (series(outbreak(fixed_area=flag, **method), "area") for flag in (False, True))
    assert np.ptp(fixed) < 1e-6 * fixed[0] < np.ptp(free)


def test_rates_keep_to_an_expert_s_bounds_pace_and_figure(tmp_path):
    def killed(column, *changes):
        text = models()["outbreak-bounded"]
        for old, new in changes:
            text = text.replace(old, new, 1)
        (tmp_path / "mine.toml").write_text(text)
        return series(outbreak(model=tmp_path / "mine.toml"), "killed", column, "rates")

    high = [
        ("bounds = [0.2, 0.8]", "bounds = [0.6, 0.8]"),
        ("rate = 0.45", "rate = 0.7"),
        ("[0.27, 0.7]", "[0.61, 0.79]"),
    ]
    assert killed("lower").max() < 0.6 < killed("lower", *high).min()
    assert (
        np.ptp(killed("estimate", ("drift = [0.02, 0.1]", "drift = 0")))
        < 1e-9
        < np.ptp(killed("estimate"))
    )
    assert killed("estimate", ("expert = {}", "expert = { 2011 = [0.64, 0.66] }"))[2] == approx(
        0.65, abs=0.02
    )


def test_a_host_range_of_known_area_removes_the_zeros_variance(tmp_path):
    inside = TABLE.filter(pl.col("area") > 0).select("plot").unique()
    whole = outbreak(area=ACRES, estimator="panel")
    ranged = outbreak(area=ACRES / 10, estimator="panel", host_range=inside)
    assert series(ranged, "healthy", "se").mean() < 0.7 * series(whole, "healthy", "se").mean()
    write_fiadb(forest(), 1, tmp_path)
    from_fiadb = outbreak(tmp_path, area=ACRES / 10, estimator="panel", host_range=inside)
    assert series(from_fiadb, "healthy") == approx(series(ranged, "healthy"))
    assert series(from_fiadb, "healthy", "se") == approx(series(ranged, "healthy", "se"), rel=0.02)


def test_a_host_range_of_counties(tmp_path):
    result = estimate(
        save(fiadb(), tmp_path), estimator="ti", host_range=pl.DataFrame({"FIPS": ["44001"]})
    )
    assert result.estimates["estimate"][0] == approx(600 * 6)
    assert any("outside the host's range" in text for text in result.run.warnings)


@pytest.mark.parametrize(
    ("model", "tracks"), [("outbreak", "damaged"), ("trend", "damaged"), ("outbreak", "attacked")]
)
def test_an_auxiliary_series_narrows_the_latest_year_whatever_its_scale(model, tracks):
    survey = forest().survey(1, 0.05)
    plain, helped, scaled = (
        outbreak(model=model, **more)
        for more in (
            {},
            *(
                {"auxiliary": survey.with_columns(pl.col("acres") * k), "tracks": tracks}
                for k in (1, 1000)
            ),
        )
    )
    assert series(helped, "damaged", "se")[-1] < 0.97 * series(plain, "damaged", "se")[-1]
    assert series(scaled, "damaged") == approx(series(helped, "damaged"), rel=1e-5)


def test_a_useless_series_changes_little():
    noise = pl.DataFrame({"year": range(2008, 2014), "damaged": [5, 1, 9, 2, 8, 1]})
    plain, misled = outbreak(), outbreak(auxiliary=noise)
    assert (
        np.abs(series(misled, "damaged") - series(plain, "damaged"))
        < series(plain, "damaged", "se")
    ).all()


def test_two_size_classes_show_that_large_trees_are_attacked_more(tmp_path):
    write_fiadb(forest(), 1, tmp_path)
    result = outbreak(tmp_path, model="outbreak-sizes")
    large, small = (
        series(result, f"attacked_{size}", table="rates")[-1] for size in ("large", "small")
    )
    assert 1.5 < large / small < 3.5  # the simulation's hazards are 2.5 to 1
    assert series(result, "damaged") == approx(
        series(result, "damaged_small") + series(result, "damaged_large"), rel=0.05
    )


def test_newly_and_long_infested_trees_from_their_sum(tmp_path):
    write_fiadb(forest(), 1, tmp_path)
    result = outbreak(tmp_path, model="outbreak-stages")
    truth = forest().truth({"new": np.s_[:, 1:2]}).filter(variable="new")["truth"].to_numpy()
    assert (
        (series(result, "newly_infested", "lower") < truth)
        & (truth < series(result, "newly_infested", "upper"))
    )[2:].all()
    from_table = outbreak(model="outbreak-stages", area=ACRES)
    apart = np.abs(series(result, "damaged") - series(from_table, "damaged"))
    assert (apart < series(from_table, "damaged", "se")).all()
    assert any("newly_infested and long_infested" in text for text in result.run.warnings)


@METHODS
def test_later_panels_improve_earlier_years(method):
    smoothed, filtered = (outbreak(estimator=name, **method) for name in ("smoothed", "filtered"))
    assert series(smoothed, "healthy", "se")[0] < series(filtered, "healthy", "se")[0]
    assert series(smoothed, "healthy")[-1] == approx(series(filtered, "healthy")[-1])


def test_states_pool_into_a_region(tmp_path):
    states = [save(fiadb(code, per_stratum=code), tmp_path / str(code)) for code in (4, 9)]
    apart, region = (
        estimate(states, estimator="ti", pool=flag).estimates for flag in (False, True)
    )
    assert apart["source"].to_list() == ["4", "9"]
    assert region["estimate"].item() == approx(apart["estimate"].sum())
    assert region["se"].item() ** 2 == approx((apart["se"] ** 2).sum())


def test_a_fixed_reference_density_changes_the_resamples_not_the_fit():
    free, fixed = (outbreak(fixed_reference=flag, forecast=2, **PAPER) for flag in (False, True))
    assert_frame_equal(free.parameters, fixed.parameters)
    assert series(fixed, "damaged", "se")[-1] != approx(series(free, "damaged", "se")[-1], rel=0.02)
