"""Status, plot size, logs and heights, as field files give them."""

import polars as pl
import pytest
from pytest import approx
from stand_answers import SQUARE_METRES, metric_table, totals, warning

from silvacast import InputError, stand

THREE = pl.DataFrame({"plot": [1, 1, 2], "dbh": [20, 50, 30]})


def test_a_network_s_own_headers_are_read_and_every_row_is_accounted_for():
    table = pl.DataFrame(
        {
            "plotID": "N7",
            "individualID": ["a", "b", "c", "d", "e"],
            "plantStatus": ["Live", "Dead, broken bole", "Live, insect damaged", "Live", "Downed"],
            "stemDiameter": ["30", "70", "20", "NA", "45"],
        }
    )
    result = metric_table(table)
    assert totals(result)["basal_area"] == approx(10 * SQUARE_METRES * (900 + 400))
    left_out = {reason: rows for _, reason, rows in result.run.left_out}
    assert left_out == {"of dead or cut trees": (3, 6), "with no diameter": (5,)}


def test_a_named_tree_without_a_diameter_is_counted_with_a_warning():
    table = pl.DataFrame({"plot": 1, "species": "oak", "dbh": [30.0, None, 30.0]})
    result = metric_table(table)
    assert totals(result)["basal_area"] == approx(3 * 10 * SQUARE_METRES * 900)
    assert "too small to measure" in warning(result, "without a diameter (1 row)")


def test_a_crown_s_diameter_is_not_taken_for_the_stem_s():
    with pytest.raises(InputError, match="column='dbh="):
        metric_table(THREE.rename({"dbh": "crownDiameter"}))


@pytest.mark.parametrize(
    ("header", "codes", "column"),
    [
        ("dead", ["FALSE", "TRUE", "FALSE"], None),
        ("dead", ["FALSE", "TRUE", "FALSE"], "status=dead"),
        ("is_dead", ["0", "1", "0"], None),
        ("Dead", [None, "x", None], None),
        ("alive", ["yes", "no", "yes"], None),
        ("live", ["1", "0", "1"], None),
        ("harvested", ["N", "Y", "N"], "status=harvested"),
        ("status", ["live, dead top", "standing dead", "live"], None),
        ("vigour", ["alive", "dead", "alive"], None),
    ],
)
def test_the_header_says_what_yes_means(header, codes, column):
    table = THREE.rename({"plot": "transect"}).with_columns(pl.Series(header, codes))
    found = totals(metric_table(table, column=column))
    assert found["trees"] == approx(2 * 10 / 2)  # two live trees on two transects
    assert found["basal_area"] == approx(10 * SQUARE_METRES * (400 + 900) / 2)


@pytest.mark.parametrize(
    ("header", "size", "units", "each"),
    [
        ("plot area (m2)", "400", "cm", 10_000 / 400),
        ("PLOT_AREA_M2", "400", "cm", 10_000 / 400),
        ("Plot size (sq ft)", "8712", "in", 43_560 / 8712),
        ("plot size (ha)", "0.04", "in", 0.404686 / 0.04),
        ("plot_size", "1/20", "in", 20),
    ],
)
def test_a_plot_s_area_is_read_in_the_unit_of_its_header(header, size, units, each):
    result = stand.table(THREE.with_columns(pl.lit(size).alias(header)), units=units)
    assert totals(result)["trees"] == approx(3 * each / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("units", "size", "square", "trees"),
    [("cm", 250, "m2", 1.5 * 10_000 / 250), ("in", 4356, "ft2", 1.5 * 43_560 / 4356)],
)
def test_an_area_too_large_for_a_plot_is_refused_with_a_header_that_works(
    units, size, square, trees
):
    table, cure = THREE.with_columns(plot_area=size), f"plot_area ({square})"
    with pytest.raises(InputError, match="too large for a plot") as caught:
        stand.table(table, units=units)
    assert f"'{cure}'" in str(caught.value)
    mended = stand.table(table.rename({"plot_area": cure}), units=units)
    assert totals(mended)["trees"] == approx(trees)


def test_grades_in_the_logs_column_are_refused_with_an_option_that_works():
    table = pl.DataFrame({"plot": [1, 2], "dbh": [16, 18], "logs": [1123, 233]})
    with pytest.raises(InputError, match="`column='logs='`"):
        stand.table(table, baf=20)
    assert totals(stand.table(table, baf=20, column="logs="))["basal_area"] == approx(20)


def test_one_mistyped_cell_is_not_blamed_on_the_column():
    table = pl.DataFrame({"plot": 1, "dbh": [12, 14, 16, 18], "logs": [1, 2, 2, 250]})
    with pytest.raises(InputError, match="row 5, column 'logs'") as caught:
        stand.table(table, baf=20)
    assert "--column" not in str(caught.value)


def heights(metres):
    return metric_table(pl.DataFrame({"plot": 1, "dbh": range(26, 36), "height": metres}))


def test_a_height_far_from_the_others_is_named():
    assert heights([24.0] * 10).run.warnings == ()
    assert "row 5 " in warning(heights([24.0] * 3 + [2.4] + [24.0] * 6), "far from")


def test_heights_in_feet_beside_centimetres_are_suspected():
    # The middle tree is 80 m over 0.305 m.
    assert "262 times as tall" in warning(heights([80.0] * 10), "Name both units")
