"""Expected values come from numpy's own moments, or by hand."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from simulated_inputs import plots

from silvacast import InputError
from silvacast.annual import estimate
from silvacast.annual.survey.post_stratification import Strata, collapse, stratify


def test_one_stratum_gives_the_usual_covariance_of_a_mean():
    values, index = np.random.default_rng(0).gamma(1, size=(40, 3)), np.arange(40)
    strata = Strata(np.zeros(1, int), np.array([50.0]), np.ones((1, 1)))
    design, _ = stratify(index, index, 0 * index, 0 * index, strata, 2)
    assert_allclose(design.totals(values), 50 * values.mean(axis=0))
    assert_allclose(design.covariance(values), 50**2 * np.cov(values.T) / 40)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=12))
def test_collapsing_leaves_no_thin_cell_and_keeps_full_strata_apart(strata):
    unit, counts = np.array([*sorted(strata), (4, 2), (5, 2), (5, 3)]).T
    cell, _ = collapse(counts, unit, 2)
    assert np.bincount(cell, counts).min() >= 2
    assert cell[-1] != cell[-2]


@pytest.mark.parametrize(
    ("name", "weights"),
    [("ti", [1, 1, 1]), ("sma", [1, 1, 1]), ("lma", [1, 2, 3]), ("ema", [1, 2, 4])],
)
def test_moving_averages_weigh_the_last_panels(name, weights):
    table = plots(cycle=6)
    panels = estimate(table, estimator="panel").estimates[-3:]
    row = estimate(table, estimator=name, window=3).estimates.row(-1, named=True)
    weights = np.array(weights) / sum(weights)
    assert row["estimate"] == approx(weights @ panels["estimate"].to_numpy())
    if name != "ti":
        assert row["se"] ** 2 == approx(weights**2 @ panels["se"].to_numpy() ** 2)
    published = panels.select("year", "estimate", "se")
    assert estimate(published, estimator=name).estimates["estimate"][-1] == approx(row["estimate"])


def test_measuring_the_same_plots_again_does_not_shrink_the_average_s_error():
    once = plots(years=1)
    twice = pl.concat([once, once.with_columns(year=pl.col("year") + 1)])
    first, second = estimate(twice, estimator="sma").estimates["se"]
    assert second == approx(first)


def test_strata_take_their_weights_or_a_warning():
    table = pl.DataFrame(
        {"plot": range(4), "year": 2020, "stratum": list("aabb"), "x": [1.0, 3, 10, 20]}
    )
    weighted = table.with_columns(stratum_weight=pl.Series([9, 9, 1, 1]))
    assert estimate(weighted, area=100).estimates["estimate"][0] == approx(90 * 2 + 10 * 15)
    assert any("stratum_weight" in text for text in estimate(table).run.warnings)


def test_one_panel_gives_design_based_estimates_and_the_reason():
    for options in ({}, {"estimator": "smoothed"}):
        result = estimate(plots(years=1), **options)
        assert set(result.estimates["estimator"]) <= {"panel", "ti"}
        assert result.estimates.height
        assert any("only one panel" in text for text in result.run.warnings)


def test_blank_values_are_listed_and_repeats_refused():
    table = plots()
    table[4, "stock"] = None
    assert estimate(table, estimator="panel").run.left_out[0][2] == (6,)
    with pytest.raises(InputError, match=r"rows 2 and 182.*twice in 2010"):
        estimate(pl.concat([table, table[:1]]))
    with pytest.raises(InputError, match="two complete plots"):
        estimate(table[:1])
