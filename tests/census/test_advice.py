"""Takes every suggestion in a message, and checks the answer that results, by hand.

On a BAF 10 prism each tree is 10 square feet, so basal area is 10 × trees / plots.
"""

import shlex

import polars as pl
import pytest
from pytest import approx

from silvacast import InputError, annual, stand
from silvacast.core.messages import MENTION, from_terminal, in_terminal, spell

TWO_PLOTS = {"plot": [1, 1, 1, 2, 2, 2], "dbh": [12, 14, 16, 12, 18, 20]}
TWICE = {"plot": [1, 1, 1, 2, 1, 2], "dbh": [12, 14, 16, 12, 15, 13]}


def suggestions(message):
    return {
        f"{name} {value}": (name, value)
        for name, value in MENTION.findall(message.template)
        if value
    }


def basal_areas(table, **options):
    totals = stand.table(pl.DataFrame(table), baf=10, **options).totals
    return totals.filter(quantity="basal_area")["estimate"].to_list()


CRUISES = {
    "trees off the plot": (
        TWO_PLOTS | {"Inside": ["yes", "no", "yes", "yes", "yes", "no"]},
        {"where Inside <> 'no'": [20], "column ignore=Inside": [30]},
    ),
    "a mark that says out, under a header with a space": (
        TWO_PLOTS | {"beyond the line": [None, "x", None, None, None, None]},
        {
            """where "beyond the line" IS NULL OR "beyond the line" <> 'x'""": [25],
            "column ignore=beyond the line": [30],
        },
    ),
    "a mark that may say in or out": (
        TWO_PLOTS | {"dentro": [1, 1, None, 1, 1, None]},
        {
            "where dentro IS NOT NULL": [20],
            "where dentro IS NULL OR dentro <> 1": [10],
            "column ignore=dentro": [30],
        },
    ),
    "a plot whose trees are all out": (
        TWO_PLOTS | {"ok": [True, True, False, False, False, False]},
        {"where ok <> 'false'": [10], "column ignore=ok": [30]},
    ),
    "plots under another name, sorted by species": (
        {
            "Punkt": [1, 2, 3, 1, 2, 3],
            "species": ["ash"] * 3 + ["oak"] * 3,
            "dbh": TWO_PLOTS["dbh"],
        },
        {"column plot=Punkt": [20], "column ignore=Punkt": [60]},
    ),
    "plots numbered afresh": (
        {"Revier": list("NNNNSS")} | TWICE,
        {"column stand=Revier": [15], "column ignore=Revier": [30]},
    ),
    "plots numbered afresh under a place's name": (
        {"forest": list("NNNNSS")} | TWICE,
        {"by forest": [20, 10], "column stand=forest": [15], "column ignore=forest": [30]},
    ),
    "censuses in years": (
        TWICE | {"season": [2010] * 4 + [2020] * 2},
        {"column year=season": [10], "column ignore=season": [30]},
    ),
    "censuses in words": (
        TWICE | {"tree": [1, 2, 3, 1, 1, 1], "when": ["pre"] * 4 + ["post"] * 2},
        {"by when": [10, 20], "column ignore=when": [30]},
    ),
    "dead trees": (
        TWO_PLOTS | {"fate": list("LLDLLD")},
        {"column status=fate": [20], "column ignore=fate": [30]},
    ),
    "a count": (
        TWO_PLOTS | {"qty": [1, 3, 1, 1, 4, 2]},
        {"column trees=qty": [60], "column ignore=qty": [30]},
    ),
}


@pytest.mark.parametrize("case", CRUISES)
def test_each_suggestion_about_a_column_gives_the_answer_that_it_describes(case):
    table, expected = CRUISES[case]
    (warning,) = stand.table(pl.DataFrame(table), baf=10).run.warnings
    suggested = suggestions(warning)
    assert set(suggested) == set(expected)
    for text, (name, value) in suggested.items():
        assert basal_areas(table, **{name: value}) == approx(expected[text]), text


def test_censuses_without_years_are_refused_with_an_option_that_parts_them():
    table = TWICE | {"time": ["pre"] * 4 + ["post"] * 2}
    with pytest.raises(InputError) as refusal:
        basal_areas(table, column="year=time")
    assert list(suggestions(refusal.value.message)) == ["by time"]
    assert basal_areas(table, column="year=time", by="time") == approx([10, 20])


@pytest.mark.parametrize(
    ("header", "taken", "other"), [("lot", [40, 20], [60, 30]), ("forest", [60, 30], [40, 20])]
)
def test_groups_that_may_be_places_or_kinds_of_tree_can_be_either(header, taken, other):
    """By hand: 12 and 6 trees, over all three plots or over two each."""
    table = pl.DataFrame({header: list("AAAABB"), "plot": [1, 1, 2, 2, 2, 3], "dbh": TWICE["dbh"]})
    table = pl.concat([table] * 3).sort(header, "plot")
    result = stand.table(table, baf=10, by=header)
    (warning,) = (text for text in result.run.warnings if "plots of its own" in text)
    assert basal_areas(table, by=header) == approx(taken)
    assert basal_areas(table, by=header, **dict(suggestions(warning).values())) == approx(other)


def test_tree_numbers_tell_places_from_kinds_of_tree():
    """By hand: A has 12 trees on two plots. B has 6, on its own plot or on those two."""
    table = pl.DataFrame(
        {"lot": list("AB") * 12, "plot": [1] * 12 + [2] * 12, "dbh": [11, 14, 17] * 8}
    )
    afresh = table.with_columns(tree=pl.int_range(24) // 2 % 6).filter(
        (pl.col("lot") == "A") | (pl.col("plot") == 1)
    )
    assert stand.table(afresh, baf=10, by="lot").run.warnings == ()
    assert basal_areas(afresh, by="lot") == approx([60, 60])
    running = afresh.with_columns(tree=pl.int_range(18))
    assert basal_areas(running, by="lot") == approx([60, 30])


def test_either_meaning_of_a_doubtful_code_is_priced_as_it_says():
    cruise = pl.DataFrame({"plot": [1, 2], "species": ["HM", "RO"], "dbh": 18, "logs": 2})
    prices = pl.DataFrame({"species": ["sugar maple", "hemlock", "oak"], "price": [500, 50, 300]})
    options = {"baf": 10, "rule": "doyle", "prices": prices}
    (warning,) = stand.table(cruise, **options).run.warnings
    for (name, value), price in zip(suggestions(warning).values(), (500, 50), strict=True):
        result = stand.table(cruise, **options, **{name: value})
        assert result.products.filter(species="HM")["price"].item() == approx(price)
        assert not result.run.warnings


def test_crews_that_moved_are_told_apart_by_the_suggested_groups():
    plots = pl.DataFrame({"plot": range(80)}).with_columns(year=2016 + pl.col("plot") // 20)
    plots = plots.with_columns(
        zone=pl.when(pl.col("year") < 2018).then(pl.lit("hill")).otherwise(pl.lit("vale"))
    )
    plots = plots.with_columns(
        volume=pl.col("plot") % 20 + pl.when(zone="hill").then(90).otherwise(190)
    )
    (warning,) = (text for text in annual.estimate(plots).run.warnings if "'zone'" in text)
    name, value = suggestions(warning)["by zone"]
    changes = annual.estimate(plots, **{name: value}).changes
    assert changes["percent"].abs().max() < 1


@pytest.mark.parametrize("case", list(CRUISES)[:3])
def test_the_terminal_s_words_can_be_pasted_into_a_shell(case):
    (warning,) = stand.table(pl.DataFrame(CRUISES[case][0]), baf=10).run.warnings
    for name, value in suggestions(warning).values():
        assert shlex.split(in_terminal(name, value)) == [f"--{name}", value]
    assert "--" not in from_terminal(spell(warning, in_terminal))
