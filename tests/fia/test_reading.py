"""Expected values are worked by hand from the tables of `simulated_inputs.fiadb`."""

import shutil
import sqlite3

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx
from simulated_inputs import fiadb, save

from silvacast import InputError
from silvacast.annual import estimate
from silvacast.fia.codes.names import county_names

TREES = 600 * 6 + 400 * 9  # a stratum's mean plot has one tree of 6 an acre, times its factor
ACRES = (600 + 400 * 1.5) * 2 / 3


def ti(folder, **options):
    return estimate(folder, estimator="ti", **options).estimates


def test_total_and_variance(tmp_path):
    row = ti(save(fiadb(), tmp_path)).row(0, named=True)
    first, second, n = 36 * 0.8, 81 * 0.8, 12  # the sample variance of 0 1 2 0 1 2 is 0.8
    variance = (0.6 * first + 0.4 * second) / n + (0.4 * first + 0.6 * second) / n**2
    assert (row["estimate"], row["se"]) == approx((TREES, 1000 * variance**0.5))


def test_every_measure(tmp_path):
    measures = {"basal-area": 0.545415, "volume": 12, "biomass": 0.25, "carbon": 0.125}
    found = ti(save(fiadb(), tmp_path), measure=[*measures, "area"])["estimate"].to_list()
    assert found == approx([*(TREES * each for each in measures.values()), ACRES], rel=1e-5)


def test_per_acre_has_its_own_variance_and_divides_by_the_area(tmp_path):
    trees, area = ti(save(fiadb(), tmp_path), measure=["trees", "area"], per_acre=True).to_dicts()
    assert (trees["estimate"], area["estimate"]) == approx((TREES / ACRES, ACRES))
    first, second = 7.2, 7.2 * 1.5**2  # y - 9x is 0, -3, 3 in stratum 1
    variance = (0.6 * first + 0.4 * second) / 12 + (0.4 * first + 0.6 * second) / 144
    assert trees["se"] == approx(1000 * variance**0.5 / ACRES)


@pytest.mark.parametrize(("dbh", "breakpoint", "factor"), [(3.0, None, 2), (30.0, 24, 3)])
def test_small_and_large_trees_take_their_own_plot_factor(tmp_path, dbh, breakpoint, factor):
    tables = fiadb()
    tables["TREE"] = tables["TREE"].with_columns(DIA=dbh)
    tables["PLOT"] = tables["PLOT"].with_columns(MACRO_BREAKPOINT_DIA=breakpoint)
    assert ti(save(tables, tmp_path))["estimate"][0] == approx(1000 * 6 * factor)


def test_where_and_by(tmp_path):
    folder = save(fiadb(), tmp_path)
    groups = ti(folder, by="owngrpcd", per_acre=True, measure=["trees", "area"])
    assert groups.columns[0] == "owngrpcd"
    assert groups["estimate"].to_list() == approx([9, 400, 9, 400])
    assert_frame_equal(
        ti(folder, where="OWNGRPCD = 40 AND dia > 5", per_acre=True), groups[2:3, 1:]
    )
    assert ti(folder, where="OWNGRPCD = 40 OR dia > 50", per_acre=True)["estimate"][0] == approx(
        4.5
    )


def test_a_rare_species_counts_every_plot_as_a_zero(tmp_path):
    tables = fiadb(per_stratum=50, years=(2011,))
    tables["TREE"][0, "SPCD"] = 541
    row = ti(save(tables, tmp_path), species="white ash").row(0, named=True)
    variance = (0.6 / 100 + 0.4 / 100**2) * 36 / 50
    assert (row["estimate"], row["se"]) == approx((600 * 6 / 50, 1000 * variance**0.5))


def test_zip_sqlite_and_resaved_files_agree_with_the_folder(tmp_path):
    tables = fiadb()
    expected = ti(save(tables, tmp_path / "csv"))
    archive = shutil.make_archive(tmp_path / "all", "zip", tmp_path, "csv")
    (tmp_path / "excel").mkdir()
    with sqlite3.connect(tmp_path / "fia.db") as database:
        for name, table in tables.items():
            database.execute(f"CREATE TABLE {name.lower()} ({', '.join(table.columns).lower()})")
            as_text = table.cast(pl.String).rows()
            database.executemany(
                f"INSERT INTO {name} VALUES ({', '.join('?' * table.width)})", as_text
            )
            text = table.write_csv(separator=";", decimal_comma=True, line_terminator="\r\n")
            (tmp_path / "excel" / f"{name.lower()}.csv").write_text(text, "utf-16", newline="")
    database.close()
    for source in (archive, tmp_path / "fia.db", tmp_path / "excel"):
        assert_frame_equal(ti(source), expected)


def test_stratum_descriptions_and_a_column_that_starts_empty_change_nothing(tmp_path):
    tables = fiadb(per_stratum=60)
    expected = ti(save(tables, tmp_path))
    tables["POP_STRATUM"] = tables["POP_STRATUM"].with_columns(STRATUM_DESCR=pl.lit("Eau, 0-5"))
    late = pl.when(pl.int_range(pl.len()) > 5000).then(0.5)
    tables["TREE"] = tables["TREE"].with_columns(CULL=late)
    assert_frame_equal(ti(save(tables, tmp_path), where="CULL IS NULL OR CULL < 1"), expected)


def test_dead_trees_without_a_diameter_use_the_earlier_one(tmp_path):
    tables = fiadb()
    trees = tables["TREE"].with_columns(PREV_TRE_CN=pl.lit(None, pl.String))
    dead = trees.tail(6).with_columns(
        CN=pl.col("CN") + "9", PREV_TRE_CN="CN", STATUSCD=2, STANDING_DEAD_CD=1, DIA=None
    )
    tables["TREE"] = pl.concat([trees, dead], how="vertical_relaxed")
    folder = save(tables, tmp_path)  # and there are no growth-and-mortality tables
    assert ti(folder, status="dead", by="size").select("size", "estimate").rows() == [
        ("10", approx(TREES / 2))
    ]


def test_two_states_give_one_series_over_the_years_they_share(tmp_path):
    save(fiadb(44, (2011, 2012)), tmp_path, "AA")
    result = estimate(save(fiadb(9, (2011, 2012, 2013)), tmp_path, "BB"), estimator="panel")
    assert result.estimates.select("year", "estimate").rows() == [
        (2011, 2 * TREES),
        (2012, 2 * TREES),
    ]
    assert any("2013" in note for note in result.run.notes)


def changed(name, change):
    tables = fiadb()
    tables[name] = change(tables[name])
    return {name: table for name, table in tables.items() if table is not None}


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        (changed("TREE", lambda _: None), {}, "no TREE table"),
        (changed("TREE", lambda t: t.drop("DIA")), {}, "ZZ_TREE.csv has no column DIA"),
        (changed("TREE", lambda t: t.with_columns(DIA=pl.lit("big"))), {}, "row 2, column 'DIA'"),
        (changed("TREE", lambda t: t.with_columns(PLT_CN=pl.lit("4.4E+17"))), {}, "lost digits"),
        (changed("TREE", lambda t: pl.concat([t, t[:1].with_columns(DIA=9.0)])), {}, "count twice"),
        (changed("TREE", lambda t: t.clear()), {}, "no records for the forest plots"),
        (changed("PLOT", lambda t: t[1:]), {}, "lacks 1 plot"),
        (fiadb(), {"species": "lodgpole pine"}, "Did you mean 'lodgepole pine'"),
        (fiadb(), {"species": 108}, "No tree or acre matches"),
        (fiadb(), {"where": "OWNGRPCD = 1"}, "matches no forest"),
        (fiadb(), {"where": "DIAM > 1"}, "Did you mean 'DIA'"),
        (fiadb(), {"model": "outbreak"}, "damage was never assessed"),
        (fiadb(), {"area": 5}, "is for plot tables"),
    ],
)
def test_bad_input_names_the_cause(tmp_path, tables, options, message):
    with pytest.raises(InputError, match=message):
        ti(save(tables, tmp_path), **options)


def test_blocks_of_a_large_file_may_end_within_a_quoted_cell(tmp_path, monkeypatch):
    tables = fiadb()
    expected = ti(save(tables, tmp_path))
    tables["TREE"] = tables["TREE"].with_columns(NOTES=pl.lit('forked,\n"leaning"\nand old'))
    monkeypatch.setattr("silvacast.fia.database.datamart_csv.BLOCK_BYTES", 70)
    assert_frame_equal(ti(save(tables, tmp_path)), expected)


def test_a_file_that_ends_within_a_row_is_refused(tmp_path):
    path = save(fiadb(), tmp_path) / "ZZ_TREE.csv"
    path.write_text(path.read_text()[:-12])
    with pytest.raises(InputError, match="ends in the middle of a row"):
        ti(tmp_path)


def test_trees_that_fall_short_of_their_plots_basal_area_are_warned_of(tmp_path):
    tables = fiadb()
    tables["COND"] = tables["COND"].with_columns(BALIVE=500)
    assert "of the basal area that" in " ".join(estimate(save(tables, tmp_path)).run.warnings)


def test_counties_have_the_census_bureau_s_present_names():
    names = county_names([36, 46]).of_code
    assert (names["46102"], names["36061"]) == ("Oglala Lakota County", "New York County")
