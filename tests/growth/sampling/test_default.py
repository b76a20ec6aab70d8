"""The default model, against a dense likelihood and against simulated truth."""

from itertools import product

import numba
import numpy as np
import polars as pl
import pytest
from growth_truth import two_storeys
from pytest import approx
from scipy.stats import multivariate_normal

from silvacast import growth
from silvacast.core.record import Log
from silvacast.growth.options import FitOptions
from silvacast.growth.sampling.default.chain import Chain, try_steps
from silvacast.growth.sampling.default.joint_steps import STEP_SIZE
from silvacast.growth.sampling.default.model import DRIFT_YEARS, GROSS, STEP, WILD
from silvacast.growth.sampling.default.tree_data import ROBUST_DBH, tree_data
from silvacast.growth.sampling.default.tree_updates import update_trees
from silvacast.growth.sources.visits import read_visits

TIME, DBH = np.array([0.0, 1.5, 6, 8]), np.array([200.3, 204.1, 213.7, 231.2])
DRIFT, YEARLY, BASE, SLOPE, POWER, RATE = 0.5, 0.7, 1.1, 0.004, 0.6, 2.5


def chain_of_copies(trees):
    """One tree over and over, with its rate and all the parameters held."""
    tree, time = np.arange(trees).repeat(4), np.tile(TIME, trees)
    table = pl.DataFrame({"tree": tree, "year": 2000 + time, "dbh_mm": np.tile(DBH, trees)})
    visits = read_visits(table, FitOptions(), Log())[0][""]
    chain = Chain(np.random.default_rng(0), visits, *tree_data(visits))
    chain.state.theta[:] = *np.log([DRIFT, YEARLY, BASE, SLOPE]), POWER, 0, 0
    chain.state.log_rates[:] = chain.state.expected[:] = np.log(RATE)
    return chain


def dense_log_likelihood(faults, robust):
    days = np.arange(0, 8, 0.01) + 0.005  # the drift, integrated numerically
    lived = 0.01 * (days < TIME[:, None])
    grown = DRIFT**2 * lived @ np.exp(-np.abs(days - days[:, None]) / DRIFT_YEARS) @ lived.T
    grown += YEARLY**2 * np.minimum.outer(TIME, TIME)
    tape = (BASE + SLOPE * robust) ** 2 + 0.1**2 / 12 + np.isin(faults, [GROSS, WILD]) * 25.6**2
    tape += (faults == WILD) * np.maximum(DBH, robust) ** 2
    steps = np.cumsum((faults == STEP) * (25.6**2 + (0.15 * robust) ** 2))
    covariance = 1e8 + RATE ** (2 * POWER) * grown + np.diag(tape) + np.minimum.outer(steps, steps)
    return multivariate_normal.logpdf(DBH, DBH[0] + RATE * TIME, covariance)


@pytest.mark.parametrize("faults", [(0, 1, 0, 0), (2, 0, 3, 1)])
def test_the_filter_s_likelihood_equals_a_dense_one(faults):
    chain = chain_of_copies(1)
    chain.state.faults[:, 0] = faults
    found = try_steps(chain.data, chain.state, np.zeros((1, STEP_SIZE)), False)[0][0]
    expected = dense_log_likelihood(np.array(faults), chain.layout.columns[:, ROBUST_DBH])
    assert found - 2 * np.log(2 * np.pi) == approx(expected, abs=1e-4)


def test_the_faults_are_drawn_as_summing_over_all_their_combinations_gives():
    chain, chances = chain_of_copies(4000), np.array([0.7, 0.15, 0.05, 0.1])
    chain.state.fault_chances[:], chain.state.spreads[0] = chances, 1e-9
    update = numba.njit(lambda rng, data, state, a, b: update_trees(rng, data, state, a, b))
    for _ in range(60):
        update(chain.rng, chain.data, chain.state, chain.later, chain.other_faults)
    drawn = chain.state.faults[chain.layout.rows, chain.layout.lanes].reshape(-1, 4)

    cases, robust = np.array([*product(range(4), repeat=4)]), chain.layout.columns[:4, ROBUST_DBH]
    weights = [np.exp(dense_log_likelihood(each, robust)) * chances[each].prod() for each in cases]
    for kind in range(4):  # to four standard errors of 4,000 trees
        expected = np.average(cases == kind, axis=0, weights=weights)
        assert (drawn == kind).mean(axis=0) == approx(expected, abs=0.032)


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
    slipped = forest[0].suspects.filter(tree="2").row(0, named=True)
    assert slipped["date"] == "2000-06-15"
    assert "above" in slipped["why"]
    assert "slipped decimal point" in slipped["why"]


def test_the_rates_are_the_species_true_growth(forest):
    rows = forest[1].filter(pl.col("year").is_in([2000, 2014])).sort("year")
    grown = rows.group_by("tree").agg(pl.col("true").diff().last() / 14)
    for number, species in enumerate("ab"):
        true = grown.filter(pl.col("tree").cast(int) % 2 == number)["true"]
        found = forest[0].rates.filter(species=species).row(0, named=True)
        assert (found["trees"], found["growth"]) == approx((50, true.mean()), rel=0.04)
        assert found["upper"] - found["lower"] == approx(4 * true.std() / 50**0.5, rel=0.25)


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


def test_the_slowing_of_suppressed_trees_is_not_passed_on_to_the_canopy():
    table = two_storeys(0, trees=300)
    predicted = growth.trees(table.filter(pl.col("year") < 2011), to_year=2011).trees
    sizes = table.pivot("year", index="tree", values="dbh_mm").filter(pl.col("1970") > 250)
    rows = sizes.join(predicted.filter(year=2011), on="tree")
    assert (rows["dbh"] - rows["1991"]).sum() > 0.87 * (rows["2011"] - rows["1991"]).sum()
