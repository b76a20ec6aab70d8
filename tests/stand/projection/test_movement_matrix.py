"""Expected values are those of Cao and McCarty (2006), recomputed to more digits."""

import polars as pl
import pytest
from pytest import approx

from silvacast import stand

NOW = [0, 250, 282, 158, 56]
CASE_1, CASE_2 = [0, 250, 257, 142, 90, 7], [31, 282, 206, 137, 76, 14]


def table(ratios, trees):
    growth = [2.0 * ratio for ratio in ratios] + [None] * (len(trees) - len(ratios))
    return pl.DataFrame({"dbh": range(6, 6 + 2 * len(trees), 2), "trees": trees, "growth": growth})


def test_table_1_forward():
    found = stand.forward(table([1.2, 1.1, 0.9, 0.8], [313, 229, 134, 70]), method="published")
    assert found.stand_table["dbh"].to_list() == [6, 8, 10, 12, 14]
    assert found.stand_table["trees"].to_list() == approx([0, 250.4, 282.1, 157.5, 56])


@pytest.mark.parametrize(
    ("ratios", "now", "method", "past"),
    [
        ([1.2, 1.1, 0.9, 0.8], NOW, "published", [312.5, 228.94, 134.56, 70]),
        ([1.05, 1.15, 0.95, 0.85], NOW, "published", [263.16, 309.99, 106.97, 65.88]),
        ([1.05, 1.4, 0.95, 0.85], NOW, "published", [263.16, 450.9, -33.94, 65.88]),
        ([1.05, 1.4, 0.95, 0.85], NOW, "nonnegative", [263.94, 424.6, 0, 61.51]),
        ([1.25, 1.35, 1.1, 1.2], CASE_1, "published", [333.42, 266.84, 54.42, 101.54]),
        ([0.95, 1.15, 1.2, 1.25], CASE_2, "published", [297.73, 242.31, 126.09, 66.54]),
    ],
)
def test_back(ratios, now, method, past):
    found = stand.back(table(ratios, now), method=method)
    assert found.stand_table["trees"].to_list() == approx(past, abs=0.006)  # printed to 0.01
    assert any("negative trees in class 10" in text for text in found.run.warnings) == (
        min(past) < 0
    )


@pytest.mark.parametrize(
    ("ratios", "now", "ends", "past"),
    [
        ([1.25, 1.35, 1.1, 1.2], CASE_1, [1.25, 1.0764], [333.3, 267.2, 53.9, 91.6]),
        ([0.95, 1.15, 1.2, 1.25], CASE_2, [0.901, 1.216], [313, 242.4, 125.8, 64.8]),
    ],
)
def test_tuning_finds_the_end_ratios(ratios, now, ends, past):
    found = stand.back(table(ratios, now), method="published", tune=True)
    assert found.growth["ratio"].gather([0, -1]).to_list() == approx(ends, abs=6e-4)
    assert found.stand_table["trees"].to_list() == approx(past, abs=0.06)  # printed to 0.1
    # The paper prints 65 for 64.8; an exact match conserves the 746 trees.
    assert found.check["projected_again"].to_list() == approx(now, abs=1e-4)


def test_the_check_shows_the_paper_s_mismatch():
    check = stand.back(table([0.95, 1.15, 1.2, 1.25], CASE_2), method="published").check
    assert check["projected_again"].round().to_list() == [15, 283, 206, 137, 75, 17]  # eq. 17


def test_the_independent_forward_example_of_kinane_2025():
    survivors = [28.05632, 39.031314, 54.08273, 39.02816, 31.237741, 18.223254, 13.88028, 7.491157]
    growth = [1.830235, 1.995082, 2.143294, 2.277157, 2.398423, 2.508477, 2.608438, 2.699231]
    found = stand.forward(
        pl.DataFrame({"dbh": range(6, 14), "trees": survivors, "growth": growth}),
        method="published",
    )
    expected = [0, 4.763, 23.485, 38.839, 46.333, 35.961, 29.609, 21.403, 14.701, 10.698, 5.238]
    assert found.stand_table["trees"].to_list() == approx(expected, abs=6e-4)


@pytest.mark.parametrize("method", ["published", "default"])
def test_ingrowth_comes_off_first_and_mortality_goes_back_on(method):
    plain = table([1.2, 1.1, 0.9, 0.8], NOW)
    extra = plain.with_columns(
        ingrowth=pl.Series([40, 0, 0, 0, 0]), mortality=pl.Series([5, 0, 3, 0, 0])
    )
    extra = extra.with_columns(pl.col("trees") + pl.col("ingrowth"))
    found, expected = (
        stand.back(each, method=method).stand_table["trees"].sum() for each in (extra, plain)
    )
    assert found == approx(expected + 8, abs=0.01)
