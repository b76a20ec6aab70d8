"""Strata and nested plots, against hand calculations."""

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy import stats
from stand_answers import SQUARE_FEET, totals, warning

from silvacast import InputError, stand

# Each plot is one row, whose trees are its count times ten.
COUNTS = {"north": [4, 6, 8], "south": [20, 30, 25, 45]}
STRATA = pl.DataFrame(
    [
        (name, 90 if name == "north" else 10, plot, 12.0, count)
        for name, counts in COUNTS.items()
        for plot, count in enumerate(counts)
    ],
    ["stand", "acres", "plot", "dbh", "count"],
    orient="row",
)
NESTED = pl.DataFrame({"plot": [1, 1, 1, 2, 2], "dbh": [15, 11, 2, 20, 4]})
ON_PRISM = sum(10 / (SQUARE_FEET * dbh**2) for dbh in (15, 11, 20)) / 2


def trees_of(result):
    return result.totals.filter(when="now", quantity="trees").row(0, named=True)


def test_strata_are_weighted_by_their_acres_with_cochrans_error():
    parts = [90**2 * 400 / 3, 10**2 * np.var([200, 300, 250, 450], ddof=1) / 4]
    freedom = sum(parts) ** 2 / (parts[0] ** 2 / 2 + parts[1] ** 2 / 3)
    found = trees_of(stand.table(STRATA, plot_size=0.1))
    assert (found["estimate"], found["unit"]) == (approx(90 * 60 + 10 * 300), "trees")
    assert found["se"] == approx(sum(parts) ** 0.5)
    assert found["upper"] == approx(8400 + stats.t(freedom).ppf(0.975) * found["se"])


def test_acres_may_stand_on_a_stands_first_row_and_in_hectares():
    first = pl.when(pl.col("stand").is_first_distinct()).then(pl.col("acres") * 0.40468564224)
    sparse = STRATA.with_columns(first.alias("area (ha)")).drop("acres")
    assert totals(stand.table(sparse, plot_size=0.1))["trees"] == approx(8400)


def test_each_stand_apart_stays_per_acre_and_a_lacking_area_pools_with_a_warning():
    apart = stand.table(STRATA, plot_size=0.1, by="stand").totals.filter(quantity="trees")
    assert apart["estimate"].to_list() == approx([60, 300])
    lacking = STRATA.with_columns(pl.when(stand="north").then("acres"))
    assert "south has none" in warning(stand.table(lacking, plot_size=0.1), "pooled")


def test_a_plots_own_area_is_not_taken_for_its_stands():
    found = stand.table(STRATA.with_columns(acres=0.1), plot_size=0.1)
    assert warning(found, "pooled")
    assert trees_of(found)["unit"] == "trees per acre"


def test_a_projection_has_about_the_stratified_error():
    cores = pl.DataFrame({"dbh": [10, 11, 12, 13, 14], "growth": 0.5})
    found = stand.forward(STRATA, plot_size=0.1, cores=cores, mortality=0).totals
    now, future = found.filter(quantity="trees").to_dicts()
    assert future["estimate"] == approx(now["estimate"])
    assert now["se"] < future["se"] < 1.5 * now["se"]  # widened as by Student's t


def test_the_plots_needed_are_the_fewest_that_reach_the_target():
    one = STRATA.filter(stand="south").drop("stand", "acres")
    row = stand.table(one, plot_size=0.1, target_error="15%").sampling.row(0, named=True)
    spread = np.std([200, 300, 250, 450], ddof=1) / 300

    def error(plots):
        return 100 * stats.t(plots - 1).ppf(0.975) * spread / plots**0.5

    assert row["error_percent"] == approx(error(4))
    assert error(row["plots_needed"]) <= 15 < error(row["plots_needed"] - 1)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"baf": [10, None, None, 10, None], "plot_size": [None, None, 0.02, None, 0.02]}, {}),
        ({"baf": [10] * 5, "plot_size": [0.02] * 5}, {"break_dbh": 5}),
        ({}, {"baf": 10, "plot_size": "1/50", "break_dbh": 5}),
        ({}, {"baf": 10, "small_plot_size": "1/50", "break_dbh": 5}),
    ],
)
def test_a_prism_with_a_nested_plot_however_it_is_stated(columns, options):
    cruise = NESTED.with_columns(pl.Series(name, own, pl.Float64) for name, own in columns.items())
    assert totals(stand.table(cruise, **options))["trees"] == approx(ON_PRISM + 50)


def test_two_sizes_of_fixed_plot():
    found = stand.table(NESTED, plot_size=0.2, small_plot_size=0.02, break_dbh=5)
    assert totals(found)["trees"] == approx((3 * 5 + 2 * 50) / 2)


def test_a_large_tree_below_a_saplings_row_is_warned_of():
    sizes = {"baf": [10, None, None], "plot_size": [None, 0.02, None]}
    assert "row 4" in warning(
        stand.table(pl.DataFrame({"plot": 1, "dbh": [15, 2, 16]} | sizes)), "no BAF"
    )


def test_a_row_on_both_kinds_of_plot_is_refused_with_the_cure():
    with pytest.raises(InputError, match=r"row 2.*`break_dbh`"):
        stand.table(NESTED.with_columns(baf=10, plot_size=0.02))
