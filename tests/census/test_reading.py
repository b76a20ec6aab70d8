"""Tree lists that say more than their headers do. Expected values are by hand."""

import json

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from pytest import approx
from stand_answers import SQUARE_FEET, SQUARE_METRES, metric_table, totals, warning

from silvacast import InputError, report, stand
from silvacast.core.record import Log
from silvacast.growth.options import FitOptions
from silvacast.growth.sources.visits import read_visits

CRUISE = pl.DataFrame({"Plot": [1, 1, 2, 2], "Spp": ["RO", "WO"] * 2, "DBH": [12, 14, 16, 18]})
TREES = pl.DataFrame({"tag": range(12), "start": np.arange(12) + 20.0})


def visits(table, **options):
    found = read_visits(table, FitOptions(units="cm", **options), log := Log())
    return found, " ".join(log.warnings)


def mean_growth(table, **options):
    """In centimetres a year."""
    (own,) = visits(table, **options)[0].groups.values()
    first, last = own.starts[:-1], own.starts[1:] - 1
    return (own.dbh[last] - own.dbh[first]).sum() / (own.time[last] - own.time[first]).sum() / 10


def taped(**columns):
    """Each tree at each visit, having grown by that visit's `gain`."""
    table = TREES.join(pl.DataFrame(columns, strict=False), how="cross")
    return table.with_columns(dbh=pl.col("start") + pl.col("gain")).drop("start", "gain")


def species(labels, **columns):
    table = pl.DataFrame({"species": labels, "dbh": 12, **columns})
    read = stand.table(table).reading.filter(kind="species")
    return [dict(read["name", "read_as"].rows())[label].partition(" (")[0] for label in labels]


def test_the_reading_is_a_table_a_line_and_a_section(cli, tmp_path):
    CRUISE.with_columns(Crew=pl.lit("AB")).write_csv(file := tmp_path / "cruise.csv")
    done = cli(
        "stand",
        "table",
        file,
        "--baf",
        10,
        "--table",
        "reading",
        "--format",
        "csv",
        "--out",
        tmp_path / "out",
    )
    assert dict(done.table["name", "read_as"].rows()) == {
        "Plot": "plot",
        "Spp": "species",
        "DBH": "dbh, in",
        "Crew": "not used",
        "RO": "northern red oak (FIA 833)",
        "WO": "white oak (FIA 802)",
        "trees": "4",
        "plots": "2",
        "visits": "one, undated",
    }
    assert "not used: Crew; species: RO as northern red oak" in done.err
    page = (tmp_path / "out/report.html").read_text()
    assert page.index("How your file was read") < page.index("<h2>Notes")
    assert len(json.loads((tmp_path / "out/run.json").read_text())["reading"]) == 9


def test_each_reader_has_a_message_in_its_own_words(cli, tmp_path):
    CRUISE.write_csv(file := tmp_path / "cruise.csv")
    result = stand.table(file, baf=10, year=2010)
    assert "`year` has no effect" in result.run.warnings[0]
    assert "--year has no effect" in cli("stand", "table", file, "--baf", 10, "--year", 2010).err
    page = report.write(result, tmp_path / "out").read_text()
    assert "“Year” has no effect" in page
    assert not any(text in page for text in ("`", " --year", str(tmp_path)))


@pytest.mark.parametrize(
    "parts", [{"month": [3, 12], "day": [1, 1]}, {"month": ["Mar", "December"]}, {"DOY": [60, 335]}]
)
def test_a_month_and_a_day_date_a_visit(parts):
    table = taped(year=[2020, 2022], gain=[0, 1.1], **parts)
    assert mean_growth(table) == approx(1.1 / 2.75, rel=0.002)


def test_a_month_in_another_language_is_named_with_an_option_that_works():
    table = taped(year=[2020, 2022], Monat=[3, 12], gain=[0, 1.1])
    assert "27% lower. Give `column='month=Monat'`" in visits(table)[1]
    assert mean_growth(table, column="month=Monat") == approx(0.4, rel=0.002)


def test_a_column_whose_changes_are_leaps_is_named_with_an_option_that_works():
    table = taped(year=[2000, 2005, 2010, 2015], gain=[0, 1, -5, -4], nail=list("AABB"))
    assert "`column='pom=nail'`" in visits(table)[1]
    found, warnings = visits(table, column="pom=nail")
    assert (found.groups[""].moved.sum(), warnings) == (12, "")


@pytest.mark.parametrize("header", ["Genus", "first name"])
def test_an_epithet_of_two_genera_is_two_species(header):
    genus = pl.when(pl.col("tag") < 6).then(pl.lit("Acer")).otherwise(pl.lit("Morus"))
    table = taped(year=[2000, 2005], gain=[0, 1]).with_columns(
        genus.alias(header), species=pl.lit("rubra")
    )
    assert visits(table)[0].groups[""].species_names == ("Acer rubra", "Morus rubra")
    latest = stand.table(table, units="cm").stand_table
    assert set(latest["species"]) == {"Acer rubra", "Morus rubra"}


def test_a_name_in_the_file_beats_a_code_and_the_user_beats_both():
    assert species(["HM", "EH"]) == ["hemlock spp.", "eastern hemlock"]
    assert species(["HM", "EH"], what=["Hard Maple", "Hemlock"]) == [
        "sugar maple",
        "eastern hemlock",
    ]
    table = pl.DataFrame({"species": ["HM"], "what": "Hard Maple", "dbh": 12})
    assert (
        "black maple" in stand.table(table, species_code="HM=314").reading["read_as"].str.join()[0]
    )


@pytest.mark.parametrize(
    ("labels", "first"),
    [
        (["white pine", "hard maple"], "eastern white pine"),
        (["white pine", "ponderosa pine"], "western white pine"),
        (["ironwood", "yellow birch"], "eastern hophornbeam"),
        (["CONU", "ABCO", "PILA"], "Pacific dogwood"),
        (["CONU", "ARAL7"], "coconut palm"),
    ],
)
def test_the_other_species_settle_a_local_name(labels, first):
    assert species(labels)[0] == first


def test_a_true_date_beats_a_count_of_days_and_a_lone_count_is_doubted():
    table = pl.DataFrame({"plot": 1, "tag": 1, "dbh": [20, 30], "Date": [18428, 20259]})
    dated = table.with_columns(ExactDate=pl.Series(["2010-06-15", "2015-06-20"]))
    assert totals(metric_table(dated, year=2010))["basal_area"] == approx(4000 * SQUARE_METRES)
    assert warning(metric_table(table), "count from 1960")


def test_a_wide_file_is_a_cruise_of_any_of_its_years():
    table = pl.DataFrame(
        {"plot": [1, 1, 2], "species": "ash", "dbh_2010": [20, None, 30], "dbh_2020": [22, 11, 33]}
    )
    table = table.with_columns(status_2020=pl.Series(["live", "live", "dead"]))
    both = metric_table(table, by="year").totals.filter(quantity="basal_area")["estimate"]
    assert both.to_list() == approx([5 * 1300 * SQUARE_METRES, 5 * 605 * SQUARE_METRES])
    assert totals(metric_table(table))["trees"] == 10


def test_diameters_may_be_in_millimetres():
    result = metric_table(pl.DataFrame({"plot": 1, "dbh": [120, 45]}), units="mm")
    assert totals(result)["basal_area"] == approx(10 * (12**2 + 4.5**2) * SQUARE_METRES)


def test_a_condition_on_plots_drops_them_and_one_on_trees_keeps_them():
    assert totals(stand.table(CRUISE, baf=10, where="Plot = 1"))["basal_area"] == approx(20)
    assert totals(stand.table(CRUISE, baf=10, where="DBH < 15"))["basal_area"] == approx(10)


def test_an_empty_group_is_zero_and_a_tiny_one_is_left_out(tmp_path):
    table = pl.DataFrame(
        {"stand": list("AAB"), "plot": 1, "tpa": [10, 10, 0], "dbh": [12, 16, None]}
    )
    result = stand.table(table, by="stand")
    rows = result.totals.filter(quantity="basal_area")
    assert dict(rows["stand", "estimate"].rows()) == approx({"A": 4000 * SQUARE_FEET, "B": 0})
    assert "stand B has no live tree" in report.write(result, tmp_path).read_text()
    table = taped(year=[2000, 2005], gain=[0, 1]).with_columns(kind=pl.col("tag") > 0)
    found, warnings = visits(table.filter(pl.col("kind") | (pl.col("year") == 2000)), by="kind")
    assert list(found.groups) == ["true"]
    assert "Left out kind false" in warnings


@pytest.mark.parametrize("header", ["Blown down", "umgeworfen"])
@pytest.mark.parametrize("named", [True, False])
def test_yes_marks_the_lost_trees(header, named):
    table = CRUISE.with_columns(pl.Series(header, ["no", "no", "no", "yes"]))
    result = stand.damage(table, baf=10, column=f"status={header}" if named else None)
    assert result.totals.filter(when="loss", quantity="basal_area")["estimate"].item() == approx(5)


STAND = pl.DataFrame(
    {"plot": [1, 2] * 5, "species": "red oak", "dbh": np.arange(10.0, 20), "logs": 2}
)
CORES = pl.DataFrame({"dbh": np.arange(11.0, 19), "growth": 2.0})


def past(cores, **options):
    return stand.back(STAND, baf=10, cores=cores, years=10, mortality=0, **options)


def test_cores_without_a_period_are_warned_of():
    assert warning(past(CORES), "taken to cover all 10")
    for stated in (past(CORES, core_years=10), past(CORES.with_columns(years=10))):
        assert "taken to cover" not in " ".join(stated.run.warnings)


def test_cores_have_their_own_unit():
    for result in (
        guessed := past(CORES * 2.54),
        past(CORES * 2.54, core_units="cm"),
        past((CORES * 25.4).rename({"dbh": "dbh (mm)"})),
    ):
        assert result.cores["growth"].to_list() == approx([2] * 8)
    assert warning(guessed, "is taken to be in cm")


def test_each_file_has_its_own_sheet_and_columns(tmp_path):
    with xlsxwriter.Workbook(file := tmp_path / "job.xlsx") as book:
        STAND.write_excel(book, "Trees")
        CORES.write_excel(book, "Old")
        CORES.with_columns(size="dbh", dbh=1, growth=1.0).write_excel(book, "New")
    options = {"baf": 10, "cores": file, "years": 10}
    own = stand.back(file, sheet="cores:New", column="cores:dbh=size", **options)
    assert own.cores["dbh", "growth"].rows() == [(size, 1) for size in range(11, 19)]
    assert warning(stand.back(file, **options), "read sheet 'Old'")
    with pytest.raises(InputError, match="names the file 'prices'"):
        stand.back(file, sheet="prices:New", **options)


def test_prices_and_salvage_that_cannot_be_are_warned_of():
    assert warning(stand.table(STAND, baf=10, rule="doyle", prices=0.35), "for each MBF")
    storm = STAND.with_columns(status=pl.Series(["uprooted"] + ["live"] * 9))
    result = stand.damage(storm, baf=10, area=1, rule="doyle", prices=300, salvage_value=9999)
    assert warning(result, "more than the lost trees were worth")


@pytest.mark.parametrize(
    ("name", "text", "kind"),
    [
        ("sale.cruise", "", "FScruiser"),
        ("stand.tre", "   1  1  1.00 1LP 113  0  72\n", "FVS tree file"),
        ("trees.csv", "tag,year,band_mm\n1,2020,3.5\n1,2021,7.1\n", "dendrometer bands"),
    ],
)
def test_another_program_s_format_is_named(name, text, kind, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=kind):
        stand.table(tmp_path / name)


def test_bands_beside_a_diameter_that_never_changes_are_no_growth_of_zero():
    with pytest.raises(InputError, match="dendrometer bands"):
        visits(taped(year=[2020, 2021], gain=[0, 0], measure=[3.5, 7.1]))


def test_the_real_files_have_no_column_in_doubt(data):
    for name in ("scbi_stems.csv", "cruise_example.xlsx"):
        warnings = stand.table(data / "stand" / name, plot_size=0.04).run.warnings
        assert "is not read" not in " ".join(warnings)
    for name in ("tempest_long.csv", "tempest_wide.csv", "paracou.csv", "macleish.xlsx"):
        assert "is not read" not in visits(data / "growth" / name)[1]


def test_an_expansion_factor_is_trees_per_area_when_the_advice_is_followed():
    table = pl.DataFrame({"plot": [1, 1, 2], "dbh (cm)": [20, 30, 40], "exp_factor": 25})
    with pytest.raises(InputError, match="`column='trees=exp_factor'`"):
        stand.table(table)
    for size in (None, 0.04):
        assert (
            totals(stand.table(table, plot_size=size, column="trees=exp_factor"))["trees"] == 37.5
        )


def test_heights_may_be_in_decimetres():
    table = pl.DataFrame({"species": "red oak", "dbh (cm)": [30, 40], "height (m)": [20, 25]})
    tenths = table.with_columns(pl.col("height (m)") * 10).rename({"height (m)": "height (dm)"})
    assert totals(stand.table(tenths)) == approx(totals(stand.table(table)))


def test_a_tree_that_is_listed_twice_is_named():
    table = pl.DataFrame({"plot": 1, "tree": [*range(9), 8], "dbh": [*range(10, 19), 18]})
    assert warning(stand.table(table, baf=10), "row 11 repeats a tree")


def test_trees_own_numbers_are_not_taken_for_places():
    table = taped(season=[2000, 2005], gain=[0, 0.2]).rename({"tag": "nr"}).with_columns(plot=1)
    assert "stand=nr" not in " ".join(metric_table(table).run.warnings)


def test_years_that_run_backwards_are_warned_of():
    assert "most trees shrink" in visits(taped(year=[2010, 2000], gain=[0, 1]))[1]


def test_a_projection_from_few_plots_says_that_its_intervals_are_too_narrow():
    assert warning(past(CORES), "only 2 plots")


def test_heights_in_metres_make_unlabelled_diameters_metric():
    trees = CRUISE.with_columns(**{"height (m)": 15})
    result = stand.table(trees, plot_size=0.1)
    assert "taken to be in centimetres" in warning(result, "name no unit")
    assert totals(result)["basal_area"] == approx(5 * SQUARE_METRES * (CRUISE["DBH"] ** 2).sum())
    assert not stand.table(trees, plot_size=0.1, units="cm").run.warnings


def test_a_guess_of_inches_that_makes_giants_is_a_warning():
    trees = pl.DataFrame({"plot": [1, 2] * 20, "dbh": np.linspace(10, 60, 40)})
    assert "units='cm'" in warning(stand.table(trees, plot_size=1), "names no unit")
    for settled in (stand.table(trees, plot_size=1, units="in"), stand.table(trees[:24], baf=10)):
        assert not any("names no unit" in text for text in settled.run.warnings)


def test_diameters_in_metres_and_saplings_in_millimetres():
    table = taped(year=[2010, 2015], gain=[0, 1])
    assert "are in metres" in visits(table.with_columns(pl.col("dbh") / 100))[1]
    read_visits(table, FitOptions(units="mm"), log := Log())
    assert "right for saplings" in " ".join(log.warnings)


def test_small_trees_with_heights_are_not_said_to_lack_them():
    saplings = CRUISE.drop("Spp").with_columns(DBH=2, height=18)
    notes = " ".join(stand.table(saplings, plot_size=0.1).run.notes)
    assert "large enough" in notes and "without heights" not in notes


def test_a_symbol_that_is_also_a_timber_tree_s_initials_is_doubted_until_a_name_settles_it():
    cruise = CRUISE.with_columns(Spp=pl.Series(["PSME", "TSHE", "PIMO", "PIMO"]))
    names = pl.Series(["Douglas-fir", "western hemlock", *["western white pine"] * 2])
    for source, is_doubted in ((cruise, True), (cruise.with_columns(name=names), False)):
        warnings = " ".join(stand.table(source, plot_size=0.1, units="in").run.warnings)
        assert ("may be western white pine" in warnings) == is_doubted
