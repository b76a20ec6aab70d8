import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from simulated_inputs import forest

from silvacast import InputError
from silvacast.annual import estimate
from silvacast.annual.paper_grid import PAPER_GRID
from silvacast.annual.published import filter as paper_filter
from silvacast.annual.published.analysis import parameter_sets, resample_panel
from silvacast.annual.simulation.forest import ACRES
from silvacast.annual.survey.post_stratification import Strata, stratify

STATE, RATES = (
    np.array([[800.0, 20, 5, 4, 3, 2, 1, 100, 7]]),
    paper_filter.Rates(*np.array([[2.0, 0.4, 0.5, 0.01]]).T),
)


@pytest.fixture(scope="module")
def result():
    first_has_none = pl.when(year=2008).then(0).otherwise("damaged")
    table = forest().plot_table(1).with_columns(damaged=first_has_none)
    options = {"estimator": "panel,ti,filtered,smoothed", "forecast": 2, "area": ACRES}
    return estimate(table, model="outbreak", method="published", **options)


def test_the_grid_is_table_2():
    sets = parameter_sets(PAPER_GRID)
    assert len(sets) == 4095
    assert np.isclose(sets, [2.1, 0.4, 0.7, 0.0001]).all(axis=1).sum() == 1  # the paper's best


def test_one_step_by_hand():
    moved = paper_filter.next_state(STATE, RATES, np.array([1000.0]))
    # 2 × 0.8 × 20 = 32 are infected; of 20 damaged, 8 die, 6 recover and 6 stay.
    assert_allclose(moved[0], [800 + 6 - 32, 32 + 6, 8 + 8, 5, 4, 3, 2, 99 + 1, 7])


def test_the_derivatives_match_differences():
    moved = paper_filter.next_state(STATE, RATES, np.array([1000.0]))
    matrix = paper_filter.derivatives(STATE, RATES, np.array([1000.0]))
    nudged = paper_filter.next_state(STATE + 1e-4 * np.eye(9), RATES, np.array([1000.0]))
    assert_allclose(matrix[0], (nudged - moved).T / 1e-4, atol=1e-6)


def test_resamples_have_the_design_s_variance():
    rng, index = np.random.default_rng(0), np.arange(60)
    strata = Strata(np.zeros(2, int), np.array([30.0, 10]), np.ones((2, 1)))
    design, _ = stratify(index, index, 0 * index, index // 45, strata, 2)
    values = rng.poisson(2, (60, 2)) * 1.0
    means, covariances = resample_panel(design, design.totals(values), values, rng)
    assert len(means) == 2501
    # 2,500 resamples give a variance to about 3%.
    assert_allclose(means[1:].var(axis=0), np.diag(covariances[0]), rtol=0.1)
    assert_allclose(np.diag(covariances[1:].mean(axis=0)), np.diag(covariances[0]), rtol=0.03)


def test_it_follows_a_rise_from_a_first_panel_of_none(result):
    damaged = result.estimates.filter(estimator="filtered", variable="damaged")
    truth = forest().truth().filter(variable="damaged")["truth"]
    assert damaged["estimate"][0] == 0
    assert 0.5 < damaged["estimate"][4:6].sum() / truth[4:6].sum() < 1.5
    assert damaged["year"].max() == 2015


def test_the_model_error_is_scaled_to_unit_residuals(result):
    values = dict(result.parameters.rows())
    assert values["mean_square_residual"] == approx(1, abs=0.01)
    assert values["c5"] == values["c4"]
    assert any("grid's edge" in text for text in result.run.warnings)


def test_bands_rates_and_trend_for_every_estimator(result):
    for table in (result.bands, result.rates, result.trends):
        assert set(table["estimator"]) == {"panel", "ti", "filtered", "smoothed"}
    both = result.estimates.join(result.bands, on=["estimator", "variable", "year"])
    assert_allclose(both["se"], (both["q84"] - both["q16"]) / 2)
    panel = dict(
        result.estimates.filter(estimator="panel", year=2012).select("variable", "estimate").rows()
    )
    later = result.estimates.filter(estimator="panel", year=2013, variable="dead_1")["estimate"][0]
    rate = result.rates.filter(estimator="panel", year=2013, variable="mortality_of_damaged")
    assert rate["estimate"][0] == approx(later / panel["damaged"], rel=0.05)  # medians of ratios


def test_rhode_island_is_refused_with_the_reason(data):
    with pytest.raises(InputError, match="no panel tells dead_1 and dead_2_5 apart"):
        estimate(data / "fia/ri", model="outbreak", method="published")
