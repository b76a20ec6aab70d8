"""Log-likelihoods of 9 states, 6 measurements and 7 years on one core, against three peers."""

from measure import seconds, use_one_core
from pages import markdown, publish

STATES, MEASURED, YEARS = 9, 6, 7


def main():
    use_one_core()
    import numpy as np
    import simdkalman
    from filterpy.kalman import KalmanFilter
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as Statsmodels

    from silvacast.annual.published import filter as paper_filter
    from silvacast.numerics.kalman.batch import StateSpace, gaussian, innovations

    # Every filter has its own model error. They share the transition, as simdkalman requires.
    rng, count = np.random.default_rng(0), 4095
    rates = paper_filter.Rates(*np.array([[2.1, 0.4, 0.7, 0.0001]]).T)
    mean = np.array([100.0, 2, 1, 1, 1, 1, 1, 10, 5])
    F, H = paper_filter.derivatives(mean[None], rates, mean[:1])[0], paper_filter.CLASSES
    noise, root = rng.uniform(0.1, 1, (count, STATES)), rng.normal(size=(MEASURED, 12))
    R, P, y = root @ root.T, np.diag(mean), H @ mean + rng.normal(size=(YEARS, MEASURED))
    Q = noise[..., None] * np.eye(STATES)
    first_mean, first_covariance = F @ mean, F @ P @ F.mT + Q

    def ours():
        space = StateSpace(
            gaussian(mean, P), F[None], np.zeros((1, STATES)), noise[:, None], H[None], y, R[None]
        )
        return innovations(space).log_likelihood

    def with_filterpy():
        found = np.zeros(50)
        for k in range(len(found)):
            peer = KalmanFilter(STATES, MEASURED)
            peer.x, peer.P, peer.F, peer.Q, peer.H, peer.R = mean, P, F, Q[k], H, R
            for values in y:
                peer.predict()
                peer.update(values)
                found[k] += peer.log_likelihood
        return found

    def with_statsmodels():
        peer, found = Statsmodels(MEASURED, STATES), np.zeros(500)
        peer.bind(y)
        peer["design"], peer["obs_cov"], peer["selection"] = H, R, np.eye(STATES)
        for k in range(len(found)):
            peer["transition"], peer["state_cov"] = F, Q[k]
            peer.initialize_known(first_mean, first_covariance[k])
            found[k] = peer.loglike()
        return found

    def with_simdkalman():
        peer = simdkalman.KalmanFilter(F, Q, H, R)
        start = {"initial_value": first_mean[..., None], "initial_covariance": first_covariance}
        wanted = {"smoothed": False, "states": False, "covariances": False, "observations": False}
        found = peer.compute(np.tile(y, (count, 1, 1)), 0, **start, **wanted, log_likelihood=True)
        return found.log_likelihood - YEARS * MEASURED * np.log(2 * np.pi) / 2  # it omits this

    expected, rows = ours(), []
    calls = {
        "silvacast": ours,
        "simdkalman": with_simdkalman,
        "statsmodels": with_statsmodels,
        "filterpy": with_filterpy,
    }
    for name, call in calls.items():
        found = call()
        np.testing.assert_allclose(found, expected[: len(found)], rtol=1e-9)
        each = 1e6 * seconds(call, 15) / len(found)
        rows.append([name, each, f"{each / (rows[0][1] if rows else each):.1f}"])
    publish(
        "speed.md", "filter", markdown(["Library", "Microseconds each", "Times silvacast's"], rows)
    )


if __name__ == "__main__":
    main()
