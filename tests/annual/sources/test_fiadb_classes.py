"""Classes from FIADB's tree records. Expected values are by hand, or from the plot table."""

import polars as pl
from polars.testing import assert_frame_equal
from pytest import approx
from simulated_inputs import fiadb, forest, save

from silvacast.annual import estimate
from silvacast.annual.simulation.forest import ACRES, write_fiadb

ALL = 7200  # the trees of simulated_inputs.fiadb


def panel(tmp_path, remper=5.0, **columns):
    tables = fiadb()
    earlier = tables["TREE"].with_columns(CN=pl.col("CN") + "0", PLT_CN=pl.lit("1"))
    now = (
        tables["TREE"]
        .with_columns(PREV_TRE_CN=pl.col("CN") + "0", DAMAGE_AGENT_CD1=0)
        .with_columns(**columns)
    )
    tables["TREE"] = pl.concat([now, earlier], how="diagonal_relaxed")
    tables["PLOT"] = tables["PLOT"].with_columns(REMPER=remper, MEASYEAR="INVYR")
    result = estimate(save(tables, tmp_path), model="outbreak", estimator="panel")
    rows = pl.concat([result.estimates, result.sums]).filter(year=2012)
    return dict(rows.select("variable", "estimate").rows()), result.run


def test_fiadb_and_the_plot_table_of_one_sample_agree(tmp_path):
    write_fiadb(forest(), 1, tmp_path)
    options = {"model": "outbreak", "estimator": "panel,smoothed"}
    expected = estimate(forest().plot_table(1), area=ACRES, **options).estimates
    assert_frame_equal(estimate(tmp_path, **options).estimates, expected, rel_tol=1e-5)


def test_any_of_three_codes_marks_insect_damage(tmp_path):
    assert panel(tmp_path, DAMAGE_AGENT_CD1=22000, DAMAGE_AGENT_CD3=12000)[0]["damaged"] == approx(
        ALL
    )
    assert panel(tmp_path, DAMAGE_AGENT_CD1=22000)[0]["healthy"] == approx(ALL)


def test_a_panel_that_was_not_assessed_measures_the_sum(tmp_path):
    found, _ = panel(tmp_path, DAMAGE_AGENT_CD1=pl.when(pl.col("CN").str.contains("2011")).then(0))
    assert found["healthy+damaged"] == approx(ALL)
    assert "healthy" not in found


def test_a_few_unassessed_trees_are_shared_out(tmp_path):
    last = pl.int_range(pl.len()) == pl.len() - 1
    found, run = panel(
        tmp_path,
        DAMAGE_AGENT_CD1=pl.when(~last).then(11006),
        TPA_UNADJ=pl.when(last).then(1.0).otherwise(6.0),
    )
    assert (found["damaged"], found["healthy"]) == approx((ALL - 5 * 1.5 * 400 / 3, 0))
    assert any("divided as the rest" in note for note in run.notes)


def test_death_years(tmp_path):
    for year, name in ((2012, "dead_1"), (2008, "dead_2_5"), (2007, "dead_old")):
        assert panel(tmp_path, STATUSCD=2, STANDING_DEAD_CD=1, MORTYR=year)[0][name] == approx(ALL)


def test_undated_deaths_measure_one_sum_of_five_years(tmp_path):
    found, _ = panel(tmp_path, remper=8.0, STATUSCD=2, STANDING_DEAD_CD=1, PREV_STATUS_CD=1)
    assert (found["dead_1+dead_2_5"], found["dead_old"]) == approx((ALL * 5 / 8, ALL * 3 / 8))


def test_fallen_trees_are_deaths_with_their_earlier_values_and_cut_ones_are_not(tmp_path):
    gone = {"PREV_STATUS_CD": 1, "STANDING_DEAD_CD": 0, "DIA": None, "TPA_UNADJ": None}
    found, _ = panel(tmp_path, STATUSCD=2, **gone)
    assert (found["dead_1+dead_2_5"], found["dead_old"]) == approx((ALL, 0))
    later = pl.col("CN").str.contains("2012")
    assert panel(tmp_path, STATUSCD=1 + 2 * later)[0]["dead_1"] == 0
    _, run = panel(
        tmp_path,
        STATUSCD=1 + later,
        PREV_STATUS_CD=1,
        PREV_TRE_CN=None,
        TPA_UNADJ=pl.when(~later).then(6.0),
    )
    assert len(run.left_out[0][2]) == 6
