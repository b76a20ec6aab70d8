"""A column that could change a cruise's answer is read or named, and no other is."""

import polars as pl
import pytest
from pytest import approx
from stand_answers import metric_table, totals, warning

from silvacast import InputError

CRUISE = pl.DataFrame({"plot": [1, 1, 2, 2], "dbh": [30.2, 33.5, 38.1, 44.7]})


def with_column(header, values, table=CRUISE):
    return table.with_columns(pl.Series(header, values))


@pytest.mark.parametrize(
    ("header", "values", "cure"),
    [
        ("tree_fate", ["s", "m", "s", "s"], "status="),
        ("remarks", [None, "dead", "forked", None], "status="),
        ("code", ["L", "D", "L", "L"], "status="),
        ("season", [2010, 2020, 2010, 2020], "year="),
        ("when", ["2010-05-01", "2020-05-01"] * 2, "year="),
        ("radius_m", [12.6] * 4, "plot_size="),
        ("expansion factor", [5, 5, 20, 20], "trees="),
        ("block", ["north", "south"] * 2, "stand="),
        ("stem count", [1, 3, 1, 2], "trees="),
        ("dbh2", [None, 21, None, 18], "dbh="),
        ("quality", [1, 2, 3, 1], "product="),
        ("defect", [None, "fork", None, "seam"], "defect="),
        ("use", ["saw", "pulp", "saw", "cull"], "product="),
    ],
)
def test_a_column_that_may_matter_is_named_until_it_is_ignored(header, values, cure):
    table, volume = with_column(header, values), {"rule": "doyle", "logs": 2}
    assert cure in warning(metric_table(table, **volume), f"column '{header}' is not read")
    assert metric_table(table, column=f"ignore={header}", **volume).run.warnings == ()


def test_a_column_that_may_name_the_plots_is_named_with_an_option_that_works():
    table = CRUISE.rename({"plot": "sample station"})
    pooled = metric_table(table)
    assert "`column='plot=sample station'`" in warning(pooled, "is not read")
    assert totals(pooled)["trees"] == approx(4 * 10)
    assert totals(metric_table(table, column="plot=sample station"))["trees"] == approx(4 * 10 / 2)


def test_a_column_of_any_name_that_parts_repeated_trees_is_named():
    table = with_column("round", ["a", "b", "a", "b"]).with_columns(tree=1)
    assert "`by='round'`" in warning(metric_table(table), "is not read")


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("crew", ["AB", "AB", "CD", "CD"]),
        ("azimuth", [10, 95, 180, 270]),
        ("notes", ["dead top", None, "leaning", "near a dead oak"]),
        ("crown condition", [1, 2, 3, 1]),
        ("condition", ["good"] * 4),
        ("basal area", [0.07, 0.09, 0.11, 0.14]),
        ("crown_area", [12, 15, 20, 31]),
        ("site index", [60, 65, 70, 75]),
        ("site", ["east", "east", "west", "west"]),
        ("year planted", [1960, 1975, 1960, 1975]),
        ("sampled", ["2021-06-01", "2021-06-01", "2021-06-02", "2021-06-02"]),
        ("ring count", [40, 44, 51, 60]),
        ("defect", [0, 0, 0, 0]),
        ("grade", [None] * 4),
    ],
)
def test_a_harmless_column_raises_no_warning_and_changes_nothing(header, values):
    result = metric_table(with_column(header, values), rule="doyle", logs=2)
    assert result.run.warnings == ()
    assert totals(result)["trees"] == approx(4 * 10 / 2)


def test_a_grade_is_harmless_where_no_volume_is_worked_out():
    assert metric_table(with_column("grade", [1, 2, 3, 1])).run.warnings == ()


def test_ignoring_a_column_that_is_not_there_is_refused():
    with pytest.raises(InputError, match=r"no column 'grde'.*'grade'"):
        metric_table(with_column("grade", [1, 2, 3, 1]), column="ignore=grde")


def test_live_culls_of_a_stand_exam_are_named_and_can_be_left_out():
    table, volume = with_column("TreeValue", [1, 3, 2, 3]), {"rule": "doyle", "logs": 2}
    assert "'product=TreeValue'" in warning(metric_table(table, **volume), "live cull")
    read = metric_table(table, column="product=TreeValue", **volume)
    marked = metric_table(with_column("product", [None, "cull"] * 2), **volume)
    assert totals(read) == approx(totals(marked)) and read.run.warnings == ()


def test_timber_that_goes_by_another_species_heights_is_warned_of():
    table = with_column("species", ["fir", "oak", "oak", "oak"])
    table = with_column("height", [20, None, None, None], table)
    result = metric_table(with_column("pulp height", [None, 15, 17, 18], table), rule="doyle")
    assert "merch_height=pulp height" in warning(result, "is not read")
    # By hand: the oaks have 4,572 of 5,484 in squared diameters.
    assert "83%" in warning(result, "No sawtimber of species oak")
