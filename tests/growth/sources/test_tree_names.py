"""Which rows are of one tree."""

import polars as pl

from silvacast.core.record import Log
from silvacast.growth.options import FitOptions
from silvacast.growth.sources.visits import read_visits


def trees(rows):
    table = pl.DataFrame(rows, ["plot", "tree", "year", "dbh_cm"], orient="row")
    return read_visits(table, FitOptions(), Log()).groups[""].trees


def test_numbers_may_repeat_on_plots_that_are_measured_in_different_years():
    rows = [(p, t, 2000 + p + 5 * v, 20 * p + v) for p in (1, 2) for t in (1, 2) for v in range(3)]
    assert trees(rows) == ("1/1", "1/2", "2/1", "2/2")


def test_a_tree_whose_plot_was_corrected_stays_one():
    rows = [(1 + (t == 1 and v > 1), t, 2000 + 5 * v, 20 + v) for t in range(9) for v in range(4)]
    assert len(trees(rows)) == 9
