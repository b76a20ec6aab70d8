"""The advice on a bad price works when it is followed."""

import polars as pl
import pytest
from pytest import approx
from stand_answers import totals

from silvacast import InputError, stand

TABLE = pl.DataFrame({"species": ["oak", "ash"], "dbh": 14, "trees": [20, 10]})
VOLUMES = pl.DataFrame({"dbh": [12, 14, 16], "board_feet": [70, 100, 150]})


def value(oak):
    prices = pl.DataFrame({"species": ["oak", "ash"], "price": [oak, "200"], "unit": "MBF"})
    return totals(stand.table(TABLE, volumes=VOLUMES, prices=prices, class_width=2))["value"]


@pytest.mark.parametrize(
    ("cell", "cure"),
    [
        ("#DIV/0!", "formula has failed there: put the number in its place"),
        ("#REF!", "formula has failed there: put the number in its place"),
        ("ask", "Correct it."),
        ("-5", "Correct it."),
        (None, "Fill it in"),
    ],
)
def test_a_bad_price_is_not_to_be_left_blank_since_a_blank_is_refused(cell, cure):
    with pytest.raises(InputError, match="row 2, column 'price'") as caught:
        value(cell)
    assert cure in str(caught.value)
    assert "leave it blank" not in str(caught.value)


def test_the_number_in_its_place_is_read():
    assert value("450") == approx(2 * 450 + 1 * 200)  # 2 MBF of oak and 1 of ash
