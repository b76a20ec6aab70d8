"""Girths, radii and other languages. Expected values are by hand."""

import math

import polars as pl
import pytest
from pytest import approx
from stand_answers import SQUARE_METRES, metric_table, totals, warning

from silvacast import stand


@pytest.mark.parametrize(
    ("header", "column"),
    [("GBH (cm)", None), ("Circonférence", "dbh=Circonférence"), ("U", "circumference=U")],
)
def test_a_girth_is_no_diameter(header, column):
    result = metric_table(pl.DataFrame({header: [20 * math.pi, 31 * math.pi]}), column=column)
    assert totals(result)["basal_area"] == approx(10 * SQUARE_METRES * (20**2 + 31**2))


def test_a_plot_may_be_given_by_its_radius():
    trees = pl.DataFrame({"plot": [1, 1], "dbh_cm": [20, 31], "Plot radius (m)": 10})
    assert totals(stand.table(trees))["trees"] == approx(2 / (math.pi * 100 / 10_000))


@pytest.mark.parametrize(
    "states", [["dead top", "live", "snag", "stump"], ["vivant", "vivant", "mort sur pied", "mort"]]
)
def test_words_for_life_and_death(states):
    trees = pl.DataFrame({"dbh": [20, 31, 25, 27], "status": states})
    assert totals(metric_table(trees))["trees"] == approx(20)


def test_plots_under_an_unknown_header_are_known_by_their_runs():
    trees = pl.DataFrame({"Koeala": [7, 7, 8, 8], "dbh": [20, 31, 25, 27]})
    assert "plot=Koeala" in warning(metric_table(trees), "may name the plots")
