"""Crossed groups, margins, names and measures. Expected values are by hand, or by a filter."""

import polars as pl
import pytest
from pytest import approx
from simulated_inputs import fiadb, plots, save

from silvacast import InputError, report
from silvacast.annual import estimate

pytestmark = pytest.mark.usefixtures("few_draws")

TREES = 600 * 6 + 400 * 9  # a stratum's mean plot has one tree of 6 an acre, times its factor


@pytest.fixture
def state(tmp_path):
    tables = fiadb(per_stratum=5)
    oak = pl.int_range(pl.len()) % 3 == 0
    tables["TREE"] = tables["TREE"].with_columns(SPCD=pl.when(oak).then(833).otherwise(129))
    tables["COND"] = tables["COND"].with_columns(FORTYPCD=503)
    return save(tables, tmp_path / "state")


@pytest.mark.parametrize("options", [{}, {"per_acre": True}, {"measure": "area"}])
@pytest.mark.parametrize("by", [("OWNGRPCD", "SPCD"), ("SPCD", "DIA"), ("OWNGRPCD", "FORTYPCD")])
def test_every_cell_and_margin_is_what_its_own_filter_gives(state, by, options):
    cells = estimate(state, estimator="ti", by=by, **options).cells
    assert cells.filter(pl.all_horizontal(pl.col(by) == "(all)")).height == 1
    assert cells.height >= 6
    for row in cells.rows(named=True):
        where = [f"{name} = {row[name]}" for name in by if row[name] != "(all)"]
        alone = estimate(state, estimator="ti", where=where, **options).estimates
        assert (row["estimate"], row["se"]) == approx(alone.select("estimate", "se").row(0))


def test_a_state_without_a_kind_of_tree_still_adds_its_land(tmp_path):
    other = fiadb(9)
    other["TREE"] = other["TREE"].with_columns(SPCD=833)
    save(fiadb(44), tmp_path, "AA")
    options = {"estimator": "ti", "per_acre": True, "by": ["SPCD", "OWNGRPCD"]}
    pines = estimate(save(other, tmp_path, "BB"), **options).cells.filter(SPCD="129")
    assert pines["estimate"].to_list() == approx([6 * 1.5 / 2] * 3)  # 1.5 trees a forest plot


def test_a_cell_counts_its_plots_and_is_marked_when_they_are_few(state):
    cells = estimate(state, estimator="ti", by="OWNGRPCD").cells
    assert cells.select("OWNGRPCD", "plots", "thin").rows() == [
        ("10", 8, True),
        ("40", 8, True),
        ("(all)", 16, False),
    ]
    assert cells["se_percent"].to_list() == approx(list(100 * cells["se"] / cells["estimate"]))


def test_a_plot_table_is_crossed_too():
    table = plots().with_columns(a=pl.col("plot") % 2, b=pl.col("plot") % 3)
    found = estimate(table, estimator="panel", by=["a", "b"]).estimates
    means = table.group_by("a", "b", "year").agg(pl.col("stock").mean()).sort("a", "b", "year")
    assert found.columns[:2] == ["a", "b"]
    assert found["estimate"].to_list() == approx(means["stock"].to_list())


@pytest.mark.parametrize(
    ("by", "code", "name"),
    [
        ("OWNGRPCD", "40", "Private"),
        ("species", "833", "Northern red oak"),
        ("county", "1", "Bristol County"),
        ("state", "44", "Rhode Island"),
        ("FORTYPGRPCD", "500", "Oak and hickory"),
        ("FORTYPCD", "503", "Oak and hickory group, type 503"),
    ],
)
def test_people_get_names_and_programs_get_codes(state, cli, by, code, name):
    arguments = "annual", state, "--estimator", "ti", "--by", by
    assert name in cli(*arguments).out
    assert code in cli(*arguments, "--format", "csv").table[by].cast(str)


def test_the_report_and_workbook_use_the_names_of_a_reference_table(state, tmp_path):
    (state / "REF_FOREST_TYPE.csv").write_text("VALUE,MEANING\n503,Mixed <oaks>\n")
    result = estimate(state, estimator="ti", by=["FORTYPCD", "OWNGRPCD"])
    page = report.write(result, tmp_path / "out").read_text()
    assert "Mixed &lt;oaks&gt;" in page
    assert "Counted: live trees on forest land" in page
    sheet = pl.read_excel(tmp_path / "out/results.xlsx", sheet_name="estimates")
    assert sheet["forest type"][0] == "Mixed <oaks>"
    assert pl.read_csv(tmp_path / "out/estimates.csv")["FORTYPCD"][0] == 503


def test_more_measures(tmp_path):
    tables = fiadb()
    first = pl.col("CN").str.ends_with("0")  # every forest plot has one such tree
    tables["SEEDLING"] = tables["TREE"].select("PLT_CN", "CONDID", "SPCD", TPA_UNADJ=75)
    tables["TREE"] = tables["TREE"].with_columns(
        VOLBFNET=pl.when(first).then(40), TREECLCD=pl.when(first).then(2).otherwise(3), HT=50
    )
    folder = save(tables, tmp_path)

    def total(**options):
        result = estimate(folder, estimator="ti", **options)
        assert not any("have no" in text for text in result.run.warnings)
        return result.estimates["estimate"].item()

    assert total(measure="board-feet") == approx(TREES * 2 / 3 * 40)
    assert total(growing_stock=True) == approx(TREES * 2 / 3)
    assert total(measure="ht") == approx(50)
    assert total(measure="seedlings") == approx(1000 * 75 * 2)  # the microplot's factor is 2
    with pytest.raises(InputError, match="Did you mean 'volume'"):
        total(measure="volme")
