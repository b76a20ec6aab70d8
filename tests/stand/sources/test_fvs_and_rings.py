"""FVS databases and Tucson ring widths, against hand calculations."""

import math
import sqlite3
from contextlib import closing

import polars as pl
import pytest
import xlsxwriter
from pytest import approx
from stand_answers import SQUARE_FEET, totals, warning

from silvacast import InputError, stand
from silvacast.stand.sources.ring_widths import read_cores

DESIGN = {
    "Stand_ID": "a",
    "Basal_Area_Factor": 40,
    "Inv_Plot_Size": 50,
    "Brk_DBH": 6,
    "Num_Plots": 4,
}
TREES = {
    "Stand_ID": "a",
    "Plot_ID": [1, 1, 2, 2],
    "Tree_Count": [1.0, 2.5, None, 1],
    "History": [1, 1, 1, 8],
    "Species": "DF",
    "DBH": [20, 3, 10, 30],
}
LARGE = 40 / SQUARE_FEET * (1 / 400 + 1 / 100)


def database(folder, design=(), trees=(), kind="db"):
    tables = {"FVS_StandInit": DESIGN | dict(design), "FVS_TreeInit": TREES | dict(trees)}
    tables = {name: pl.DataFrame(own) for name, own in tables.items()}
    if kind == "xlsx":
        with xlsxwriter.Workbook(folder / "fvs.xlsx") as book:
            for name, table in tables.items():
                table.write_excel(book, name)
        return folder / "fvs.xlsx"
    with closing(sqlite3.connect(folder / "fvs.db")) as file, file:
        for name, table in tables.items():
            file.execute(f"CREATE TABLE {name} ({', '.join(table.columns)})")
            file.executemany(
                f"INSERT INTO {name} VALUES ({', '.join('?' * table.width)})", table.rows()
            )
    return folder / "fvs.db"


@pytest.mark.parametrize("kind", ["db", "xlsx"])
@pytest.mark.parametrize(
    ("design", "trees"),
    [
        ({}, (LARGE + 2.5 * 50) / 4),
        ({"Basal_Area_Factor": -5}, (2 * 5 + 2.5 * 50) / 4),
        ({"Num_Plots": None}, (LARGE + 2.5 * 50) / 2),
        ({"Basal_Area_Factor": 0, "Inv_Plot_Size": 1, "Brk_DBH": 999, "Num_Plots": 1}, 4.5),
    ],
    ids=["prism", "fixed plots", "plots as listed", "trees an acre, as from FIA"],
)
def test_the_design_is_the_stands_own(design, trees, kind, tmp_path):
    found = stand.table(database(tmp_path, design, kind=kind))
    assert totals(found)["trees"] == approx(trees)
    assert found.run.warnings == ()


def test_stands_are_weighted_as_fvs_says_and_each_keeps_its_empty_plots(tmp_path):
    design = {"Stand_ID": ["a", "b"], "Num_Plots": [2, 5], "Sam_Wt": [30, 10]}
    path = database(tmp_path, design, {"Stand_ID": ["a", "a", "b", "b"]})
    each = [(40 / SQUARE_FEET / 400 + 125) / 2, 40 / SQUARE_FEET / 100 / 5]
    assert totals(stand.table(path))["trees"] == approx(0.75 * each[0] + 0.25 * each[1])
    assert stand.table(path, by="stand").totals.filter(quantity="trees")[
        "estimate"
    ].to_list() == approx(each)


def test_a_blank_design_takes_fvss_default_with_a_warning(tmp_path):
    found = stand.table(database(tmp_path, {"Inv_Plot_Size": None}))
    assert totals(found)["trees"] == approx((LARGE + 2.5 * 300) / 4)
    assert warning(found, "no INV_PLOT_SIZE")


def test_defect_codes_and_the_period_of_growth_are_read(tmp_path):
    trees = {"Plot_ID": 1, "Tree_Count": 1, "History": 1, "DBH": [12, 14, 16, 18, 20], "DG": 1.0}
    trees |= {"Ht": 90, "Damage1": 25, "Severity1": 10}
    path = database(tmp_path, {"DG_Measure": 5}, trees)
    found = stand.back(path, years=10, bark_factor=1.1, mortality=0)
    assert found.cores["growth"].to_list() == approx([2.2] * 5)
    assert totals(found)["volume"] == approx(0.9 * totals(found)["gross_volume"])


def test_each_stand_has_its_own_period_of_growth(tmp_path):
    trees = {"Stand_ID": [*"ab"] * 5, "Plot_ID": 1, "Tree_Count": 1, "History": 1, "DG": 1.0}
    path = database(
        tmp_path, {"Stand_ID": [*"ab"], "DG_Measure": [5, 10]}, trees | {"DBH": range(10, 20)}
    )
    cores = stand.back(path, years=10, bark_factor=1, by="stand").cores
    assert cores["growth"].to_list() == approx([2] * 5 + [1] * 5)


def test_a_tree_of_no_listed_stand_is_named_and_another_database_is_refused(tmp_path):
    result = stand.table(database(tmp_path, trees={"Stand_ID": ["a", "a", "a", "b"]}))
    assert "left out 1 row of stand b" in " ".join(result.run.warnings)
    with closing(sqlite3.connect(tmp_path / "other.db")) as file:
        file.execute("CREATE TABLE trees (dbh)")
    with pytest.raises(InputError, match="no tables FVS_StandInit"):
        stand.table(tmp_path / "other.db")


CRUISE = pl.DataFrame({"tree": range(1, 8), "dbh": [10.0, 12, 14, 16, 18, 20, 22]})


def tucson(path, cores, end=999, header=""):
    """`cores` have their widths by name, up to the ring of 2023."""
    lines = []
    for name, widths in cores.items():
        for year, width in enumerate([*widths, end], start=2024 - len(widths)):
            starts = year % 10 == 0 or year == 2024 - len(widths)
            lines.append(f"\n{name:<8}{year}" * starts + f"{width:6}")
    path.write_text(header + "".join(lines)[1:] + "\n")
    return path


def growth_of(cores, cruise=CRUISE, **options):
    found = stand.back(cruise, cores=cores, **{"years": 10, "bark_factor": 1.1} | options)
    return dict(found.cores.select("dbh", "growth").rows())


# Tree n has rings of n millimetres in its last ten years.
CORES = {f"OAK0{n}A": [555] * 7 + [100 * n] * 10 for n in range(1, 6)}
EXPECTED = {8 + 2 * n: 2 * 1.1 * 10 * n / 25.4 for n in range(1, 6)}


@pytest.mark.parametrize(
    "names",
    [range(1, 8), [f"OAK0{n}" for n in range(1, 8)], [*CORES, None, None]],
    ids=["numbers", "trees", "cores"],
)
def test_ring_widths_are_matched_to_their_trees(names, tmp_path):
    cruise = CRUISE.with_columns(tree=pl.Series(names))
    assert growth_of(tucson(tmp_path / "a.rwl", CORES), cruise) == approx(EXPECTED)


def test_thousandths_a_header_two_radii_and_a_table_of_cored_trees(tmp_path):
    cores = {name: [10 * width - 1 for width in own] for name, own in CORES.items()}
    cores |= {name[:-1] + "B": [10 * width + 1 for width in own] for name, own in CORES.items()}
    header = "OAK    1 An oak ridge\nOAK    2 Virginia  white oak  300M  2007 2023\nOAK    3\n"
    path = tucson(tmp_path / "a.rwl", cores, -9999, header)
    listed = pl.DataFrame({"core": [name[:-1] for name in CORES], "dbh": list(EXPECTED)})
    assert growth_of(path, CRUISE.drop("tree"), core_trees=listed) == approx(EXPECTED)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text.replace("   999\n", "\n", 1), "line 3: core OAK01A does not end in 999"),
        (lambda text: text.replace("2010   555", "2010", 1), "line 3: core OAK01A should go on"),
        (lambda text: text + "OAK06A 20x0 1\n", "line 16"),
        (lambda text: text.replace("OAK0", "OAK9"), "no column of the data frame names its cores"),
    ],
)
def test_spoiled_ring_widths_are_refused_with_the_place(spoil, cause, tmp_path):
    path = tucson(tmp_path / "a.rwl", CORES)
    path.write_text(spoil(path.read_text()))
    with pytest.raises(InputError, match=cause):
        growth_of(path)


def test_a_numeric_name_and_missing_rings_are_read_as_dplr_reads_them(tmp_path):
    rings = "".join(f"{width:6}" for width in [200] * 6 + [-999, 999, 200, 200])
    (path := tmp_path / "cores.rwl").write_text(f"641114  2010{rings}\n641114  2020   999\n")
    (core,) = read_cores(path)
    assert (core.name, core.last_year) == ("641114", 2019)
    assert core.widths.tolist() == approx([2] * 6 + [math.nan] * 2 + [2] * 2, nan_ok=True)


SIX = {"Plot_ID": 1, "Tree_Count": 1, "History": 1, "DBH": [10, 12, 14, 16, 18, 20]}


def cores_of(folder, design=(), **trees):
    path = database(folder, design, SIX | trees)
    return stand.back(path, years=10, bark_factor=1.1, by="stand").cores["growth"].to_list()


@pytest.mark.parametrize(("variant", "growth"), [("SN", 2.2), ("op", 2.2), ("NE", 1.1)])
def test_a_dg_of_zero_is_not_measured_and_a_blank_period_is_the_variant_s(
    variant, growth, tmp_path
):
    assert cores_of(tmp_path, {"Variant": variant}, DG=[1] * 5 + [0]) == approx([growth] * 5)


def test_each_stand_s_dg_is_of_its_own_kind(tmp_path):
    design = {"Stand_ID": ["a", "b"], "DG_Trans": [0, 1]}
    sizes = SIX["DBH"] * 2
    given = [1] * 6 + [size - 3 for size in sizes[:6]]
    found = cores_of(tmp_path, design, Stand_ID=list("aaaaaabbbbbb"), DBH=sizes, DG=given)
    assert found == approx([1.1] * 6 + [3] * 6)


def test_site_trees_off_the_plot_do_not_count_and_a_count_of_zero_is_one(tmp_path):
    marks = {"Damage2": 28, "Severity2": [1, 2, 3, 4, None, 1], "Tree_Count": [0, 1, 1, 1, 1, 0]}
    assert totals(stand.table(database(tmp_path, trees=SIX | marks)))["basal_area"] == approx(40)


@pytest.mark.parametrize(
    ("variant", "code", "unit", "name"),
    [
        ("BC", "CW", "cm", "western redcedar"),
        ("ON", "BS", "cm", "black spruce"),
        ("ACD", "WP", "in", "eastern white pine"),
        ("CR", "WP", "in", "western white pine"),
    ],
)
def test_a_variant_has_its_units_and_species(variant, code, unit, name, tmp_path):
    result = stand.table(database(tmp_path, {"Variant": variant}, {"Species": code}))
    assert result.units == unit
    assert result.reading.filter(name=code)["read_as"].item().startswith(name)


def test_stands_that_share_a_name_are_told_apart_by_their_keys(tmp_path):
    design = {"Stand_CN": ["x", "y"], "Num_Plots": [1, 2]}
    path = database(tmp_path, design, SIX | {"Stand_CN": list("xxxxyy")})
    rows = stand.table(path, by="stand").totals.filter(quantity="basal_area")
    assert dict(rows["stand", "estimate"].rows()) == approx({"a (x)": 160, "a (y)": 40})
