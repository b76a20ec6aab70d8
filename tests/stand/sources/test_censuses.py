"""A file of several censuses is not added up. A tree stands for ten, on a tenth of a hectare."""

import polars as pl
import pytest
from pytest import approx
from stand_answers import SQUARE_METRES, metric_table, totals, warning

from silvacast import InputError

TWICE = pl.DataFrame(
    {"plot": 1, "tree": [1, 2, 1, 2], "year": [2011, 2011, 2021, 2021], "dbh": [20, 40, 30, 50]}
)
EARLIER, LATER = 10 * SQUARE_METRES * (400 + 1600), 10 * SQUARE_METRES * (900 + 2500)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [("Year", 2011, 2021), ("date", "2011-07-15", "2021-06-20"), ("census", 1, 2)],
)
def test_the_latest_is_used_and_the_way_to_another_is_told(header, first, second):
    table = TWICE.drop("year").with_columns(pl.Series(header, [first, first, second, second]))
    result = metric_table(table)
    assert totals(result)["basal_area"] == approx(LATER)
    assert any("several censuses" in text and "`year`" in text for text in result.run.notes)
    assert [each[1:] for each in result.run.left_out] == [("of other censuses", (2, 3))]


def test_each_way_to_choose_works():
    assert totals(metric_table(TWICE, year=2011))["basal_area"] == approx(EARLIER)
    assert totals(metric_table(TWICE, column="year="))["basal_area"] == approx(EARLIER + LATER)
    each = metric_table(TWICE, by="year").totals.filter(quantity="basal_area")
    assert each["estimate"].to_list() == approx([EARLIER, LATER])


def test_a_year_between_censuses_takes_the_earlier_and_one_before_them_is_refused():
    between = metric_table(TWICE, year=2016)
    assert totals(between)["basal_area"] == approx(EARLIER)
    assert "an earlier one is used" in warning(between, "no census of 2016")
    assert metric_table(TWICE, year=2011).run.warnings == ()
    with pytest.raises(InputError, match="`year` 2005 is before the first census"):
        metric_table(TWICE, year=2005)


def test_the_year_of_a_file_s_only_census_may_be_given():
    result = metric_table(TWICE[:2], year=2011)
    assert (totals(result)["basal_area"], result.run.warnings) == (approx(EARLIER), ())


def test_a_plot_that_was_not_visited_again_keeps_its_own_latest():
    once = pl.DataFrame({"plot": 2, "tree": 1, "year": 2011, "dbh": 60}, schema=TWICE.schema)
    found = totals(metric_table(pl.concat([TWICE, once])))
    assert found["basal_area"] == approx((LATER + 10 * SQUARE_METRES * 3600) / 2)


def test_without_tree_numbers_the_choice_is_a_warning():
    result = metric_table(TWICE.drop("tree"))
    assert totals(result)["basal_area"] == approx(LATER)
    assert "only that of 2021" in warning(result, "several censuses")


@pytest.mark.parametrize(
    "days",
    [
        ["2020-12-29", "2020-12-30", "2021-01-04", "2021-01-05"],
        ["01/03/2021", "01/03/2021", "12/03/2021", "12/03/2021"],
    ],
)
def test_the_days_of_one_cruise_are_one_census(days):
    result = metric_table(TWICE.drop("tree", "year").with_columns(date=pl.Series(days)))
    assert totals(result)["basal_area"] == approx(EARLIER + LATER)
    assert result.run.warnings == ()
