"""Small areas' levels, against a published result or a dense solve."""

import numpy as np
import polars as pl
import pytest
from scipy import integrate, optimize, stats

from silvacast.annual.model.levels import fay_herriot, given_variance


@pytest.fixture(scope="module")
def milk(data):
    rows = pl.read_csv(data / "areas/milk.csv")
    design = (rows["MajorArea"].to_numpy()[:, None] == [1, 2, 3, 4]).astype(float)
    given = rows["yi"].to_numpy(), rows["SD"].to_numpy() ** 2, design
    return given, pl.read_csv(data / "areas/milk_fay_herriot.csv")


def test_at_its_best_variance_the_level_model_gives_the_milk_results_of_sae(milk):
    given, published = milk
    best = optimize.minimize_scalar(
        lambda between: -given_variance(*given, between)[1], bounds=(0, 1), options={"xatol": 1e-10}
    ).x
    levels = given_variance(*given, best)[0]
    # sae stops iterating at a change of 1e-4.
    assert best == pytest.approx(0.01855, rel=1e-4)
    assert levels.mean == pytest.approx(published["eblup"].to_numpy(), rel=1e-5)
    # Its error adds a term for estimating the variance (Datta and Lahiri 2000).
    total = best + given[1]
    estimating = given[1] ** 2 / total**3 * 2 / (total**-2.0).sum()
    assert levels.variance + 2 * estimating == pytest.approx(published["mse"].to_numpy(), rel=1e-4)


def test_averaging_over_the_variance_moves_the_milk_results_little(milk):
    given, published = milk
    levels, errors = fay_herriot(*given), published["mse"].sqrt().to_numpy()
    assert np.abs((levels.mean - published["eblup"].to_numpy()) / errors).max() < 0.1
    assert np.sqrt(levels.variance) == pytest.approx(errors, rel=0.1)


def test_levels_are_the_posterior_by_quadrature_of_a_dense_normal():
    rng = np.random.default_rng(1)
    design = np.column_stack([np.ones(9), rng.normal(size=9)])
    variances = rng.uniform(0.3, 2, 9)
    direct = design @ [3, 1] + rng.normal(0, np.sqrt(1 + variances))

    def moments(root):
        prior = root**2 * np.eye(9) + 1e6 * design @ design.T  # nearly flat coefficients
        total = prior + np.diag(variances)
        mean = direct - variances * np.linalg.solve(total, direct)
        variance = variances - variances**2 * np.diag(np.linalg.inv(total))
        density = 1e12 * stats.multivariate_normal(cov=total).pdf(direct)
        return density * np.array([np.ones(9), mean, variance + mean**2])

    mass, first, second = integrate.quad_vec(moments, 0, 50, epsrel=1e-6)[0]
    levels = fay_herriot(direct, variances, design)
    assert levels.mean == pytest.approx(first / mass, abs=1e-3)
    assert levels.variance == pytest.approx(second / mass - (first / mass) ** 2, abs=1e-3)


def test_an_area_without_plots_gets_the_regression_and_the_widest_interval():
    direct, variances = np.array([9.0, 10, 11, 12, 8, 0]), np.array([1, 1, 1, 1, 1, np.inf])
    levels = fay_herriot(direct, variances, np.ones((6, 1)))
    assert (levels.mean[-1], levels.borrowed[-1]) == pytest.approx((10, 1))
    assert levels.variance.argmax() == 5
