"""The published sampler against NumPyro on one core, its calibration, and a large real file."""

import os
import tempfile
import time

from measure import use_one_core
from pages import markdown, publish


def against_numpyro():
    """One chain each, for about as long, with half discarded. Each compiles from nothing."""
    import jax
    import numpy as np
    from growth_truth import TRUTH, numpyro_sampler, simulate

    from silvacast.growth.sampling.chains import diagnose
    from silvacast.growth.sampling.published import chain as published

    rows, compiling = [], None
    for error in (0.25, 3.0):
        rng = np.random.default_rng(1)
        measured = simulate(rng, 200, 13, **TRUTH | {"var_measurement": error**2})[0]
        prior = published.paper_prior(measured.size, error)
        chain = published.Chain(rng, np.arange(201) * 13, measured.ravel(), prior)
        start = time.perf_counter()
        chain.advance(1, 0)
        compiling, start = compiling or time.perf_counter() - start, time.perf_counter()
        ours = chain.advance(300_000, 0)[0][150_000:]
        own_time = time.perf_counter() - start

        peer, compiled = numpyro_sampler(measured, error, warmup=500, draws=500), []
        listen = compiled.append
        jax.monitoring.register_event_duration_secs_listener(
            lambda name, took, listen=listen, **_: listen(took * ("/compile/" in name))
        )
        start = time.perf_counter()
        peer.run(jax.random.key(0))
        theirs = np.stack([peer.get_samples()[name] for name in TRUTH], axis=-1)
        peer_time = time.perf_counter() - start
        own_ess, peer_ess = (diagnose(draws.reshape(2, -1, 4))[0].min() for draws in (ours, theirs))
        apart = (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) / ours.std(axis=0)).max()
        ways = {
            "left out": (own_time, peer_time - sum(compiled)),
            "counted": (own_time + compiling, peer_time),
        }
        for way, (own, other) in ways.items():
            rates = own_ess / own, peer_ess / other
            rows.append(
                [
                    f"{error:g} mm",
                    way,
                    *(f"{rate:,.1f}" for rate in rates),
                    f"{rates[0] / rates[1]:.0f}",
                    float(apart),
                ]
            )
    header = [
        "Tape error",
        "Compiling",
        "silvacast",
        "NumPyro",
        "Ratio",
        "Largest gap in means, in sd",
    ]
    publish("speed.md", "sampler", markdown(header, rows))


def calibration():
    from growth_truth import TRUTH, calibration_ranks, uniformity

    rows = [
        [f"{sd:g} mm", *map(float, uniformity(calibration_ranks(3000, sd, 40, seed=1)))]
        for sd in (0.25, 3.0)
    ]
    publish("validation.md", "calibration", markdown(["Tape error", *TRUTH], rows))


if __name__ == "__main__":
    use_one_core()
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        against_numpyro()
        calibration()
