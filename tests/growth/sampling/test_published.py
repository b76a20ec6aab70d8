"""The paper's sampler, by simulation-based calibration, recovery, and NumPyro."""

import numpy as np
import polars as pl
import pytest
from growth_truth import TRUTH, as_table, calibration_ranks, numpyro_sampler, simulate, uniformity

from silvacast import growth
from silvacast.growth.sampling.chains import diagnose


@pytest.mark.parametrize("measurement_sd", [0.25, 3.0])
def test_calibration_gives_uniform_ranks(measurement_sd):
    assert uniformity(calibration_ranks(600, measurement_sd, thin=20)).min() > 0.002  # 8 tests


def test_it_recovers_all_four_parameters():
    measured, true = simulate(np.random.default_rng(1), 200, 13, **TRUTH)
    result = growth.trees(as_table(measured), method="published")
    assert result.parameters["parameter"].to_list() == list(TRUTH)
    for row in result.parameters.to_dicts():
        assert abs(row["mean"] - TRUTH[row["parameter"]]) < 3 * row["sd"]
        assert row["rhat"] <= 1.01
        assert row["ess"] >= 400
    inside = (result.trees["lower"].to_numpy() <= true.ravel()) & (
        true.ravel() <= result.trees["upper"].to_numpy()
    )
    assert 0.93 < inside.mean() < 0.97


def test_its_posterior_agrees_with_numpyro():
    import jax

    measured = simulate(np.random.default_rng(2), 15, 6, **TRUTH | {"var_measurement": 1.0})[0]
    ours = growth.fit(as_table(measured), method="published", measurement_error=1).parameters
    peer = numpyro_sampler(measured, 1, warmup=500, draws=3000)
    peer.run(jax.random.key(0))
    draws = np.stack([peer.get_samples()[name] for name in TRUTH], axis=-1)
    error = draws.std(axis=0) * np.sqrt(
        1 / diagnose(draws.reshape(2, -1, 4))[0] + 1 / ours["ess"].to_numpy()
    )
    assert (np.abs(ours["mean"].to_numpy() - draws.mean(axis=0)) < 4 * error).all()


def test_the_paper_s_exclusions_are_listed():
    table = as_table(simulate(np.random.default_rng(3), 12, 5, **TRUTH)[0])
    table = table.with_columns(pom=pl.when(tree=1, year=1991).then(2.0).otherwise(1.3))
    result = growth.fit(
        table.filter((pl.col("tree") != 2) | (pl.col("year") < 1990)), method="published"
    )
    assert result.excluded.rows() == [
        ("2", "fewer than two increments"),
        ("1", "moved point of measurement"),
    ]


def test_chains_that_disagree_are_reported_loudly(monkeypatch):
    monkeypatch.setattr("silvacast.growth.sampling.published.chain.MOST_YEAR_SWEEPS", 1)
    measured = simulate(np.random.default_rng(4), 200, 4, **TRUTH | {"var_measurement": 400})[0]
    result = growth.fit(as_table(measured), method="published", measurement_error=20)
    assert any("HAVE NOT CONVERGED" in text for text in result.run.warnings)
