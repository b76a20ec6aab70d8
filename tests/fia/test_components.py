"""Official components, worked by hand. Every tree of `fiadb` is given the same fate."""

import shutil

import polars as pl
import pytest
from pytest import approx
from simulated_inputs import fiadb, save

from silvacast import InputError
from silvacast.annual import estimate

TREES = 600 * 6 + 400 * 9  # a stratum's mean plot has one tree of 6 an acre, times its factor
START, MIDDLE, END, YEARS = 7, 10, 12, 5  # cubic feet a tree, and REMPER
ALL = "gross-growth,mortality,harvest,removals,net-growth,net-change"


def remeasured(fate):
    tables = fiadb()
    tables["PLOT"] = tables["PLOT"].with_columns(REMPER=YEARS)
    tables["POP_EVAL_TYP"] = pl.DataFrame({"EVAL_CN": "1", "EVAL_TYP": ["EXPGROW", "EXPMORT"]})
    trees = tables["TREE"].select(TRE_CN="CN")
    tables["TREE_GRM_BEGIN"] = trees.with_columns(DIA=8, VOLCFNET=START)
    tables["TREE_GRM_MIDPT"] = trees.with_columns(DIA=9, VOLCFNET=MIDDLE)
    tables["TREE_GRM_COMPONENT"] = trees.with_columns(
        SUBP_COMPONENT_AL_FOREST=pl.lit(fate),
        SUBP_SUBPTYP_GRM_AL_FOREST=1,
        SUBP_TPAGROW_UNADJ_AL_FOREST=6,
        SUBP_TPAMORT_UNADJ_AL_FOREST=6 / YEARS * fate.startswith("MORT"),
        SUBP_TPAREMV_UNADJ_AL_FOREST=6 / YEARS * fate.startswith(("CUT", "DIV")),
    )
    return tables


@pytest.mark.parametrize(
    ("fate", "grown", "died", "cut", "diverted"),
    [
        ("SURVIVOR", END - START, 0, 0, 0),
        ("INGROWTH", END, 0, 0, 0),
        ("REVERSION1", END, 0, 0, 0),
        ("MORTALITY1", MIDDLE - START, MIDDLE, 0, 0),
        ("MORTALITY2", MIDDLE, MIDDLE, 0, 0),
        ("CUT1", MIDDLE - START, 0, MIDDLE, 0),
        ("CUT2", MIDDLE, 0, MIDDLE, 0),
        ("DIVERSION1", MIDDLE - START, 0, 0, MIDDLE),
    ],
)
def test_each_fate(tmp_path, fate, grown, died, cut, diverted):
    folder = save(remeasured(fate), tmp_path)
    found = estimate(folder, estimator="ti", measure="volume", component=ALL).estimates
    a_tree = [grown, died, cut, cut + diverted, grown - died, grown - died - cut - diverted]
    assert found["variable"].to_list() == [f"volume {name}" for name in ALL.split(",")]
    assert found["estimate"].to_list() == approx([TREES * each / YEARS for each in a_tree])


def test_a_dead_tree_is_filtered_by_its_size_at_the_midpoint_and_grouped_by_cause(tmp_path):
    tables = remeasured("MORTALITY1")
    tables["TREE"] = tables["TREE"].with_columns(DIA=None, STATUSCD=2, AGENTCD=30)
    options = {"component": "mortality", "where": "DIA = 9", "by": "AGENTCD"}
    found = estimate(save(tables, tmp_path), estimator="ti", **options).estimates
    assert found.select("AGENTCD", "estimate").rows() == [("30", approx(TREES / YEARS))]


def test_a_panel_in_which_a_column_was_not_recorded_is_left_out(tmp_path):
    tables = remeasured("MORTALITY1")
    recorded = pl.when(pl.col("PLT_CN").str.starts_with("442012")).then(30)
    tables["COND"] = tables["COND"].with_columns(STDAGE=recorded)
    options = {"estimator": "panel", "component": "mortality", "where": "STDAGE > 5"}
    found = estimate(save(tables, tmp_path), **options).estimates
    assert found.select("year", "estimate").rows() == [(2012, approx(TREES / YEARS))]


def test_growth_of_a_size_class_is_warned_of(tmp_path):
    folder = save(remeasured("SURVIVOR"), tmp_path)
    result = estimate(folder, estimator="ti", component="net-change", measure="volume", min_dbh=9)
    assert any("later size" in text for text in result.run.warnings)


def test_an_acre_is_of_the_land_that_was_forest_at_both_visits(tmp_path):
    tables = remeasured("MORTALITY1")
    forest = tables["COND"].filter(COND_STATUS_CD=1)
    half = forest.select("PLT_CN", "CONDID", PREV_PLT_CN="PLT_CN", PREVCOND=1, SUBPTYP=1)
    tables["SUBP_COND_CHNG_MTRX"] = half.join(
        pl.DataFrame({"SUBP": [1, 2], "SUBPTYP_PROP_CHNG": 1}), how="cross"
    )
    found = estimate(save(tables, tmp_path), estimator="ti", component="mortality", per_acre=True)
    acres = (600 + 400 * 1.5) * 2 / 3 / 2
    assert found.estimates["estimate"].item() == approx(TREES / YEARS / acres)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs TREE_GRM_COMPONENT and TREE_GRM_MIDPT"),
        ({"measure": "area"}, "needs a measure of trees"),
        ({"model": "outbreak"}, "`model` does not apply"),
    ],
)
def test_what_cannot_be_done_is_named(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        estimate(save(fiadb(), tmp_path), component="mortality", **options)


def warnings_of(tables, folder, **options):
    options = {"measure": "volume", "component": "mortality", "estimator": "ti"} | options
    return " ".join(estimate(save(tables, folder), **options).run.warnings)


@pytest.mark.parametrize("table", ["TREE_GRM_COMPONENT", "TREE_GRM_MIDPT", "TREE", "COND"])
def test_a_table_that_was_cut_short_cannot_pass(table, tmp_path):
    tables = remeasured("MORTALITY1")
    assert "cut short" not in warnings_of(tables, tmp_path)
    tables[table] = tables[table].head(-1)
    assert f"ZZ_{table}.csv seems to be cut short" in warnings_of(tables, tmp_path)


def test_trees_without_a_volume_are_named_in_a_component_too(tmp_path):
    tables = remeasured("MORTALITY1")
    blank = pl.when(pl.int_range(pl.len()) > 0).then("VOLCFNET")
    tables |= {name: tables[name].with_columns(blank) for name in ("TREE", "TREE_GRM_MIDPT")}
    assert "1 tree of 5 inches or more have no VOLCFNET" in warnings_of(tables, tmp_path)


def test_years_without_growth_accounts_have_no_figure_an_acre(data, tmp_path):
    """The later years' figures are those of the whole files."""
    shutil.copytree(data / "fia/ri", tmp_path, dirs_exist_ok=True)
    read = {
        t: pl.read_csv(tmp_path / f"RI_{t}.csv", infer_schema=False)
        for t in ("PLOT", "POP_EVAL", "SUBP_COND_CHNG_MTRX")
    }
    early = read["PLOT"].filter(INVYR="2009").select(PLT_CN="CN")
    changed = {"SUBP_COND_CHNG_MTRX": read["SUBP_COND_CHNG_MTRX"].join(early, "PLT_CN", "anti")}
    save(
        changed | {"POP_EVAL": read["POP_EVAL"].with_columns(GROWTH_ACCT=pl.lit("N"))},
        tmp_path,
        "RI",
    )
    options = {"component": "net-growth", "per_acre": True, "estimator": "ti"}
    whole, cut = (estimate(folder, **options) for folder in (data / "fia/ri", tmp_path))
    later = whole.estimates.filter(pl.col("year") > 2014)["estimate"]
    assert cut.estimates["estimate"].to_list() == approx(later.to_list())
    assert "lacks the panels of 2009" in " ".join(cut.run.notes)
    assert "became or ceased to be" in cut.reading.filter(name="counted")["read_as"].item()
