"""The solve, against dense normal algebra and against an exact sampler."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy import stats
from scipy.linalg import block_diag
from simulated_inputs import reshuffled

from silvacast.annual import estimate
from silvacast.annual.model import fit, remeasurement
from silvacast.annual.model.observations import RateObservations
from silvacast.annual.model.priors import VAGUE, Prior, evenly
from silvacast.annual.model.solve import Guides, Observations, solve

DRAWS = 40_000


def draws_of(paths, exact=None):
    return [own for own, _ in paths.draws(DRAWS, np.random.default_rng(0), exact)]


def simulate(prior, years, count, rng):
    """(draw, year), by the recursion that the prior states, each from a case of its own."""
    start, step, pulse, persistence = (
        rng.choice(list(sizes), count, p=list(sizes.values()))
        for sizes in (prior.start, prior.step, prior.pulse, prior.persistence)
    )
    slow, quick, rates = start * rng.normal(size=count), pulse * rng.normal(size=count), []
    for _ in range(years):
        rates.append(slow + quick)
        slow = prior.damping * slow + step * rng.normal(size=count)
        quick = persistence * quick + pulse * np.sqrt(1 - persistence**2) * rng.normal(size=count)
    return np.column_stack(rates)


def test_a_net_rate_is_the_mixture_of_every_case_and_leap_solved_densely():
    seen, noise = np.array([0.02, -0.03, -0.35, -0.5, -0.4]), 0.1**2 * np.eye(5)
    sizes = {0.15: 0.7, 0.5: 0.3}
    prior = Prior(
        evenly(0.02), evenly(0), evenly(0.01, 0.1), summed=True, leap_chance=0.05, leap=sizes
    )
    observed = Observations(seen[None], np.eye(5)[None], np.diag(noise)[None])
    paths = solve(lambda _: observed, Guides.none(np.zeros(1), 5), 5, prior, logarithmic=False)

    year = np.arange(5)
    leaps = [(0 * year, 1)]
    leaps += [(s * (year >= t), c * 0.05 / 0.95) for (s, c), t in product(sizes.items(), year[1:])]
    weights, means, squares = [], [], []
    for pulse, (leap, odds) in product((0.01, 0.1), leaps):
        covariance = VAGUE**2 + 0.02**2 * np.outer(year, year) + np.outer(leap, leap)
        covariance += pulse**2 * np.minimum.outer(year, year)
        gain = covariance @ np.linalg.inv(covariance + noise)
        weights.append(odds * stats.multivariate_normal(cov=covariance + noise).pdf(seen))
        means.append(gain @ seen)
        squares.append(np.diag(covariance - gain @ covariance) + means[-1] ** 2)
    mean, square = (np.average(each, 0, weights) for each in (means, squares))
    assert paths.estimates()[0] == approx(mean, abs=1e-7)
    assert paths.variances()[0] == approx(square - mean**2, rel=1e-5)
    (draws,) = draws_of(paths)
    assert draws.mean(axis=1) == approx(mean, abs=0.002)  # four Monte Carlo errors
    assert draws.var(axis=1) == approx(square - mean**2, rel=0.03)


def test_groups_that_share_a_path_get_the_dense_joint_posterior():
    rng = np.random.default_rng(0)
    common = Prior(evenly(1), evenly(0.2), evenly(0.3), evenly(0.5))
    own = Prior(evenly(0.4), evenly(0.05), evenly(0.1))
    seen, noise = rng.normal(1, 0.6, (3, 6)), rng.uniform(0.05, 0.5, (3, 6))
    observed = Observations(seen, np.tile(np.eye(6), (3, 1, 1)), noise)
    paths = solve(lambda _: observed, Guides.none(np.zeros(3), 6), 6, own, common, False)

    shared, apart = (np.cov(simulate(each, 6, 2_000_000, rng).T) for each in (common, own))
    covariance = np.kron(np.ones((3, 3)), shared) + np.kron(np.eye(3), apart)
    gain = covariance @ np.linalg.inv(covariance + np.diag(noise.ravel()))
    assert paths.estimates().ravel() == approx(gain @ seen.ravel(), abs=0.003)
    joint = np.cov(np.concatenate(draws_of(paths)))
    assert joint == approx(covariance - gain @ covariance, abs=0.004)


def test_a_rate_agrees_with_exact_rejection_sampling():
    """Two cohorts' undated losses, and one year's dated ones."""
    exposure = np.array([[5, 10, 5, 0], [0, 5, 10, 5], [0, 0, 8, 0.0]])
    seen = RateObservations(np.array([[4, 22, 15.0]]), exposure[None], np.ones(1), np.zeros(1))
    prior = Prior(evenly(1), evenly(0.05), evenly(0.2, 0.9), evenly(0.3))
    paths = solve(seen.at, Guides.none(np.zeros(1), 4), 4, prior)

    rng, counts = np.random.default_rng(1), seen.amounts[0]
    rates = np.exp(simulate(prior, 4, 3_000_000, rng))
    likelihood = stats.poisson.logpmf(counts, rates @ exposure.T).sum(axis=1)
    exact = rates[np.log(rng.random(len(rates))) < likelihood - likelihood.max()]
    assert len(exact) > 2000
    assert (paths.estimates()[0] - exact.mean(axis=0)) / exact.std(axis=0) == approx(0, abs=0.25)
    (draws,) = draws_of(paths, seen.log_likelihood)
    ours, true = (np.quantile(each, [0.5, 0.975], axis=0) for each in (np.exp(draws.T), exact))
    assert ours == approx(true, rel=0.12)


@pytest.mark.parametrize(
    "kept",
    [pl.lit(True), pl.col("year") != 2011, (pl.col("year") != 2017) | (pl.col("plot") % 10 == 0)],
    ids=["reshuffled", "a missing panel", "an unfinished panel"],
)
def test_cohorts_hold_what_least_squares_over_all_visits_does(kept, monkeypatch):
    """Were the plots' correlation known to be 0.98 a year."""

    def known(cohorts, used):
        linked = np.where((cohorts.lag > 0)[None, :, None, None], [[1, 0.98], [0.98, 1]], np.eye(2))
        return (linked, np.maximum(cohorts.lag, 1.0)[None], np.ones(used[:, :, 0].shape))

    made, observations = [], fit.StockObservations
    monkeypatch.setattr(remeasurement, "pool_correlations", known)
    monkeypatch.setattr(
        fit, "StockObservations", lambda m: made.append(observations(m)) or made[-1]
    )
    table = reshuffled().filter(kept).drop("stratum")
    estimate(table, estimator="smoothed")
    years, means = np.arange(2004, 2018), np.linspace(90, 120, 14)[None]
    ours, plot_sd = (
        made[0].at(means),
        np.sqrt(made[0].panel_variances(means) * made[0].yearly.plots)[0],
    )

    def covariance(own):
        own = np.array(own)
        return 0.98 ** np.abs(own[:, None] - own) * np.outer(*[plot_sd[own - 2004]] * 2)

    by_plot = table.group_by("plot", maintain_order=True).agg("year")["year"].to_list()
    design = 1.0 * (table["year"].to_numpy()[:, None] == years)
    weighted = np.linalg.solve(block_diag(*map(covariance, by_plot)), design).T
    assert ours.weights[0].T @ ours.weights[0] == approx(weighted @ design, abs=1e-6)
    assert ours.weights[0].T @ ours.values[0] == approx(
        weighted @ table["volume"].to_numpy(), abs=1e-4
    )
