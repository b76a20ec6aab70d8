"""What a person reads: the finding first, with units, words and no more digits than are known."""

import base64
import io
import re

import openpyxl
import polars as pl
import pytest

from silvacast import examples
from silvacast.tables.writing.display import cell_texts
from silvacast.tables.writing.formats import to_workbook

pytestmark = pytest.mark.usefixtures("short_chains", "few_draws")

CRUISE = pl.DataFrame(
    {"stand": ["a", "a", "b"], "species": ["oak", "ash", "elm"], "dbh": 10, "trees": [30, 5, 20]}
)


def test_the_demo_opens_with_its_finding_and_is_short(cli, tmp_path):
    done = cli("demo", "--out", tmp_path)
    assert done.out.startswith("In 2019 there were") and "Dead 2 to 5 years" in done.out
    assert len((done.out + done.err).splitlines()) <= 40
    assert "--table" in done.out and "simulated" in done.err
    assert "Warning" not in done.err and "Read: simulated outbreak" in done.err
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    assert book.active["B3"].value.startswith("In 2019 there were")
    header, *rows = book["flows"].values
    assert {row[header.index("unit")] for row in rows} == {"trees a year"}
    assert "dead_2_5" not in (tmp_path / "report.html").read_text("utf-8")


def test_forecasts_are_called_sofor_people_and_not_for_programs(cli, tmp_path):
    examples.write(tmp_path)
    arguments = "annual", tmp_path / "simulated_plots.csv", "--measure", "healthy", "--forecast", 2
    lines = cli(*arguments, "--table", "estimates").out.splitlines()
    assert [line.split()[2] for line in lines if line.startswith("Forecast")] == ["2020", "2021"]
    assert "2020 forecast" in cli(*arguments).out
    assert cli(*arguments, "--format", "csv").table["estimator"][-1] == "smoothed"


def test_with_kinds_of_tree_the_headline_is_their_total(cli, tmp_path):
    """Fifty-five trees of 10 inches have 0.5454 square feet each."""
    CRUISE.write_csv(file := tmp_path / "stand.csv")
    done = cli("stand", "table", file, "--by", "species", "--area", 1, "--class-width", 2)
    assert "30.0 sq ft" in done.out.split("\n\n")[0]


def test_stands_are_added_up_by_their_own_acres(cli, tmp_path):
    """By hand: 15 sq ft an acre on 3 acres, and 20 on 5. One --area for each is no tract."""
    plots = {"stand": list("aaabbbb"), "plot": [1, 1, 2, 3, 3, 4, 4], "acres": [3] * 3 + [5] * 4}
    pl.DataFrame({**plots, "dbh": 12, "baf": 10}).write_csv(file := tmp_path / "cruise.csv")
    assert "145 sq ft of basal area in all" in cli("stand", "table", file, "--by", "stand").out
    assert "in all" not in cli("stand", "table", file, "--by", "stand", "--area", 8).out
    assert "in all" not in cli("stand", "table", file, "--by", "plot").out


def test_two_cruises_of_the_same_plots_are_not_added_up(cli, tmp_path):
    cruises = {"plot": [1, 2, 1, 2], "cruise": ["before", "before", "after", "after"]}
    pl.DataFrame({**cruises, "dbh": 12, "baf": 10}).write_csv(file := tmp_path / "cruise.csv")
    assert "runs from" in cli("stand", "table", file, "--by", "cruise").out


def test_a_cruise_has_the_digits_that_its_error_supports(cli, tmp_path):
    """By hand: 40 sq ft an acre ± 3.182 × 4.08, on 1,111 acres."""
    plots = [1] * 3 + [2] * 4 + [3] * 4 + [4] * 5
    pl.DataFrame({"plot": plots, "dbh": 12, "baf": 10}).write_csv(file := tmp_path / "cruise.csv")
    text = " ".join(cli("stand", "table", file, "--area", 1111).out.split())
    assert "44,400 sq ft of basal area (95% interval 30,000 to 58,900)" in text


def test_the_censuses_of_one_stand_are_not_added_up(cli, tmp_path):
    CRUISE.with_columns(year=pl.Series([2010, 2010, 2020])).write_csv(file := tmp_path / "a.csv")
    done = cli("stand", "table", file, "--by", "year", "--area", 1, "--class-width", 2)
    assert "runs from 10.9 sq ft" in done.out and "in all" not in done.out


def test_a_mistyped_table_is_refused_before_the_file_is_read(cli):
    assert "Did you mean 'rates'" in cli("growth", "fit", "absent.csv", "--table", "ratse").err


def test_every_option_of_annual_stands_under_a_heading(cli):
    text = cli("annual", "--help").out
    assert "What to count:" in text and "\nOptions:" not in text


def test_each_row_has_the_digits_that_its_own_error_supports():
    rows = pl.DataFrame({"estimate": [179_080_047.0, 0.4321], "se": [23_639_498.0, 0.0567]})
    assert cell_texts(rows) == [["179,000,000", "0.432"], ["24,000,000", "0.057"]]
    sheet = openpyxl.load_workbook(io.BytesIO(to_workbook({"rows": rows}))).active
    assert [(cell.value, cell.number_format) for cell in sheet["A"][1:]] == [
        (179_080_047, "#,##0"),
        (0.4321, "#,##0.000"),
    ]


def test_a_small_row_without_an_error_is_not_rounded_away():
    assert cell_texts(pl.DataFrame({"volume": [2262.3, 0.4321, 0.0]})) == [["2,262", "0.43", "0"]]


def test_people_get_the_names_of_species_codes_and_programs_the_codes(cli, tmp_path):
    coded = CRUISE.drop("stand").with_columns(species=pl.Series([316, 746, 12]))
    coded.write_csv(file := tmp_path / "a.csv")
    arguments = "stand", "table", file, "--class-width", 2, "--table", "stand_table"
    assert "red maple (316)" in cli(*arguments).out
    assert set(cli(*arguments, "--format", "csv").table["species"]) == {12, 316, 746}


def test_rounding_shows_no_false_dip_and_no_false_zero():
    rows = pl.DataFrame({"estimate": [15.44e6, 15.45e6, 15.46e6], "se": [9e6, 9.9e6, 10.1e6]})
    assert cell_texts(rows)[0] == ["15,400,000", "15,400,000", "15,500,000"]
    rise = pl.DataFrame({"change": [4e7], "lower": [232_084.0], "upper": [8e7]})
    assert cell_texts(rise)[1] == ["230,000"]


def test_groups_with_unlike_products_are_compared_by_basal_area(cli, tmp_path):
    """By hand: each tree stands for 10 sq ft an acre, on two plots."""
    trees = {"plot": [1, 1, 2, 2], "SPCD": [316, 12] * 2, "dbh": [16, 7, 18, 8], "height": 60}
    pl.DataFrame(trees).write_csv(file := tmp_path / "cruise.csv")
    text = cli("stand", "table", file, "--baf", 10, "--by", "SPCD").out
    assert "20.0 sq ft per acre of basal area in all" in text and "balsam fir (12)" in text


def program_names(text):
    return set(re.findall(r"\b[a-z]+(?:_[a-z\d]+)+\b", text))


def names_in_files(folder):
    """In the report's text and figures, and in the workbook's cells."""
    page = (folder / "report.html").read_text("utf-8")
    texts = [re.sub(r"(?s)<style>.*?</style>|<[^>]*>", " ", page)]
    for figure in re.findall(r'base64,([^"]*)', page):
        texts += re.findall(r"<!-- (.*?) -->", base64.b64decode(figure).decode())
    book = openpyxl.load_workbook(folder / "results.xlsx")
    texts += [str(cell) for sheet in book for row in sheet.values for cell in row]
    return program_names(" ".join(texts))


def test_a_model_s_names_are_words_for_people_and_stay_for_programs(cli, tmp_path):
    done = cli("demo", "--out", tmp_path)
    assert not program_names(done.out + done.err.partition("Report:")[0]) | names_in_files(tmp_path)
    assert "“fallen within 5 years”" in done.err
    assert "fallen_early" in (tmp_path / "run.json").read_text("utf-8")
    assert "from_year" in pl.read_csv(tmp_path / "changes.csv").columns


def test_headings_are_words_but_the_user_s_own_stay(cli, tmp_path):
    CRUISE.rename({"stand": "sale_unit"}).write_csv(file := tmp_path / "a.csv")
    arguments = "stand", "table", file, "--by", "sale_unit", "--class-width", 2
    shown = cli(*arguments, "--table", "species", "--out", tmp_path / "out").out
    assert "basal area (sq" in shown
    assert program_names(shown) == names_in_files(tmp_path / "out") == {"sale_unit"}
    assert "basal_area" in cli(*arguments, "--table", "species", "--format", "csv").table.columns


def test_a_fit_s_parameters_are_words_but_its_covariates_stay(cli, tmp_path):
    examples.write(tmp_path)
    trees = pl.read_csv(tmp_path / "simulated_diameters.csv")
    trees = trees.with_columns(soil_depth=pl.col("tree").rank("dense") % 7)
    trees.write_csv(file := tmp_path / "a.csv")
    arguments = "--covariate", "soil_depth", "--table", "parameters", "--out", tmp_path / "out"
    shown = cli("growth", "fit", file, *arguments).out
    assert "SD among trees" in shown and "effect of soil_depth" in shown
    assert names_in_files(tmp_path / "out") == {"soil_depth", "dbh_cm"}
