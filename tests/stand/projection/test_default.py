"""The default projection, by its invariants, by hand, and against simulated truth."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from pytest import approx

from silvacast import InputError, stand

COUNTS = st.lists(st.integers(0, 200), min_size=2, max_size=10).map(lambda c: [1 + c[0], *c[1:], 1])


def table(counts):
    return pl.DataFrame({"dbh": np.arange(len(counts)) * 2.0 + 6, "trees": counts})


def cores(seed=0, mean=1.5, count=30):
    rng = np.random.default_rng(seed)
    return pl.DataFrame(
        {"dbh": rng.uniform(8, 25, count), "growth": mean * rng.gamma(9, 1 / 9, count)}
    )


def total(result, when, quantity="trees"):
    return result.totals.filter(when=when, quantity=quantity)["estimate"].item()


@given(COUNTS, st.integers(0, 99), st.booleans())
def test_trees_are_conserved_and_never_negative(counts, seed, cored):
    source = table(counts).with_columns(
        growth=np.random.default_rng(seed).uniform(0, 5, len(counts))
    )
    options = {"cores": cores(seed)} if cored else {}
    past, future = stand.back(source, **options), stand.forward(source, **options)
    assert total(past, "past") + total(past, "past", "ingrowth") == approx(sum(counts))
    assert future.stand_table["trees"].sum() == approx(sum(counts))
    assert min(past.stand_table["lower"].min(), future.stand_table["lower"].min()) >= 0


@given(COUNTS, st.booleans(), st.sampled_from([stand.back, stand.forward]))
def test_zero_growth_changes_nothing(counts, cored, verb):
    found = verb(
        table(counts).with_columns(growth=0), **({"cores": cores(mean=0)} if cored else {})
    )
    for column in ("trees", "lower", "upper"):
        assert found.stand_table[column].to_list() == approx(counts)


@given(COUNTS, st.sampled_from([stand.back, stand.forward]))
def test_inches_and_centimetres_agree(counts, verb):
    inches = verb(table(counts), cores=cores(), logs=2, rule="scribner").stand_table
    metric = verb(
        table(counts).with_columns(pl.col("dbh") * 2.54),
        cores=cores() * 2.54,
        units="cm",
        logs=2,
        rule="scribner",
    )
    converted = metric.stand_table.with_columns(
        pl.col("dbh") / 2.54, pl.col("basal_area") / 0.3048**2
    )
    assert_frame_equal(converted, inches)


def test_growth_of_one_class_moves_the_table_one_class():
    found = stand.back(table([10, 40, 30, 5]).with_columns(growth=2.0), years=10, mortality=0.01)
    assert found.stand_table["trees"].to_list() == approx(np.array([40, 30, 5]) / 0.99**10)
    assert found.mortality["trees"].to_list() == approx([75, 75 / 0.99**10, 75 / 0.98**10])


def test_without_mortality_it_says_so_and_shows_one_percent():
    text = " ".join(stand.back(table([10, 40]), cores=cores(), years=10).run.warnings)
    assert "No mortality was assumed" in text
    assert "+11%" in text


def test_radial_growth_bark_and_period():
    source = table([10, 40, 30, 5])
    expected = stand.back(source, cores=cores(), years=20).stand_table
    radial = cores().select(
        "dbh", radial_growth=pl.col("growth") / 2 / 1.094 / 2, species=pl.lit("LP")
    )
    factors = pl.DataFrame({"code": ["WO", "LP"], "bark_factor": [1.066, 1.094]})
    for factor in (1.094, factors):
        found = stand.back(source, cores=radial, years=20, core_years=10, bark_factor=factor)
        assert found.stand_table["trees"].to_list() == approx(expected["trees"].to_list())
        assert any("extrapolated" in text for text in found.run.warnings)


def test_intervals_hold_on_simulated_stands():
    rng, hits = np.random.default_rng(0), []
    for _ in range(20):
        past = 8 + rng.gamma(3, 2.5, 300)
        growth = (0.5 + 0.1 * past) * rng.gamma(6, 1 / 6, 300)
        now, then = (np.histogram(dbh, np.arange(5, 61, 2))[0] for dbh in (past + growth, past))
        found = stand.back(
            table(now), cores=pl.DataFrame({"dbh": past + growth, "growth": growth})[:30]
        )
        rows = found.stand_table.join(table(then).filter(pl.col("trees") >= 5), on="dbh")
        hits += (
            rows.select(pl.col("trees_right").is_between("lower", "upper")).to_series().to_list()
        )
    assert 0.9 <= np.mean(hits) < 1


def test_a_stand_alone_equals_the_same_stand_in_a_batch():
    both = pl.concat(
        [table([3, 9, 4]).with_columns(stand=1), table([10, 40, 30, 5]).with_columns(stand=2)]
    )
    own = pl.concat([cores(1).with_columns(stand=1), cores(2).with_columns(stand=2)])
    together = stand.back(both, cores=own, by="stand").stand_table.filter(stand="2").drop("stand")
    assert_frame_equal(together, stand.back(table([10, 40, 30, 5]), cores=cores(2)).stand_table)


def test_past_trees_were_shorter_and_small_ones_were_not_sawtimber():
    trees = pl.DataFrame({"dbh": [10.5, 14, 18, 22, 26], "logs": [1.0, 1.5, 2, 2.5, 3]})
    even = pl.DataFrame({"dbh": [10, 14, 18, 22, 26], "growth": 2.0})
    found = stand.back(trees, cores=even, rule="doyle")
    assert found.stand_table.filter(pl.col("dbh") < 11)["volume"].sum() == 0
    same_height = stand.table(trees.with_columns(pl.col("dbh") - 2), rule="doyle")
    assert 0.8 < total(found, "past", "volume") / total(same_height, "now", "volume") < 0.97


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "says nothing of growth"),
        ({"cores": cores(count=3)}, "3 usable cores are too few"),
        (
            {"cores": cores().rename({"growth": "increment"})},
            "radial or diameter growth.*`growth_kind=",
        ),
        ({"cores": cores(mean=40)}, "more than their whole diameter"),
        ({"cores": cores(), "mortality": 0.01}, "needs `years`"),
        ({"cores": cores(), "mortality": 2}, "0.01 for 1%"),
    ],
)
def test_bad_growth_names_the_cause(options, message):
    with pytest.raises(InputError, match=message):
        stand.back(table([5, 5]), **options)


@pytest.mark.parametrize(
    ("header", "years"), [("growth (in/yr)", 1), ("annual growth", 1), ("5-yr DBH growth", 5)]
)
def test_a_header_may_state_the_period(header, years):
    shorter = cores().select("dbh", (pl.col("growth") * years / 10).alias(header))
    found = stand.back(table([10, 40]), cores=shorter, years=10).cores
    assert found["growth"].sum() == approx(cores()["growth"].sum())
