"""Which plots, land and trees make a series. Expected values are by hand, from `fiadb`."""

import shutil

import polars as pl
import pytest
from pytest import approx
from simulated_inputs import as_fiadb, fiadb, reshuffled, save

from silvacast import InputError
from silvacast.annual import estimate

TREES = 600 * 6 + 400 * 9  # a stratum's mean plot has one tree of 6 an acre, times its factor
LAND = 600 + 400 * 1.5  # two thirds of it are forest


def totals(tables, folder, estimator="ti", **options):
    result = estimate(save(tables, folder), estimator=estimator, **options)
    return dict(result.estimates.select("year", "estimate").rows()), result.run


def part(number, years, acres=1000):
    """An evaluation of state 44, with EVALID 100 × number, whose plots are its own."""
    tables = fiadb(number, years)
    tables["PLOT"] = tables["PLOT"].with_columns(STATECD=44)
    tables["POP_EVAL"] = tables["POP_EVAL"].with_columns(CN=number)
    tables["POP_EVAL_TYP"] = tables["POP_EVAL_TYP"].with_columns(EVAL_CN=number)
    tables["POP_ESTN_UNIT"] = tables["POP_ESTN_UNIT"].with_columns(AREA_USED=acres)
    return tables


def joined(*parts):
    return {name: pl.concat([each[name] for each in parts], how="diagonal") for name in parts[0]}


def test_parts_of_a_state_add_up_in_the_years_that_all_have(tmp_path):
    tables = joined(part(11, (2010, 2011, 2012)), part(12, (2011, 2012), acres=3000))
    assert totals(tables, tmp_path)[0] == approx({2012: 4 * TREES})
    assert totals(tables, tmp_path, "panel")[0] == approx({2011: 4 * TREES, 2012: 4 * TREES})


@pytest.mark.parametrize(
    ("years", "acres"), [((2012, 2013), 1000), ((2012, 2013), 3000), ((2013, 2014), 700)]
)
def test_parts_that_end_in_different_years_are_not_one_series(tmp_path, years, acres):
    tables = joined(part(11, (2011, 2012)), part(12, years, acres))
    with pytest.raises(InputError, match=r"one population.*evalid=1100"):
        totals(tables, tmp_path)
    assert totals(tables, tmp_path, evalid=1100)[0] == approx({2012: TREES})


def test_an_unknown_evalid_is_named(tmp_path):
    with pytest.raises(InputError, match="It has 4400"):
        totals(fiadb(), tmp_path, evalid="4401")
    assert "`evalid` 7 has no effect" in totals(fiadb(), tmp_path, evalid="4400,7")[1].warnings[0]


def test_a_periodic_inventory_with_a_few_other_plots_is_no_panel(tmp_path):
    periodic = part(11, (1985,))
    periodic["PLOT"] = periodic["PLOT"].with_columns(KINDCD=pl.Series([0, 0, 0, 4, 4, 1]))
    tables = joined(periodic, part(12, (2011, 2012)))
    assert list(totals(tables, tmp_path, "panel")[0]) == [2011, 2012]


@pytest.mark.parametrize(
    ("options", "acres"),
    [
        ({"where": "COND_STATUS_CD IN (1, 2)"}, LAND),
        ({"where": "COND_STATUS_CD <> 1"}, LAND / 3),
        ({"where": "COND_STATUS_CD IN (1, 2)", "land": "forest"}, LAND * 2 / 3),
        ({"land": "all"}, LAND),
        ({"land": "timberland"}, 600 * 2 / 3),
        ({"where": ["OWNGRPCD >= 20", "COUNTYCD <= 2"]}, 600 * 2 / 3),
    ],
)
def test_land(tmp_path, options, acres):
    tables = fiadb()
    reserved = (pl.col("OWNGRPCD") == 10).cast(int)
    tables["COND"] = tables["COND"].with_columns(RESERVCD=reserved, SITECLCD=3)
    assert totals(tables, tmp_path, measure="area", **options)[0] == approx({2012: acres})


@pytest.mark.parametrize(
    ("options", "times", "counted"),
    [
        ({"where": "STATUSCD IN (1, 2)"}, 3, "; and standing dead"),
        ({"status": "all"}, 3, "; and standing dead"),
        ({"where": "STATUSCD = 2"}, 2, "Counted: standing dead"),
        ({"where": "STATUSCD IN (1, 2)", "status": "live"}, 1, "Counted: live"),
    ],
)
def test_a_filter_on_status_can_count_the_dead(tmp_path, options, times, counted):
    tables = fiadb()
    dead = tables["TREE"].with_columns(
        CN=pl.col("CN") + "9", STATUSCD=2, STANDING_DEAD_CD=1, TPA_UNADJ=12.0
    )
    tables["TREE"] = pl.concat([tables["TREE"], dead])
    found, run = totals(tables, tmp_path, **options)
    assert found == approx({2012: times * TREES})
    assert any(counted in note for note in run.notes)


def test_harvested_trees_are_not_deaths(tmp_path):
    tables = fiadb()
    live = tables["TREE"].with_columns(DAMAGE_AGENT_CD1=0)
    gone = [
        live.with_columns(CN=pl.col("CN") + str(agent), STATUSCD=2, PREV_STATUS_CD=1, AGENTCD=agent)
        for agent in (10, 80)
    ]
    tables["TREE"] = pl.concat([live, *gone], how="diagonal")
    sums = estimate(save(tables, tmp_path), model="outbreak", estimator="ti").sums
    assert sums.filter(variable="dead_1+dead_2_5")["estimate"].item() == approx(TREES)


def test_saplings_that_a_filter_cannot_judge_are_warned_of(tmp_path):
    tables = fiadb()
    saplings = tables["TREE"].with_columns(CN=pl.col("CN") + "9", DIA=2.0, VOLCFNET=None)
    assessed = tables["TREE"].with_columns(DAMAGE_AGENT_CD1=0)
    tables["TREE"] = pl.concat([assessed, saplings], how="diagonal_relaxed")
    warnings = totals(tables, tmp_path, where="NOT insect_damage")[1].warnings
    assert any("about 50% of the trees" in text and "`min_dbh=5`" in text for text in warnings)
    warnings = totals(tables, tmp_path, where="NOT insect_damage", measure="volume")[1].warnings
    assert not any("`where`" in text for text in warnings)


@pytest.mark.parametrize(
    ("table", "column", "options"),
    [
        ("TREE", "HT", {"where": "HT > 20"}),
        ("TREE", "HT", {"where": "coalesce(HT, 0) > 20"}),
        ("COND", "STDAGE", {"where": "STDAGE > 20"}),
        ("COND", "STDAGE", {"by": "STDAGE"}),
        ("TREE", "VOLCFNET", {"measure": "volume"}),
    ],
)
def test_a_panel_in_which_a_column_was_not_recorded_is_no_zero(tmp_path, table, column, options):
    tables = fiadb(years=(2011, 2012, 2013))
    recorded = pl.when(~pl.col("PLT_CN").str.starts_with("442012")).then(30)
    tables[table] = tables[table].with_columns(recorded.alias(column))
    found, run = totals(tables, tmp_path, "panel", **options)
    each = TREES * (30 if column == "VOLCFNET" else 1)
    assert found == approx({2011: each, 2013: each})
    assert any(f"{column} is blank throughout 2012" in text for text in run.warnings)


def test_plots_measured_outside_the_years_asked_for_are_no_zeros(tmp_path):
    tables = as_fiadb(reshuffled().with_columns(volume=50.0))
    late = pl.col("CN") % 4 == 0
    tables["PLOT"] = tables["PLOT"].with_columns(MEASYEAR=pl.col("INVYR") + late)
    where = "MEASYEAR BETWEEN 2007 AND 2015"
    found, run = totals(tables, tmp_path, "panel", measure="volume", where=where)
    assert found == approx(dict.fromkeys(range(2007, 2016), 50 * 1000))
    assert any("cuts through the panels of 2006 and 2015" in text for text in run.warnings)


def test_rows_repeated_exactly_count_once(tmp_path):
    tables = {name: pl.concat([table, table[:2]]) for name, table in fiadb().items()}
    assert totals(tables, tmp_path)[0] == approx({2012: TREES})


def test_a_folder_may_hold_the_zip_of_a_state(tmp_path):
    shutil.make_archive(tmp_path / "fia/ZZ_CSV", "zip", save(fiadb(), tmp_path / "tables"))
    assert estimate(tmp_path / "fia", estimator="ti").estimates["estimate"][0] == approx(TREES)
    assert totals(fiadb(), tmp_path / "fia")[0] == approx({2012: TREES})  # unpacked beside it


def test_columns_of_plotgeom(tmp_path):
    tables = fiadb()
    tables["PLOTGEOM"] = tables["PLOT"].select("CN", ECOSUBCD=pl.format("221A{}", "COUNTYCD"))
    found = estimate(save(tables, tmp_path), estimator="ti", by="ECOSUBCD").estimates
    assert dict(found.select("ECOSUBCD", "estimate").rows()) == approx(
        {"221A1": 600 * 6, "221A2": 400 * 9}
    )


def test_one_table_alone_names_the_others(tmp_path):
    tables = fiadb()
    del tables["COND"], tables["POP_STRATUM"]
    with pytest.raises(InputError, match="Add COND and POP_STRATUM beside it"):
        estimate(save(tables, tmp_path) / "ZZ_TREE.csv")
