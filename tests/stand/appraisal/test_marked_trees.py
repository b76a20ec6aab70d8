"""Storm, fire and trespass. The loss must be the cruise of the marked trees alone."""

import polars as pl
import pytest
from pytest import approx
from stand_answers import totals, warning

from silvacast import InputError, stand

CRUISE = pl.DataFrame(
    {"plot": [1, 1, 2, 2, 3, 3], "species": "oak", "dbh": [14, 20, 16, 24, 18, 12]}
)
OPTIONS = {"baf": 10, "rule": "doyle", "logs": 2, "prices": 400, "area": 50}
MARKED = (
    stand.table(CRUISE[[1, 3]], plots=3, **OPTIONS)
    .totals.filter(quantity="value")
    .row(0, named=True)
)
VALUE = MARKED["estimate"]


def loss(columns, **options):
    cruise = CRUISE.with_columns(pl.Series(name, own) for name, own in columns.items())
    found = stand.damage(cruise, **OPTIONS | options)
    return {row["quantity"]: row for row in found.appraisal.to_dicts()}


def marks(first, second, rest="live"):
    return [rest, first, rest, second, rest, rest]


@pytest.mark.parametrize(
    "columns",
    [
        {"status": marks("dead", "cut")},
        {"status": marks("broken", "blown down")},
        {"status": ["snag", "killed", "live", "damaged", "live", "live"]},
        {"status": marks("lost", "gone")},
        {"damage": marks("yes", "Y", "intact")},
        {
            "status": ["dead", "dead", *["live"] * 4],
            "damage": ["none", None, None, "split", None, None],
        },
    ],
    ids=str,
)
def test_the_loss_is_the_marked_trees_with_their_sampling_error(columns):
    found = loss(columns)["value"]
    assert (found["loss"], found["upper"]) == approx((VALUE, MARKED["upper"]))
    assert found["expected"] == approx(found["standing"] + VALUE)


def test_a_part_of_a_tree_may_be_lost():
    assert loss({"damage %": marks(50, 50, 0)})["value"]["loss"] == approx(VALUE / 2)


def test_salvage_is_a_share_a_column_or_a_sum_and_never_of_a_tree_that_was_taken():
    dead = {"status": marks("dead", "dead")}
    assert loss(dead, salvage="30%")["net_loss"]["upper"] == approx(0.7 * MARKED["upper"])
    assert loss(dead | {"salvage": marks(25, 25, None)})["salvage"]["loss"] == approx(VALUE / 4)
    assert loss(dead | {"salvage": marks("y", "y", "n")}, salvage=0.5)["salvage"]["loss"] == approx(
        VALUE / 2
    )
    assert loss(dead, salvage_value=1000)["net_loss"]["loss"] == approx(VALUE - 1000)
    for taken in ({"status": marks("cut", "cut")}, {"damage": marks("cut", "stolen", None)}):
        assert loss(taken, salvage=0.3)["net_loss"]["loss"] == approx(VALUE)


def test_a_stump_gives_the_diameter_by_railes_equation():
    stumps = pl.DataFrame({"species": "white oak", "stump diameter": [20.0, 25], "status": "cut"})
    dbh = stumps["stump diameter"] / (1 + 0.12798 * 3.5 / 2)  # the oaks' coefficient in REF_SPECIES
    found = stand.damage(stumps).appraisal.filter(quantity="basal_area")["loss"][0]
    assert found == approx(totals(stand.table(pl.DataFrame({"dbh": dbh})))["basal_area"])


def test_a_lost_tree_without_a_diameter_is_warned_of():
    cruise = CRUISE.with_columns(
        status=pl.Series(marks("dead", "cut")), dbh=pl.col("dbh").replace(24, None)
    )
    assert "row 5" in warning(stand.damage(cruise, **OPTIONS), "lost trees with no diameter")


def test_without_marked_trees_the_error_gives_both_cures():
    with pytest.raises(InputError, match=r"'status' or 'damage' column.*`unaffected`"):
        stand.damage(CRUISE, **OPTIONS)


def test_trees_that_are_only_called_dead_may_have_died_before_and_few_say_little():
    def run(word):
        return stand.damage(CRUISE.with_columns(status=pl.Series(marks(word, word))), **OPTIONS)

    assert "as 'snag'" in warning(run("dead"), "count as killed by the event")
    assert not any("snag" in text for text in run("killed").run.warnings)
    assert warning(run("killed"), "only 2 tallied trees")
