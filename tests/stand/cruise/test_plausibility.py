"""Stands that no forest could be, and single trees that carry the answer."""

import polars as pl
import pytest
from stand_answers import metric_table, warning

from silvacast import stand


def plot(*dbh):
    return pl.DataFrame({"plot": 1, "dbh": [float(each) for each in dbh]})


def test_a_slipped_decimal_is_named_with_its_row_and_share():
    result = stand.table(plot(12, 12, 12, 120, 12, 12, 12, 12, 12, 12), plot_size=0.5)
    said = warning(result, "row 5: this tree of 120 in")
    assert "10% of the trees" in said
    assert "92% of the basal area" in said  # 120² / (120² + 9 × 12²) is 100 / 109


def test_its_share_of_the_volume_is_told():
    volumes = pl.DataFrame({"dbh": [12, 60], "board_feet": [50, 1800]})
    result = stand.table(plot(*[12] * 9, 60), plot_size=0.5, volumes=volumes)
    assert "80% of the volume" in warning(result, "row 11")  # 1800 / (1800 + 9 × 50)


def test_under_a_prism_a_decimal_slipped_the_other_way_makes_a_swarm():
    result = stand.table(plot(1.4, *[14] * 9), baf=10)
    assert "92% of the trees" in warning(result, "row 2")  # it stands for 100 times as many


def test_a_stand_of_many_sizes_raises_no_warning():
    uneven = plot(6, 6, 7, 8, 8, 10, 11, 13, 16, 19, 24, 31)
    assert stand.table(uneven, plot_size=0.1).run.warnings == ()
    assert stand.table(uneven, baf=10).run.warnings == ()


@pytest.mark.parametrize(
    ("hectares", "words"), [(400, "0.005 trees"), (0.0004, "353 sq m of basal area")]
)
def test_a_plot_size_in_the_wrong_unit_gives_what_no_forest_holds(hectares, words):
    """Two trees of 30 cm have 0.1414 square metres."""
    result = metric_table(plot(30, 30), plot_size=hectares)
    assert words in warning(result, "than a forest holds")


def test_a_rare_species_is_not_too_sparse():
    table = plot(8, *[40] * 5).with_columns(species=pl.Series(["yew", *["oak"] * 5]))
    assert metric_table(table, plot_size=0.2, by="species").run.warnings == ()


def test_a_count_of_trees_that_is_mostly_seedlings_says_so():
    cruise = pl.DataFrame({"plot": 1, "dbh": [0.1, 10, 12], "tpa": [300, 60, 40]})
    assert any("are 75% of the trees" in text for text in stand.table(cruise).run.notes)
