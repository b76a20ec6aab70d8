"""Clusters, weights and areas of a user's own inventory. Expected values are by hand."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

from silvacast import InputError
from silvacast.annual import estimate

PLOTS = pl.DataFrame(
    {"cluster": list("aaabbc"), "plot": [1, 2, 3, 1, 2, 1], "stock": [1, 2, 3, 6, 8, 4]}
).with_columns(year=2020)
APART = PLOTS.with_columns(plot=pl.int_range(6)).rename({"cluster": "owner"})


def panel(source, **options):
    return estimate(source, estimator="panel", **options).estimates.select("estimate", "se").rows()


def test_clusters_have_the_variance_of_mandallaz_s_estimator():
    """Σ (M / mean M)² (cluster's mean − mean)² / (n (n − 1))."""
    variance = (1.5**2 * 2**2 + 1 * 3**2 + 0) / 6
    assert panel(PLOTS) == [approx((4, variance**0.5))]


def test_weights_give_a_ratio_with_its_variance():
    plots = pl.DataFrame({"plot": [1, 2, 3], "year": 2020, "stock": [2, 7, 4], "w": [3, 2, 1]})
    assert panel(plots, column="weight=w") == panel(PLOTS)


def test_weights_give_strata_their_sizes():
    plots = APART.with_columns(stratum=pl.Series(list("uuuvvv")), w=pl.Series([3, 3, 3, 1, 1, 1]))
    variance = 0.75**2 * 1 / 3 + 0.25**2 * 4 / 3
    assert panel(plots, column="weight=w") == [approx((3, variance**0.5))]
    strata = pl.DataFrame({"stratum": ["u", "v"], "stratum_area": [90, 30]})
    assert panel(plots.drop("w"), plot_table=strata)[0][0] == approx(3)


def test_a_weight_that_was_measured_stays_a_variable():
    alone = APART.rename({"stock": "weight"})
    assert panel(alone)[0][0] == 4
    twice = pl.concat([alone, alone.with_columns(year=2021, weight=pl.col("weight") + 1)])
    assert [row[0] for row in panel(twice.with_columns(height=9))] == approx([4, 5, 9, 9])


def test_a_cluster_that_is_a_group_or_a_region_is_no_sampling_unit():
    named = APART.rename({"owner": "cluster"}).head(5)
    assert panel(named, by="cluster") == [approx((2, 3**-0.5)), approx((7, 1))]
    regions = pl.DataFrame({"plot": range(60), "year": 2020, "cluster": ["n", "s"] * 30})
    regions = regions.with_columns(stock=pl.col("plot") % 7)
    assert panel(regions) == panel(regions.drop("cluster"))
    assert "`column='cluster=cluster'`" in estimate(regions).run.warnings[0]


def test_a_plot_that_changes_its_group_stays_in_one_forest():
    sold = APART.with_columns(year=2021, owner=pl.Series(list("aabbbc")))
    result = estimate(pl.concat([APART, sold]), by="owner", area=60, estimator="panel")
    assert result.estimates["estimate"].to_list() == approx([60, 30, 140, 170, 40, 40])


def test_groups_share_the_area_and_add_up():
    result = estimate(APART, by="owner", area=60, estimator="panel")
    assert result.estimates["estimate"].to_list() == approx([60, 140, 40])
    assert result.totals["estimate"].to_list() == approx([240])
    # The error of a group's share of the plots is in its own.
    assert result.estimates["se"][2] == approx(60 * np.std([0, 0, 0, 0, 0, 4], ddof=1) / 6**0.5)


def test_each_group_may_be_given_its_area():
    plots = APART.with_columns(owner=pl.Series(list("aaabbb")))
    result = estimate(plots, by="owner", group_area=["a=10", "b=1,000"], estimator="panel")
    assert result.estimates["estimate"].to_list() == approx([20, 6000])
    assert result.estimates["se"].to_list() == approx([10 / 3**0.5, 2000 / 3**0.5])
    assert result.totals["estimate"].to_list() == approx([6020])
    with pytest.raises(InputError, match="differs in b"):
        panel(plots, by="owner", group_area="a=10")


def test_a_periodic_inventory_s_official_figure_is_its_latest_census():
    plots = pl.concat(APART.with_columns(pl.col("stock") + n, year=2000 + 10 * n) for n in range(3))
    assert estimate(plots, estimator="ti").estimates["estimate"].to_list() == approx([4, 5, 6])


def test_a_census_may_take_two_years():
    plots = pl.concat(
        APART.with_columns(pl.col("stock") + n, year=2000 + 10 * n + pl.col("plot") % 2)
        for n in range(3)
    )
    assert estimate(plots, estimator="ti").estimates["estimate"][1::2].to_list() == approx(
        [4, 5, 6]
    )


def test_a_domain_has_only_its_plots_share_of_each_stratum():
    """The owner has a third of one stratum, at 1, and all of the other, at 6."""
    plots = APART.with_columns(
        owner=pl.Series(list("xyyxxx")), stratum=pl.Series(list("uuuvvv")), stratum_weight=50
    )
    mean = (1 / 3 + 6) / (4 / 3)
    assert panel(plots, where="owner = 'x'")[0][0] == approx(mean)
    assert panel(plots, by="owner")[0][0] == approx(mean)
    trees = plots.select(pl.exclude("stock"), tree=1, dbh_cm=20, tph="stock")
    assert panel(trees, units="cm", where="owner = 'x'")[0][0] == approx(mean)


def test_the_model_counts_a_cluster_once_and_respects_weights():
    rng, years = np.random.default_rng(1), np.arange(2010, 2020)
    plots = pl.DataFrame({"cluster": np.arange(300) % 150, "year": np.repeat(years, 30)})
    rich = pl.col("cluster") % 2
    plots = plots.with_columns(plot=1, stock=(50 + 100 * rich) * rng.gamma(25, 1 / 25, 300))

    def smoothed(source):
        return estimate(source, estimator="smoothed").estimates.select("estimate", "se").row(-1)

    copies = pl.concat(plots.with_columns(plot=n) for n in range(4))
    assert smoothed(copies) == approx(smoothed(plots))
    mean, se = smoothed(plots.with_columns(weight=9 - 8 * rich))
    assert abs(mean - 60) < 2.5 * se < 10


def test_a_wide_table_s_measure_keeps_its_own_years():
    wide = pl.DataFrame({"plot": range(12), "stock_2001": range(12), "cover_1995": 1, "old": 3})
    result = estimate(wide, measure="stock", estimator="panel")
    assert result.estimates.select("year", "estimate").rows() == [(2001, approx(5.5))]
    assert not result.run.warnings
    assert "'old' has no year" in " ".join(estimate(wide, measure="old").run.warnings)


def test_a_measurement_whose_values_recur_is_no_cluster():
    """Plots come in alike threes. Only a column of whole numbers could be naming those."""
    three = pl.int_range(60) // 3
    plots = pl.select(plot=pl.int_range(60), year=2020, stock=10.0 * (three % 7), mark=three)

    def doubts(table):
        return [text for text in estimate(table, measure="stock").run.warnings if "cluster" in text]

    assert doubts(plots)
    assert not doubts(plots.with_columns(pl.col("mark") / 7))
