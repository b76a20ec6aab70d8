"""Real inventories that are not FIA's, each beside a published figure or a plain sum."""

import math

import polars as pl
from pytest import approx
from real_files import flattened_trees

from silvacast.annual import estimate


def panels(result):
    return dict(result.estimates.filter(estimator="panel").select("year", "estimate").rows())


def test_zurichberg_has_the_mean_and_variance_of_r_s_forestinventory(data):
    (row,) = estimate(data / "plots/zurichberg.csv", estimator="panel").estimates.rows(named=True)
    assert (row["estimate"], row["se"] ** 2) == (approx(31.898, abs=5e-4), approx(1.1643, abs=5e-5))


def test_scbi_s_panels_are_its_plain_sums_and_its_accounts_add_up(data):
    file, options = data / "stand/scbi_stems.csv", {"plot_size": 0.04, "min_dbh": 10}
    result = estimate(file, measure="basal-area", **options)
    assert panels(result) == approx({2008: 32.892, 2013: 33.788, 2018: 34.434}, abs=5e-4)
    assert not result.run.warnings
    opening, growth, died, cut, other, closing = result.accounts.select(pl.col(pl.Float64))[:, :6]
    assert (opening + growth - died - cut + other).to_list() == approx(closing.to_list())
    assert other.abs().max() < 0.1 * died.min()
    stems = pl.read_csv(file).filter(pl.col("dbh_mm_2013") >= 100, status_2013="A")
    deaths = stems.filter(pl.col("status_2018") != "A").height
    found = estimate(file, component="mortality", estimator="panel", **options)
    assert panels(found)[2018] == approx(deaths / 25.6 / 5, rel=0.05)  # intervals are near 5 years


def test_paracou_agrees_with_a_plain_sum(data):
    trees = pl.read_csv(file := data / "growth/paracou.csv").filter("CodeAlive", CensusYear=2003)
    result = estimate(file, units="cm", plot_size=1.5625, measure="basal-area")
    assert panels(result)[2003] == approx(((trees["Circ"] / 100) ** 2).sum() / 4 / math.pi / 3.125)


def test_rainier_s_trees_and_deaths_agree_with_a_plain_count(data):
    trees = pl.read_csv(file := data / "growth/rainier.csv").filter(pl.col("dbh") >= 15)
    options = {"units": "cm", "plot_size": 1, "min_dbh": 15}
    last = trees.filter(year=2017)
    assert panels(estimate(file, **options))[2017] == approx(last.height / 15)
    found = pl.read_csv(file).filter(year=2017)["tree_id"]
    gone = trees.filter(pl.col("year").is_in([2012, 2013]), ~pl.col("tree_id").is_in(list(found)))
    deaths = estimate(file, component="mortality", estimator="panel", **options)
    assert panels(deaths)[2017] == approx((1 / (2017 - gone["year"])).sum() / 15, rel=0.01)


def test_rhode_island_s_trees_agree_with_the_fiadb_route(data):
    """With FIA's strata left out, so within a standard error of the tree table's."""
    state, asked = data / "fia/ri", {"measure": "volume", "min_dbh": 5, "estimator": "ti"}
    acres = estimate(state, measure="area", land="all", estimator="ti").estimates["estimate"][-1]
    for component in (None, "mortality", "harvest"):
        own = estimate(flattened_trees(state), area=acres, window=6, component=component, **asked)
        official = estimate(state, component=component, **asked).estimates["estimate"][-1]
        assert abs(own.estimates["estimate"][-1] - official) < own.estimates["se"][-1]
