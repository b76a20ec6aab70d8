"""Stems, plots, short years and unread columns of repeated diameters. Nothing is fitted."""

import polars as pl
import pytest
from pytest import approx

from silvacast import InputError
from silvacast.core.record import Log
from silvacast.growth.options import FitOptions
from silvacast.growth.sources.visits import read_visits

TWO_TREES = pl.DataFrame(
    {"tree": [1, 1, 1, 2, 2, 2], "year": [2004, 2009, 2014] * 2, "dbh": [15, 16, 17, 30, 32, 34]}
)
MILLIMETRES = [150, 160, 170, 300, 320, 340]


def read(table, units="cm", **options):
    return read_visits(table, FitOptions(units=units, **options), log := Log()), log


def visits(table, **options):
    return read(table, **options)[0].groups[""]


def unread(table, **options):
    return [text for text in read(table, **options)[1].warnings if "is not read" in text]


@pytest.mark.parametrize(("tree", "stem"), [("treeID", "stemID"), ("tag", "stem no")])
def test_stems_numbered_within_trees_are_keyed_by_both(tree, stem):
    forked = TWO_TREES.with_columns(stem="tree", tree=7)
    single = forked[:3].with_columns(pl.col("dbh") + 40, tree=8)
    found = visits(pl.concat([forked, single]).rename({"tree": tree, "stem": stem}))
    assert found.trees == ("8", "7/1", "7/2")
    assert found.dbh.tolist() == [550, 560, 570, *MILLIMETRES]


def test_stem_numbers_that_are_unique_in_the_file_are_the_key():
    table = TWO_TREES.with_columns(stemID=pl.col("tree") + 900, tree=7)
    assert visits(table).trees == ("901", "902")


def wide(*headers):
    rows = [(1, 15, 16, 17), (2, 30, 32, 34)]
    return pl.DataFrame(rows, ["tree", *headers], orient="row")


@pytest.mark.parametrize(
    ("headers", "years"),
    [
        (("D04", "D09", "D14"), [2004, 2009, 2014]),
        (("dbh_94", "dbh_99", "dbh_04"), [1994, 1999, 2004]),
        (("DBH '17", "DBH '18", "DBH '19"), [2017, 2018, 2019]),
    ],
)
def test_two_digit_years_in_headers(headers, years):
    found, log = read(wide(*headers))
    assert found.groups[""].time.tolist() == years * 2
    assert found.groups[""].dbh.tolist() == MILLIMETRES
    assert any("are taken as the years" in text for text in log.notes)


@pytest.mark.parametrize("headers", [("D01", "D02", "D03"), ("D1", "D2", "D3")])
def test_numbered_visits_are_not_taken_for_years(headers):
    with pytest.raises(InputError, match="are visits without years"):
        read(wide(*headers))


def test_forestplots_headers_and_flags():
    table = pl.DataFrame(
        {
            "TreeID": [5, 5, 5, 6, 6, 6],
            "Census.Date": [1998.5, 2003.25, 2010.75] * 2,
            "D1": [212, 220, 231, 405, 411, 0],
            "POM": 1300,
            "F1": ["a", "b", "d", "a", "c", "0"],  # any letter is a live tree's state
        }
    )
    found = visits(table, units="mm")
    assert found.dbh.tolist() == [212, 220, 231, 405, 411]
    assert found.died.tolist() == approx([float("nan"), 2010.75], nan_ok=True)


@pytest.mark.parametrize(
    ("header", "sizes"), [("plot_size", [0.04, 0.06]), ("plot area (m2)", [400, 600])]
)
def test_each_plot_s_area_counts_once(header, sizes):
    table = TWO_TREES.with_columns(pl.Series(header, [sizes[0]] * 3 + [sizes[1]] * 3), plot="tree")
    assert read(table)[0].plots[""] == approx((2, 0.04 + 0.06))


def test_a_species_has_all_the_plots_and_a_plot_only_itself():
    table = TWO_TREES.with_columns(plot="tree", species=pl.format("sp{}", "tree"), plot_size=0.25)
    assert read(table, by="species")[0].plots == {"sp1": (2, 0.5), "sp2": (2, 0.5)}
    assert read(table, by="plot")[0].plots == {"1": (1, 0.25), "2": (1, 0.25)}


def test_an_area_without_its_unit_is_not_used_and_stops_no_fit():
    found, log = read(TWO_TREES.with_columns(plot="tree", plot_area=400))
    assert found.plots[""] == (2, None)
    assert any("'plot_area (m2)'" in text for text in log.warnings)


@pytest.mark.parametrize(
    ("header", "values", "role"),
    [
        ("fate", ["s", "s", "s", "s", "s", "m"], "status"),
        ("comment", [None] * 5 + ["found dead"], "status"),
        ("dbh height", [1.3, 1.3, 1.3, 1.3, 2.0, 2.0], "pom"),
        ("dbh2", [None, None, None, 11, 12, 13], "dbh"),
    ],
)
def test_a_column_that_may_matter_is_named_until_it_is_ignored(header, values, role):
    table = TWO_TREES.with_columns(pl.Series(header, values))
    (said,) = unread(table)
    assert f"`column='{role}={header}'`" in said
    assert unread(table, column=f"ignore={header}") == []


def test_harmless_columns_raise_no_warning():
    table = TWO_TREES.with_columns(
        pl.Series("crown condition", [1, 1, 2, 3, 3, 2]),
        pl.Series("comment", ["dead branch", None, "liana", None, None, None]),
        pl.lit(1.3).alias("dbh height"),
        x=pl.col("tree") * 3.5,
    )
    assert unread(table) == []
