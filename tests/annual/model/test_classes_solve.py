"""A model with classes. With normal errors and fixed variances, it is one solve over all visits."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, sqrtm
from scipy.stats import multivariate_normal
from simulated_inputs import reshuffled

from silvacast.annual import estimate
from silvacast.annual.model import classes, remeasurement

YEARS = np.arange(2004, 2018)
SCHEDULES = {
    "reshuffled": pl.lit(True),
    "a missing panel": pl.col("year") != 2011,
    "an unfinished panel": (pl.col("year") != 2017) | (pl.col("plot") % 10 == 0),
}
DRIFT = 0.05


def fitted_model(table, text, within, yearly_slope, tmp_path, monkeypatch):
    """The model that a run builds, were the correlations known."""

    def known(cohorts, used):
        carried = yearly_slope @ within
        correlation = np.block([[within, carried.T], [carried, within]])
        linked = (cohorts.lag > 0)[None, :, None, None]
        return (
            np.where(linked, correlation, block_diag(within, within)),
            np.maximum(cohorts.lag, 1.0)[None],
            np.ones(used[:, :, 0].shape),
        )

    models, solve = [], classes.solve_classes
    monkeypatch.setattr(remeasurement, "pool_correlations", known)
    monkeypatch.setattr(
        classes, "solve_classes", lambda *given: models.append(given[0]) or solve(*given)
    )
    (tmp_path / "model.toml").write_text(f"version = 1\n{text}")
    estimate(table, model=tmp_path / "model.toml", estimator="smoothed")
    return models[0]


def information(table, names, plot_sd, within, yearly_slope):
    """X' V⁻¹ X and X' V⁻¹ y for the (year, variable) means. Errors are a first-order process."""

    def covariance(years):
        def block(now, then):
            if now < then:
                return block(then, now).T
            return np.linalg.matrix_power(yearly_slope, now - then) @ within

        sd = plot_sd[np.array(years) - YEARS[0]].ravel()
        return np.block([[block(a, b) for b in years] for a in years]) * np.outer(sd, sd)

    years = table.group_by("plot", maintain_order=True).agg("year")["year"].to_list()
    design = np.kron(table["year"].to_numpy()[:, None] == YEARS, np.eye(len(names)))
    weighted = np.linalg.solve(block_diag(*map(covariance, years)), design).T
    return weighted @ design, weighted @ table.select(names).to_numpy().ravel()


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_the_paths_have_the_posterior_of_a_solve_over_all_visits(schedule, tmp_path, monkeypatch):
    """Of the model as it is made linear about a level path."""
    table = reshuffled().filter(SCHEDULES[schedule]).drop("stratum")
    correlations, text = (np.eye(1), np.array([[0.98]])), f"[classes.volume]\ndrift = {DRIFT}"
    model = fitted_model(table, text, *correlations, tmp_path, monkeypatch)
    linear = model.linearise(np.tile(model.start, (len(model.years), 1)), np.zeros((len(YEARS), 1)))
    shocks = classes.ShockPrior(model)
    case = shocks.amounts(np.zeros((1, 1)), np.zeros((1, 0), bool)) @ shocks.patterns
    paths = classes.draw_paths(linear, case.repeat(600, axis=0), np.random.default_rng(0))

    plot_sd = np.sqrt(linear.panel_variances * model.yearly.plots[0, :, None])
    matrix, vector = information(table, ["volume"], plot_sd, *correlations)
    steps, level = 1 + np.arange(len(YEARS)), (model.scale * np.exp(model.start)).item()
    prior = level**2 * (2**2 + DRIFT**2 * np.minimum.outer(steps, steps))  # a random walk
    posterior = np.linalg.inv(np.linalg.inv(prior) + matrix)
    moved = level * (paths[:, 1:, 0] - model.start.item())
    exact = posterior @ (vector - level * matrix.sum(axis=1))
    assert_allclose(moved.mean(axis=0), exact, atol=1e-4 * level)  # paths come with their mirrors
    assert_allclose(np.cov(moved.T), posterior, atol=0.05 * posterior.max())


def test_a_case_is_weighed_by_its_normal_density():
    """scipy's, less the constant."""
    rng = np.random.default_rng(0)
    weights, misfit = rng.normal(size=(7, 12)), 3 * rng.normal(size=7)
    patterns, amounts = rng.random((3, 12)), np.column_stack([np.ones(4), rng.random((4, 2))])
    linear = classes.Linear(None, None, None, weights, misfit, None)
    covariances = [weights * case @ weights.T + np.eye(7) for case in amounts @ patterns]
    expected = [multivariate_normal.logpdf(misfit, cov=each) for each in covariances]
    assert_allclose(
        classes.log_evidence(linear, patterns, amounts) - 3.5 * np.log(2 * np.pi), expected
    )


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_two_variables_give_the_dense_least_squares(schedule, tmp_path, monkeypatch):
    table = reshuffled().with_columns(dead=reshuffled(1)["volume"]).drop("stratum")
    table = table.filter(SCHEDULES[schedule])
    within = np.array([[1, 0.4], [0.4, 1]])
    slope = sqrtm(within) @ np.array([[0.93, 0.05], [0.05, 0.8]]) @ np.linalg.inv(sqrtm(within))
    text = "[classes.volume]\ndrift = 0.1\n[classes.dead]\ndrift = 0.1"
    model = fitted_model(table, text, within, slope, tmp_path, monkeypatch)
    plot_sd = np.random.default_rng(0).uniform(30, 60, (len(YEARS), 2))

    matrix, vector = information(table, ["volume", "dead"], plot_sd, within, slope)
    seen = np.diag(matrix) > 0
    covariance = np.linalg.inv(matrix[np.ix_(seen, seen)])
    found = model.combined
    assert_allclose(
        found.estimates(plot_sd[None]).ravel()[seen], covariance @ vector[seen], rtol=1e-6
    )
    own = found.covariance.reshape(matrix.shape) * np.outer(plot_sd, plot_sd)
    assert_allclose(own[np.ix_(seen, seen)], covariance, rtol=1e-5, atol=1e-6)
