"""Against numpy's and scipy's own."""

import numba
import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import kstest

from silvacast.numerics.lane_math import exp, log, normal, uniform
from silvacast.numerics.lanes import WIDTH, view


@numba.njit
def fill(values, dice, out):
    x, state, found = view(values), view(dice), view(out)
    for k in range(len(x)):
        found[0, k], found[1, k] = exp(x[k]), log(exp(x[k]))
        found[2, k], found[3, k] = uniform(state), normal(state)


def test_exp_log_and_random_numbers():
    rng = np.random.default_rng(0)
    values = rng.uniform(-1, 1, (20_000, WIDTH)) ** 3 * 500
    out = np.zeros((4, *values.shape))
    fill(values, rng.integers(1, 2**64, (4, WIDTH), np.uint64).view(float), out)
    assert_allclose(out[0], np.exp(values), rtol=1e-12)
    assert_allclose(out[1], np.log(out[0]), rtol=1e-14, atol=1e-15)
    assert kstest(out[2].ravel(), "uniform").pvalue > 0.001
    assert kstest(out[3].ravel(), "norm").pvalue > 0.001
    neighbours = np.corrcoef(np.c_[out[3, 1:], out[3, :-1]].T) - np.eye(2 * WIDTH)
    assert np.abs(neighbours).max() < 4.5 / 20_000**0.5
