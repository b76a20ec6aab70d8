"""Expected values come from one dense joint-Gaussian solve, and from statsmodels."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from silvacast.numerics.kalman.batch import (
    StateSpace,
    filter_states,
    gaussian,
    innovations,
    smoothed_means,
)

# The dense solve squares condition numbers of about 1e4, so it is the less exact side.
CLOSE = {"rtol": 1e-6, "atol": 1e-7}


def random_model(seed, n=4, m=3, times=5, missing=0.0, singular=False):
    rng = np.random.default_rng(seed)

    def covariance(*shape, rank):
        root = rng.normal(size=(*shape, rank))
        return root @ root.mT

    start = gaussian(rng.normal(size=n), covariance(n, rank=n - 2 if singular else n + 2))
    transition = rng.normal(size=(times, n, n)) / np.sqrt(n)
    noise = rng.uniform(0.2, 1, (times, n))
    if singular:
        noise[:, :2], transition[2, 0] = 0, 0
    loading, offset = rng.normal(size=(times, m, n)), rng.normal(size=(times, n))
    errors = covariance(times, m, rank=m - 1 if singular else m + 2)
    model = StateSpace(start, transition, offset, noise, loading, np.zeros((times, m)), errors)
    mean, joint = dense(model)
    drawn = rng.multivariate_normal(mean, joint, method="eigh")[times * n :].reshape(times, m)
    return replace(model, measurement=np.where(rng.random(drawn.shape) < missing, np.nan, drawn))


def dense(model):
    """The joint mean and covariance of all states, then all measurements."""
    times, n = model.offset.shape
    mean, weights, means, rows = model.start.mean, np.eye(n, n * (times + 1)), [], []
    for t in range(times):
        mean = model.transition[t] @ mean + model.offset[t]
        weights = model.transition[t] @ weights + np.eye(n, n * (times + 1), n * (t + 1))
        means.append(mean)
        rows.append(weights)
    weights = np.vstack(rows)
    states = weights @ block_diag(model.start.covariance, np.diag(model.noise.ravel())) @ weights.T
    both = np.vstack([np.eye(times * n), block_diag(*model.loading)])
    errors = block_diag(np.zeros_like(states), *model.measurement_covariance)
    return both @ np.concatenate(means), both @ states @ both.T + errors


def condition(model, until):
    times, n = model.offset.shape
    mean, joint = dense(model)
    seen = np.flatnonzero(~np.isnan(model.measurement[: until + 1].ravel()))
    values, seen, states = model.measurement.ravel()[seen], seen + times * n, np.arange(times * n)
    gain = joint[np.ix_(states, seen)] @ np.linalg.inv(joint[np.ix_(seen, seen)])
    covariance = joint[np.ix_(states, states)] - gain @ joint[np.ix_(seen, states)]
    means = (mean[states] + gain @ (values - mean[seen])).reshape(times, n)
    return (
        means,
        covariance.reshape(times, n, times, n),
        (values, mean[seen], joint[np.ix_(seen, seen)]),
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", [{}, {"missing": 0.35}, {"singular": True, "missing": 0.2}])
def test_filter_smoother_and_likelihood_match_a_dense_solve(seed, kind):
    model = random_model(seed, **kind)
    filtered, smoothed = filter_states(model), smoothed_means(model)
    for t in range(5):
        means, covariance, density = condition(model, t)
        assert_allclose(filtered.states.mean[t], means[t], **CLOSE)
        assert_allclose(filtered.states.covariance[t], covariance[t, :, t], **CLOSE)
    assert_allclose(smoothed, means, **CLOSE)
    assert_allclose(innovations(model).log_likelihood, multivariate_normal.logpdf(*density))


def test_statsmodels_agrees():
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    model = random_model(3, n=9, m=6, times=7, missing=0.2)
    peer = KalmanSmoother(6, 9, 9)
    peer.bind(model.measurement.copy())
    # statsmodels' matrices at t lead from t to t + 1.
    peer["transition"] = np.roll(model.transition, -1, 0).transpose(1, 2, 0)
    peer["state_intercept"] = np.roll(model.offset, -1, 0).T
    peer["state_cov"] = np.stack([np.diag(q) for q in np.roll(model.noise, -1, 0)], -1)
    peer["selection"] = np.eye(9)
    peer["design"] = model.loading.transpose(1, 2, 0)
    peer["obs_cov"] = model.measurement_covariance.transpose(1, 2, 0)
    first = model.transition[0]
    peer.initialize_known(
        first @ model.start.mean + model.offset[0],
        first @ model.start.covariance @ first.T + np.diag(model.noise[0]),
    )
    expected, smoothed = peer.smooth(), smoothed_means(model)
    assert_allclose(innovations(model).log_likelihood, expected.llf_obs.sum())
    assert_allclose(filter_states(model).states.mean, expected.filtered_state.T, **CLOSE)
    assert_allclose(smoothed, expected.smoothed_state.T, **CLOSE)


def test_a_filter_in_a_batch_equals_the_same_filter_alone():
    model, scales = random_model(2), np.linspace(0.1, 3, 19)
    gaps = np.stack([random_model(2, missing=share).measurement for share in (0, 0.3, 0.6)])
    batch = replace(model, noise=scales[:, None, None] * model.noise, measurement=gaps[:, None])
    together = smoothed_means(batch)
    for i, j in [(0, 0), (1, 7), (2, 18)]:
        alone = replace(model, noise=scales[j] * model.noise, measurement=gaps[i])
        assert_allclose(together[i, j], smoothed_means(alone), rtol=1e-12)


def test_states_of_very_different_sizes_need_no_jitter():
    model, size = random_model(4), np.array([1e9, 1.0, 1e-6, 1e3])
    scaled = replace(
        model,
        start=gaussian(model.start.mean * size, model.start.covariance * np.outer(size, size)),
        transition=model.transition * np.outer(size, 1 / size),
        offset=model.offset * size,
        noise=model.noise * size**2,
        loading=model.loading / size,
    )
    assert_allclose(smoothed_means(scaled) / size, smoothed_means(model))


def constant(start_variance, values, variance):
    one = np.ones((1, 1, 1))
    start = gaussian(np.zeros(1), start_variance * one[0])
    return StateSpace(start, one, 0 * one[0], 0 * one[0], one, np.c_[values], variance * one)


def test_a_vague_start_with_precise_data_gives_the_mean_and_no_negative_variance():
    model = constant(1e18, [1.0, 2.0, 3.0, 6.0], 1e-8)
    assert_allclose(smoothed_means(model), 3)  # by hand: the mean, with variance r / 4
    assert_allclose(filter_states(model).states.covariance[-1], 0.25e-8)


def test_an_exact_measurement_repeated_counts_once():
    found = innovations(constant(4.0, [2.0, 2.0, 2.0], 0.0))
    assert found.mean_square == 1  # 2² / 4, once
    assert_allclose(found.log_likelihood, multivariate_normal.logpdf(2, 0, 4))


def test_a_wrong_shape_is_refused_before_compiled_code_reads_past_it():
    with pytest.raises(ValueError, match="expected"):
        innovations(replace(random_model(0), noise=np.ones((3, 4))))
