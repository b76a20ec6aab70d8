"""Against the known truth of a simulated state."""

import numpy as np
import polars as pl
import pytest
from pytest import approx
from simulated_components import Pulse, component_tables
from simulated_inputs import save

from silvacast import report
from silvacast.annual import estimate


@pytest.mark.parametrize(("dates", "most"), [("", 0.7), ("MORTYR", 0.3), ("DSTRBYR1", 0.3)])
def test_a_pulse_is_followed_better_than_the_official_estimator_does(tmp_path, dates, most):
    pulse = Pulse(dates=dates)
    folder = save(component_tables(pulse, seed=100), tmp_path)
    rows = estimate(folder, component="mortality").estimates.filter(pl.col("year") >= 2012)
    truth = pulse.true_deaths(np.arange(2012, 2023))
    ours, official = (rows.filter(estimator=name) for name in ("smoothed", "ti"))
    errors = [np.linalg.norm(own["estimate"].to_numpy() - truth) for own in (ours, official)]
    assert errors[0] < most * errors[1]
    assert ((ours["lower"].to_numpy() < truth) & (truth < ours["upper"].to_numpy())).sum() >= 9


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    return save(component_tables(Pulse(plots=600), seed=100), tmp_path_factory.mktemp("state"))


def test_components_and_groups_add_up(state):
    components = "gross-growth,mortality,net-change"
    result = estimate(state, component=components, by="OWNGRPCD", estimator="smoothed")
    wide = result.estimates.pivot("variable", index=["OWNGRPCD", "year"], values="estimate")
    gain = wide["trees gross-growth"] - wide["trees mortality"]
    assert wide["trees net-change"].to_list() == approx(gain.to_list())
    sums = result.estimates.group_by("variable", "year", maintain_order=True).agg(
        pl.sum("estimate")
    )
    alone = estimate(state, component=components, estimator="smoothed").estimates
    assert sums["estimate"].to_list() == approx(alone["estimate"].to_list())
    assert result.totals["estimate"].to_list() == approx(alone["estimate"].to_list())


def test_the_report_sets_growth_against_losses(state, tmp_path):
    result = estimate(state, component="mortality", by="OWNGRPCD", forecast=1)
    page = report.write(result, tmp_path).read_text()
    assert result.estimates["year"].max() == 2023
    for words in ("Mortality in 2022 was", "Private: Mortality"):
        assert words in page
    assert "Counting only growth, deaths and removals in 2022" in page
