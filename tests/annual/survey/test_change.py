"""Change without a model. Expected values are worked from the plots with plain means."""

import polars as pl
import pytest
from pytest import approx
from simulated_inputs import as_fiadb, reshuffled, save

from silvacast import InputError
from silvacast.annual import estimate

YEAR, VOLUME = pl.col("year"), pl.col("volume")
VISITS = reshuffled().with_columns(stratum=1 + pl.col("plot") % 2)


def latest(year):
    return VISITS.filter(year >= YEAR).unique("plot", keep="last", maintain_order=True)


def stratified(values):
    """The total of 1,000 acres in two equal strata, and its standard error."""
    strata, n = latest(2017).with_columns(x=values).group_by("stratum"), len(values)
    means, variances = strata.agg(mean=pl.col("x").mean(), var=pl.col("x").var())["mean", "var"]
    return 500 * means.sum(), 1000 * (variances.sum() * (0.5 / n + 0.5 / n**2)) ** 0.5


def test_the_official_figure_s_change_has_the_variance_of_each_plot_s_difference(tmp_path):
    result = estimate(
        save(as_fiadb(VISITS), tmp_path), measure="volume", estimator="ti", change="2011:2016"
    )
    change = result.changes.row(0, named=True)
    expected = stratified(latest(2016)["volume"] - latest(2011)["volume"])
    assert (change["estimate"], change["se"]) == approx(expected)
    before = stratified(latest(2011)["volume"])
    assert change["percent"] == approx(100 * expected[0] / before[0])


def test_panels_without_a_plot_in_common_add_their_variances():
    result = estimate(VISITS.drop("stratum"), estimator="panel", change="2010:2012")
    first, last = result.estimates.filter(YEAR.is_in([2010, 2012]))["se"]
    assert result.changes["se"].item() ** 2 == approx(first**2 + last**2)


def test_the_panels_that_two_published_averages_share_drop_out():
    panels = pl.DataFrame({"year": range(2010, 2016), "estimate": [1.0, 9, 9, 9, 9, 6], "se": 2.0})
    change = estimate(panels, estimator="sma", change="2014:2015").changes.row(0, named=True)
    assert (change["estimate"], change["se"]) == approx((5 / 5, 8**0.5 / 5))
    with pytest.raises(InputError, match="those of 2010 to 2015"):
        estimate(panels, estimator="sma", change="2009:2015")


def test_the_paired_change_is_the_stratified_mean_of_yearly_differences(tmp_path):
    steps = VISITS.with_columns(apart=YEAR.diff().over("plot"), step=VOLUME.diff().over("plot"))
    steps = steps.unique("plot", keep="last", maintain_order=True)
    row = estimate(save(as_fiadb(VISITS), tmp_path), measure="volume").paired.row(-1, named=True)
    assert (row["year"], row["plots"], row["interval"]) == approx(
        (2017, 210, steps["apart"].mean())
    )
    assert (row["estimate"], row["se"]) == approx(stratified(steps["step"] / steps["apart"]))
    assert row["smoothed"] == approx(row["estimate"], abs=row["se"])
