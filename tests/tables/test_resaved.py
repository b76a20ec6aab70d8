"""Each kind of input, saved again as people do, gives the clean file's numbers."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
import xlsxwriter
import xlwt
from polars.testing import assert_frame_equal
from simulated_inputs import plots

from silvacast import InputError, annual, examples, stand
from silvacast.core.record import Log
from silvacast.growth.options import FitOptions
from silvacast.growth.sources.visits import read_visits

pytestmark = pytest.mark.usefixtures("few_draws")

FILES = examples.tables()


def diameters(source):
    (visits,) = read_visits(source, FitOptions(units="cm"), Log())[0].values()
    return pl.DataFrame({"time": visits.time, "dbh": visits.dbh, "tree": visits.tree_of})


KINDS = {
    "plots": (
        plots(years=3).with_columns((pl.col("stock") * 300).round(2)),
        lambda s: annual.estimate(s, estimator="ti").estimates.drop("variable"),
    ),
    "published": (
        pl.DataFrame({"year": [2001, 2002, 2003], "estimate": [1200.5, 980.25, 1500], "se": 90.5}),
        lambda s: annual.estimate(s, estimator="ti").estimates,
    ),
    "cruise": (
        FILES["cruise"].head(40).with_columns(pl.col("species").replace("sweetgum", "érable")),
        lambda s: stand.table(s).stand_table,
    ),
    "cores": (
        FILES["cores"],
        lambda s: stand.back(FILES["cruise"], cores=s, years=10, method="nonnegative").stand_table,
    ),
    "diameters": (FILES["diameters"].head(80), diameters),
}


def text(table, **options):
    return table.write_csv(**options)


def grouped(table, thousands, decimal):
    def spell(value):
        return f"{value:,}".replace(",", "_").replace(".", decimal).replace("_", thousands)

    return table.with_columns(pl.col(pl.Float64).map_elements(spell, pl.String))


def workbook(table, path):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Read me").write(0, 0, "Measured by the field crew")
        sheet = book.add_worksheet("Data")
        sheet.write(0, 1, "Inventory, 2024")
        for r, row in enumerate([table.columns, *table.rows()], start=3):
            sheet.write_row(r, 1, row)


def old_workbook(table, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for r, row in enumerate([table.columns, *table.rows()]):
        for c, value in enumerate(row):
            sheet.write(r, c, value)
    book.save(path)


WAYS = {
    "byte-order mark": lambda t: text(t).encode("utf-8-sig"),
    "UTF-16 with tabs": lambda t: text(t, separator="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda t: text(t).encode("utf-16-le"),
    "Windows code page": lambda t: text(t, line_terminator="\r\n").encode("cp1252"),
    "old Mac line ends": lambda t: text(t, line_terminator="\r").encode(),
    "decimal commas": lambda t: text(grouped(t, ".", ","), separator=";").encode(),
    "quoted decimal commas": lambda t: text(grouped(t, "\u00a0", ",")).encode(),
    "thousands": lambda t: text(grouped(t, ",", ".")).encode(),
    "Excel's hint": lambda t: ("sep=;\n" + text(t, separator=";")).encode(),
    "title and totals": lambda t: (
        f"Plot data, north tract\n\n{text(t)}\nTotal,,99\nSource: field sheets\n"
    ).encode(),
    "empty rows and columns": lambda t: "".join(
        f",{line},,\n,,\n" for line in text(t).splitlines()
    ).encode(),
    "shouting and spaces": lambda t: (
        text(t.rename(str.upper), quote_style="never").replace(",", " , ").encode()
    ),
    "all quoted, NA": lambda t: text(t, quote_style="always", null_value="N/A").encode(),
    "no-break spaces": lambda t: text(t).replace(" ", "\u00a0").encode(),
    "a row of units": lambda t: (
        text(t).replace("\n", "\n" + ",".join(["(-)"] * t.width) + "\n", 1).encode()
    ),
    "a code fence": lambda t: f"```\n{text(t)}```\n".encode(),
    "a pandas index": lambda t: text(t.with_row_index("x"))[1:].encode(),
    "xlsx": workbook,
    "xls": old_workbook,
    "parquet": lambda t, path: t.write_parquet(path),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("way", WAYS)
def test_the_same_numbers(tmp_path, kind, way):
    (table, job), path = KINDS[kind], tmp_path / "saved"
    if way in ("xlsx", "xls", "parquet"):
        WAYS[way](table, path)
    else:
        path.write_bytes(WAYS[way](table))
    assert_frame_equal(job(path), job(table))


@pytest.mark.parametrize("kind", KINDS)
def test_pandas_frames(kind):
    import pandas as pd

    table, job = KINDS[kind]
    assert_frame_equal(job(pd.DataFrame(table.to_dict(as_series=False))), job(table))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d.%m.%Y",
        "%d-%b-%Y",
        "%B %d, %Y",
        "%Y%m%d",
        "%Y-%m-%dT10:30:00",
    ],
)
def test_dates(form):
    days = [dt.date(year, 6, 20) for year in (2010, 2013, 2019)]
    table = pl.DataFrame(
        {"tree": 1, "date": [day.strftime(form) for day in days], "dbh": [10, 11, 12]}
    )
    assert np.allclose(diameters(table)["time"], [2010.465, 2013.465, 2019.465], atol=0.003)


def test_years_in_a_plot_table_s_headers():
    table, job = KINDS["plots"]
    assert_frame_equal(job(table.pivot("year", index="plot")), job(table))


def test_units_in_headers_and_a_bare_totals_row():
    table = pl.DataFrame({"DBH (in)": [6, 8, 10, None], "Trees/acre": [30, 20, 10, 60]})
    result = stand.table(table)
    assert result.stand_table["trees"].to_list() == [30, 20, 10]
    assert result.run.left_out == (("the data frame", "of totals", (5,)),)


def test_guesses_are_stated_and_options_override_them(tmp_path):
    (file := tmp_path / "t.csv").write_bytes(
        "Forêt\ndbh;Stems;other\n6;1,250;1\n8;2,500;2\n".encode("cp1252")
    )
    with pytest.raises(InputError, match=r"row 3.*decimal or thousands.*decimal="):
        stand.table(file)
    result = stand.table(file, decimal="comma")
    assert result.stand_table["trees"].to_list() == [1.25, 2.5]
    assert all(flag in " ".join(result.run.notes) for flag in ("`encoding`", "`header_row`"))
    assert result.reading.filter(name="Stems")["read_as"].item() == "trees"
    assert stand.table(file, decimal="point").stand_table["trees"][0] == 1250
    assert stand.table(file, column="trees=other").stand_table["trees"][0] == 1
    for wrong, message in (
        ("trees=others", "Did you mean 'other'"),
        ("treez=other", "no role 'treez'"),
    ):
        with pytest.raises(InputError, match=message):
            stand.table(file, column=wrong, decimal="comma")


def test_units_in_cells_a_stray_byte_and_a_blank_count(tmp_path):
    text = "dbh,trees,species\n6 in,4,chêne\n8 in,,chêne\n10 in,2,chêne\n"
    (file := tmp_path / "t.csv").write_bytes(b"Plots \xff\n" + text.encode())
    result = stand.table(file)
    assert result.stand_table.select("species", "trees").rows() == [("chêne", 4), ("chêne", 2)]
    assert len(result.run.warnings) == 2


def test_a_choice_of_sheet(tmp_path):
    with xlsxwriter.Workbook(file := tmp_path / "two.xlsx") as book:
        for name, trees in (("North", 5), ("South", 7)):
            pl.DataFrame({"dbh": [6, 8], "trees": trees}).write_excel(book, name)
    assert "read sheet 'North', not 'South'" in " ".join(stand.table(file).run.warnings)
    assert stand.table(file, sheet="south").stand_table["trees"][0] == 7


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no header"),
        (b"dbh,trees\n", "no rows"),
        (b"dbh,trees\n6,1,5\n8,2\n", "row 2: more cells than the header"),
        (b'dbh,trees\n"6,1\n8,2\n10,3\n12,4\n', "row 2: a quotation mark"),
        (b"dbh,trees\n6,l2\n8,2\n", "row 2, column 'trees': 'l2' is not a number"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x01", "not a table"),
        (b"PK\x03\x04broken", "not a readable workbook"),
    ],
)
def test_broken_files_name_the_real_cause(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        stand.table(tmp_path / "t.csv")


def test_the_other_real_files_need_only_their_columns_named(data):
    census = stand.table(
        data / "stand/scbi_stems.csv",
        column=["dbh=dbh_mm_2018", "status=status_2018"],
        plot_size=0.04,
    )
    assert census.totals["estimate"][0] == pytest.approx(
        7737 / 25.6
    )  # live stems, counted in the file
    peer = annual.estimate(
        data / "fia/published/ri_by_rfia.csv",
        by="case",
        where="estimator = 'panel'",
        estimator="panel",
    )
    assert peer.estimates.height == 6 * 10  # series, and panels
    cores = FILES["cores"].select("dbh", radial=pl.col("growth") / 2, species=pl.lit("LP"))
    found = stand.back(
        FILES["cruise"], cores=cores, bark_factor=data / "stand/bark_factors.csv"
    ).cores
    assert found["growth"].sum() == pytest.approx(1.094 * FILES["cores"]["growth"].sum(), rel=1e-3)
