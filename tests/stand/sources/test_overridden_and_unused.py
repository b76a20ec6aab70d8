"""An option that overrides the file, or that has no effect, is told."""

import polars as pl
import pytest
from pytest import approx
from stand_answers import totals, warning

from silvacast import stand

CRUISE = pl.DataFrame({"plot": [1, 1, 2], "dbh": [12.0, 14, 16]})
TABLE = pl.DataFrame({"dbh": [10, 12, 14], "trees": [30, 20, 10]})


def cores(header="growth", **more):
    return pl.DataFrame({"dbh": [10, 11, 12, 13, 14], header: [1.0, 1.2, 1.1, 1.3, 1.2], **more})


@pytest.mark.parametrize(
    ("column", "option", "both", "quantity", "expected"),
    [
        ({"plot_size": 0.2}, {"plot_size": 0.05}, ("`plot_size` 0.05", "says 0.2"), "trees", 30),
        ({"baf": 10}, {"baf": 20}, ("`baf` 20", "says 10"), "basal_area", 30),
        ({"baf": 20}, {"plot_size": 0.05}, ("`plot_size` 0.05", "'baf'"), "trees", 30),
    ],
)
def test_a_plot_size_that_differs_from_the_file_s_wins_and_both_are_named(
    column, option, both, quantity, expected
):
    """Three trees on two plots, each standing for 20 trees or 20 square feet."""
    result = stand.table(CRUISE.with_columns(**column), **option)
    assert both[1] in warning(result, both[0])
    assert totals(result)[quantity] == approx(expected)


def test_a_plot_size_that_agrees_with_the_file_s_raises_no_warning():
    assert stand.table(CRUISE.with_columns(plot_size=0.0667), plot_size="1/15").run.warnings == ()


def test_logs_for_every_tree_override_the_file_s():
    result = stand.table(CRUISE.with_columns(logs=1), baf=10, logs=3)
    assert "the file has heights" in warning(result, "`logs` 3")


@pytest.mark.parametrize(
    ("table", "given", "options", "words"),
    [
        (TABLE, cores(years=5), {"core_years": 10}, ("`core_years` 10", "says 5")),
        (TABLE, cores("5-yr growth"), {"core_years": 10}, ("`core_years` 10", "says 5")),
        (
            TABLE,
            cores("radial growth"),
            {"growth_kind": "diameter"},
            ("`growth_kind` diameter", "'radial growth'"),
        ),
        (TABLE.with_columns(growth=2), cores(), {}, ("`cores` is used", "'growth'")),
        (TABLE, cores(), {"bark_factor": 1.1}, ("`bark_factor` has no effect", "over bark")),
    ],
)
def test_growth_that_is_given_twice_is_named_twice(table, given, options, words):
    assert words[1] in warning(stand.forward(table, cores=given, years=10, **options), words[0])


@pytest.mark.parametrize(
    ("option", "flag"),
    [
        ({"year": 2020}, "`year`"),
        ({"form_class": 82}, "`form_class`"),
        ({"sheet": "Trees"}, "`sheet`"),
    ],
)
def test_an_option_with_nothing_to_act_on_is_named(tmp_path, option, flag):
    TABLE.write_csv(file := tmp_path / "table.csv")
    assert stand.table(file).run.warnings == ()
    (said,) = stand.table(file, **option).run.warnings
    assert said.startswith(f"{flag} has no effect")


def test_a_role_that_is_given_twice_takes_the_last():
    table = CRUISE.rename({"dbh": "a"}).with_columns(b=pl.col("a") * 2)
    result = stand.table(table, plot_size=0.1, column=["dbh=a", "dbh=b"])
    assert "both 'a' and 'b'" in warning(result, "`column` gives dbh")
    assert result.stand_table["dbh"].max() == 2 * 16
