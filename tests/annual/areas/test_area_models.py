"""The pieces of the small-area model, each against a published result or a dense solve."""

import numpy as np
import polars as pl
import pytest
from scipy import integrate, linalg, optimize, stats

from silvacast.annual.areas import departures
from silvacast.annual.areas.fay_herriot import fay_herriot, given_variance
from silvacast.annual.areas.information import information
from silvacast.annual.areas.plot_errors import PlotErrors
from silvacast.annual.survey.area_visits import AreaVisits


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


def test_level_and_changes_together_hold_what_generalised_least_squares_does():
    rng = np.random.default_rng(0)
    time = np.array([0, 2, 1, 3, 0, 2, 1, 3, 3])
    previous = np.array([-1, 0, -1, 2, -1, 4, -1, 6, -1])
    errors = PlotErrors(0.8 * (previous >= 0), rng.uniform(1, 2, 9))
    values, shape = rng.normal(10, 2, 9), np.array([0.9, 1, 1, 1.1])
    visits = AreaVisits(1, np.zeros(9, int), 2000 + time, previous, np.ones(9))
    own = information(visits, time, values, errors, shape)

    carry = np.linalg.inv(np.eye(9) - errors.slope[:, None] * np.eye(9)[previous])
    weights = np.linalg.inv(carry * errors.residual_variance @ carry.T)
    years = np.eye(4)[time]
    of_level = own.weights[0] / own.level_variance[0]
    precision = own.precision[0] + np.outer(of_level, own.weights[0])
    assert precision == pytest.approx(years.T @ weights @ years)
    assert own.pull[0] + of_level * own.level[0] == pytest.approx(years.T @ weights @ values)
    assert own.precision[0] @ shape == pytest.approx(np.zeros(4), abs=1e-12)


def test_departures_are_the_mixture_of_every_case_solved_densely(monkeypatch):
    monkeypatch.setattr(departures, "ROUNDS", 0)  # keeps the paces at their usual shares
    seen, noise = np.array([0.02, -0.03, -0.45, -0.5, -0.4]), 0.1**2 * np.eye(5)
    precision = np.linalg.inv(noise)
    fit = departures.fit_departures(
        precision[None], (precision @ seen)[None], np.ones(1), np.zeros((1, 5))
    )

    yearly = linalg.toeplitz(departures.DAMPING ** np.arange(5)) + departures.STEP**2 * np.eye(5)
    leaps = [(np.zeros(5), 1)] + [
        (size * (np.arange(5) >= year), chance)
        for size, chance in zip(departures.LEAP_SIZES, departures.LEAP_CHANCES, strict=True)
        for year in range(1, 5)
    ]
    weights, means, squares = [], [], []
    for pace, share in zip(departures.PACES, departures.USUAL_PACES, strict=True):
        for leap, odds in leaps:
            prior = pace**2 * yearly.cumsum(0).cumsum(1) + np.outer(leap, leap)
            gain = prior @ np.linalg.inv(prior + noise)
            weights.append(share * odds * stats.multivariate_normal(cov=prior + noise).pdf(seen))
            means.append(gain @ seen)
            squares.append(np.diag(prior - gain @ prior) + means[-1] ** 2)
    mean, square = (np.average(each, 0, weights) for each in (means, squares))
    assert fit.mean()[0] == pytest.approx(mean)
    draws = fit.draw(0, np.zeros((8000, 5)), np.random.default_rng(0))
    # Four Monte Carlo errors of 8,000 draws.
    assert draws.mean(axis=0) == pytest.approx(mean, abs=0.003)
    assert draws.std(axis=0) == pytest.approx(np.sqrt(square - mean**2), rel=0.05)
