"""Plot tables and options that could mislead. Expected values are by hand."""

import polars as pl
import pytest
from pytest import approx
from simulated_inputs import fiadb, plots, save

from silvacast.annual import estimate
from silvacast.report.annual import page


def warnings(source, **options):
    return " ".join(estimate(source, **{"estimator": "panel"} | options).run.warnings)


def stratified(sizes, years=(2011,)):
    """Two strata of equal area, whose plots alternate 0 and 2, and 10 and 30."""
    rows = [
        (f"{stratum}{n}", year, stratum, 1, pair[n % 2])
        for year in years
        for stratum, size, pair in zip("ab", sizes, [(0, 2), (10, 30)], strict=True)
        for n in range(size)
    ]
    return pl.DataFrame(rows, ["plot", "year", "stratum", "stratum_weight", "stock"], orient="row")


def test_strata_sampled_at_their_own_rates_have_the_stratified_variance():
    row = estimate(stratified((90, 10)), estimator="panel").estimates.row(0, named=True)
    variance = 0.25 * (90 / 89) / 90 + 0.25 * (100 * 10 / 9) / 10  # Σ W² s² / n
    assert (row["estimate"], row["se"]) == approx((10.5, variance**0.5))


def test_a_stratum_in_another_letter_case_is_the_same_stratum():
    table = stratified((20, 20))
    table[0, "stratum"] = "A."
    assert estimate(table, estimator="panel").estimates["estimate"].to_list() == [10.5]


def test_a_year_without_a_large_stratum_is_not_measured():
    table = stratified((20, 20), (2011, 2012, 2013))
    table = table.filter((pl.col("year") != 2012) | (pl.col("stratum") == "a"))
    result = estimate(table, estimator="panel")
    assert result.estimates.select("year", "estimate").rows() == [(2011, 10.5), (2013, 10.5)]
    assert "no plots in 2012" in " ".join(result.run.warnings)


@pytest.mark.parametrize("header", ["wt", "Gewicht", "Plot area"])
def test_a_column_of_weights_is_named(header):
    table = plots().with_columns((1 + pl.col("plot") % 3).alias(header))
    assert f"'{header}' is not read" in warnings(table, measure="stock")
    assert not warnings(table, measure="stock", column=f"ignore={header}")
    assert not warnings(table.rename({header: "dry_weight"}))


def test_a_value_that_makes_much_of_a_panel_is_named():
    table = plots()
    table[3, "stock"] = 4000
    assert "row 5: stock is 4000" in warnings(table)


def test_rows_that_a_filter_cannot_judge_are_accounted_for():
    table = plots().with_columns(owner=pl.when(pl.col("plot") > 0).then(pl.lit("state")))
    assert "left out 2 rows with a blank" in warnings(table, where="owner = 'state'")


@pytest.mark.parametrize("option", [{"window": 3}, {"forecast": 2}, {"per_acre": True}])
def test_an_option_without_effect_is_named(option):
    assert f"`{next(iter(option))}` has no effect" in warnings(plots(), **option)


def test_every_where_of_a_command_holds(cli, tmp_path):
    folder = save(fiadb(), tmp_path)
    conditions = "--where", "OWNGRPCD = 10 OR OWNGRPCD = 30", "--where", "DIA > 5"
    run = cli(
        "annual",
        folder,
        *conditions,
        "--measure",
        "Basal Area",
        "--estimator",
        "ti",
        "--format",
        "csv",
    )
    assert pl.read_csv(run.out.encode())["estimate"][0] == approx(400 * 9 * 0.5454154)


def test_panels_from_different_regions_are_no_change():
    table = plots(cycle=6).with_columns(late=pl.col("year") >= pl.col("year").median())
    table = table.with_columns(
        region=pl.when("late").then(pl.lit("coast")).otherwise(pl.lit("inland")),
        stock=pl.col("stock") * (1 + pl.col("late")),
    ).drop("late")
    result = estimate(table)
    assert "'region' is not read, but the plots of different years differ" in result.run.warnings[0]
    assert "cannot be compared" in page(result).finding
    mixed = table.with_columns(region=pl.format("zone {}", pl.col("plot") % 3))
    assert "is not read" not in warnings(mixed)


def test_clusters_are_named_whatever_their_header():
    table = plots(size=120).with_columns(tract=pl.col("plot") // 4)
    assert "clusters" not in warnings(table, measure="stock")
    alike = table.with_columns(stock=pl.col("stock").first().over("tract", "year"))
    # Four plots that are all alike count as one, which doubles the error.
    assert "The true errors are then 2.00 times" in warnings(alike, measure="stock")


def test_new_plots_that_differ_are_named():
    table = plots(size=60)
    new = plots(seed=1, size=60).filter(pl.col("year") > pl.col("year").median())
    new = new.with_columns(pl.col("plot") + 1000)
    assert "new plots" not in warnings(pl.concat([table, new]))
    assert "new plots of" in warnings(pl.concat([table, new.with_columns(pl.col("stock") * 2)]))


def test_a_huge_plot_is_named_though_it_was_remeasured():
    times = pl.when(plot=pl.col("plot").first()).then(100).otherwise(1)
    assert "where no other plot passes" in warnings(plots().with_columns(pl.col("stock") * times))
