"""The default model, against a dense likelihood and against simulated truth."""

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.stats import multivariate_normal

from silvacast import growth
from silvacast.core.record import Log
from silvacast.growth.options import FitOptions
from silvacast.growth.sampling.default.likelihood import tree_log_likelihoods
from silvacast.growth.sampling.default.model import DRIFT_YEARS
from silvacast.growth.sampling.default.tree_data import ROBUST_DBH, tree_data
from silvacast.growth.sources.visits import read_visits


def test_the_filter_s_likelihood_equals_a_dense_one():
    time, dbh = np.array([2000.0, 2001.5, 2006, 2008]), np.array([200.3, 204.1, 213.7, 219.2])
    table = pl.DataFrame({"tree": 1, "year": time, "dbh_mm": dbh})
    data = tree_data(read_visits(table, FitOptions(), Log())[0][""])
    drift, yearly, life, base, slope, power, rate = (0.5, 0.7, DRIFT_YEARS, 1.1, 0.004, 0.6, 2.5)
    theta = np.array([*np.log([drift, yearly, base, slope]), power, 0])
    flags = np.array([0, 1, 0, 0], np.int8)
    found = tree_log_likelihoods(data, flags, np.log([rate]), theta)[0]

    days = np.arange(0, 8, 0.005) + 0.0025  # the drift, integrated numerically
    lived = 0.005 * (days < (time - 2000)[:, None])
    grown = drift**2 * lived @ np.exp(-np.abs(days - days[:, None]) / life) @ lived.T
    grown += yearly**2 * np.minimum.outer(time - 2000, time - 2000)
    tape = (base + slope * data.visits[:, ROBUST_DBH]) ** 2 + 0.1**2 / 12 + flags * 25.6**2
    covariance = 1e8 + rate ** (2 * power) * grown + np.diag(tape)
    expected = multivariate_normal.logpdf(dbh, dbh[0] + rate * (time - 2000), covariance)
    assert found - 2 * np.log(2 * np.pi) == approx(expected, abs=1e-4)


@pytest.fixture(scope="module")
def forest():
    """Uneven dates, two species, a typing error, a wrong value and a moved tape."""
    rng, rows, truth = np.random.default_rng(0), [], []
    for tree in range(100):
        rate = (2 + 3 * (tree % 2)) * rng.lognormal(0, 0.3)
        true = rng.uniform(100, 400) + np.cumsum(rate * rng.gamma(6, 1 / 6, 25))
        truth += [(str(tree), 2000 + year, dbh) for year, dbh in enumerate(true)]
        for year in (0, *np.sort(rng.choice(np.arange(1, 14), 4, replace=False)), 14):
            moved = tree == 3 and year > 5
            taped = true[year] + rng.normal(0, 2) - 40 * moved + 90 * (tree == 1 and year == 14)
            rows.append(
                (
                    tree,
                    "ab"[tree % 2],
                    f"{2000 + year}-06-15",
                    round(taped * (10 if (tree, year) == (2, 0) else 1)),
                    2.0 if moved else 1.3,
                )
            )
    table = pl.DataFrame(rows, ["StemID", "sp", "ExactDate", "dbh", "HOM"], orient="row")
    result = growth.trees(table.with_columns(TreeID=1), units="mm", to_year=2024)
    return result, result.trees.join(
        pl.DataFrame(truth, ["tree", "year", "true"], orient="row"), on=["tree", "year"]
    )


def test_it_estimates_the_tape_s_error_and_converges(forest):
    means = dict(forest[0].parameters.select("parameter", "mean").rows())
    assert means["error_base"] + 280 * means["error_slope"] == approx(2, abs=0.4)
    assert means["sd_species"] > 0.25
    assert forest[0].parameters["rhat"].max() <= 1.01


def test_it_lists_the_faulty_values(forest):
    assert sorted(forest[0].suspects.select("tree", pl.col("year").floor()).rows()) == [
        ("1", 2014),
        ("2", 2000),
    ]


def test_intervals_hold_between_visits_and_beyond(forest):
    rows = forest[1].filter(pl.col("tree") != "3")
    assert rows.height == 99 * 25
    for part in (rows.filter(pl.col("year") <= 2014), rows.filter(year=2024)):
        assert 0.9 <= part.select(pl.col("true").is_between("lower", "upper").mean()).item() <= 1
    assert (
        rows.filter(year=2014).select((pl.col("upper") - pl.col("lower")).median()).item() < 4 * 2
    )


def test_trees_never_shrink_and_a_moved_point_is_a_new_segment(forest):
    assert forest[1].select(pl.col("dbh").diff().over("tree").min()).item() >= 0
    moved = forest[1].filter(pl.col("year") <= 2014, tree="3")
    assert moved.select((pl.col("true") - 40).is_between("lower", "upper").mean()).item() > 0.8
    assert (moved["upper"] < moved["true"]).all()


def test_as_measured_widens_the_intervals(forest):
    plain, taped = (growth.trees(forest[0], as_measured=flag).trees for flag in (False, True))
    assert taped["dbh"].equals(plain["dbh"])
    assert (taped["upper"] - taped["lower"]).mean() > 1.2 * (plain["upper"] - plain["lower"]).mean()
