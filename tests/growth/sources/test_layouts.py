import math

import polars as pl
import pytest
from pytest import approx

from silvacast import InputError
from silvacast.core.record import Log
from silvacast.growth.options import FitOptions
from silvacast.growth.sources.visits import read_visits

LONG = pl.DataFrame(
    {
        "tree": [1, 1, 1, 2, 2, 2],
        "year": [2010, 2012, 2015] * 2,
        "dbh": [10.0, 10.5, 11, 20, 21, 22],
    }
)


def read(source, units="cm", **reading):
    log = Log()
    return read_visits(source, FitOptions(units=units, **reading), log)[0][""], log


@pytest.mark.parametrize(
    "form", ["{}", "DBH_{}", "dbh {} (cm)", "X{}", "Fall {}", "{}-06-30", "30/06/{}"]
)
def test_wide_layouts_with_years_running_backwards(form):
    wide = (
        LONG.sort("year", descending=True)
        .pivot("year", index="tree")
        .rename(lambda h: form.format(h) if h.isdigit() else h)
    )
    visits, _ = read(wide)
    assert visits.dbh.tolist() == (LONG["dbh"] * 10).to_list()
    assert visits.time.astype(int).tolist() == LONG["year"].to_list()


def test_circumference_and_inches():
    girths = LONG.select("tree", "year", girth=pl.col("dbh") * math.pi / 2.54)
    assert read(girths, "in")[0].dbh == approx(LONG["dbh"] * 10)


def test_deaths_by_status_or_in_the_cell():
    by_status = LONG.with_columns(status=pl.Series(["A", "A", "A", "A", "D", "D"]))
    in_cell = LONG.with_columns(dbh=pl.Series(["10", "10.5", "11", "20", "DEAD - 21", "DEAD"]))
    for table in (by_status, in_cell):
        visits, _ = read(table)
        assert (visits.starts.tolist(), visits.died[1]) == ([0, 3, 4], 2012)


@pytest.mark.parametrize("code", [-999, 9999, 0, None])
def test_a_missing_value_is_skipped_and_counted(code):
    many = pl.concat(LONG.with_columns(pl.col("tree") + 2 * k) for k in range(1400))
    many[4000, "dbh"] = code
    visits, log = read(many)
    assert (len(visits.dbh), visits.dbh.max()) == (8399, 220)
    assert log.left_out[0][2] == (4002,)


def test_a_likely_wrong_unit_is_named():
    assert "likely in mm" in " ".join(read(LONG.with_columns(pl.col("dbh") * 10))[1].warnings)


def test_duplicate_visits():
    visits, log = read(pl.concat([LONG, LONG[:1].with_columns(dbh=12.0)]))
    assert (len(visits.dbh), log.left_out[0][2]) == (5, (2, 8))
    with pytest.raises(InputError, match=r"duplicate visits.*column='tree="):
        read(LONG.with_columns(tree=1))
    assert read(LONG.with_columns(plot="tree", tree=1))[0].trees == ("1/1", "2/1")


@pytest.mark.parametrize(
    ("table", "units", "message"),
    [
        (LONG, None, "Give `units="),
        (LONG.filter(pl.col("year") == pl.col("year").min()), "cm", "too few visits"),
        (LONG.with_columns(diameter="dbh"), "cm", "could each be the dbh"),
        (LONG.drop("year"), "cm", "no year column"),
        (LONG.select("tree", "dbh", date=pl.format("03/04/{}", "year")), "cm", "`date_order="),
    ],
)
def test_bad_input_names_the_cure(table, units, message):
    with pytest.raises(InputError, match=message):
        read(table, units)


@pytest.mark.parametrize(
    ("name", "trees"),
    [
        ("tempest_wide.csv", 533),
        ("tempest_long.csv", 505),
        ("macleish.xlsx", 170),
        ("paracou.csv", 2302),
        ("rainier.csv", 9155),
        ("bci_garcinia.csv", 50),
    ],
)
def test_the_real_files_are_read_as_they_are(data, name, trees):
    """The counts are the files' own: every tree is either used or listed."""
    groups, excluded, *_ = read_visits(data / "growth" / name, FitOptions(units="cm"), log := Log())
    assert len(groups[""].trees) + excluded.height == trees
    assert excluded.height < 0.05 * trees
    assert not any("likely in" in text for text in log.warnings)


def test_two_censuses_without_years_are_read_once_those_are_given(data):
    path = data / "growth/brazil_two_censuses.csv"
    with pytest.raises(InputError, match="`census_years='2010,2015'`"):
        read(path)
    assert set(read(path, census_years="0,5")[0].time) == {0, 5}
