"""Expected values are hand calculations, or the Mesavage and Girard tables."""

import math

import numpy as np
import polars as pl
import pytest
from pytest import approx

from silvacast import InputError, stand
from silvacast.trees.log_rules import board_feet

K = math.pi / 576


def totals(result, column="estimate"):
    return dict(result.totals.filter(when="now").select("quantity", column).rows())


def test_fixed_plots_count_the_empty_one_and_take_the_plot_from_above():
    cruise = pl.DataFrame(
        {
            "plot": [1, None, 2, 3],
            "species": ["oak", "ash", "oak", None],
            "dbh": [10.0, 10.9, 13.0, None],
        }
    )
    found = stand.table(cruise, plot_size="1/10")
    rows = found.stand_table.select("species", "dbh", "trees").rows()
    assert rows == [
        ("ash", 10, approx(10 / 3)),
        ("oak", 10, approx(10 / 3)),
        ("oak", 14, approx(10 / 3)),
    ]
    assert totals(found)["basal_area"] == approx(K * (100 + 10.9**2 + 169) * 10 / 3)
    assert totals(found, "se")["trees"] == approx(10 / 3**0.5)  # plots of 20, 10 and 0
    assert totals(found, "upper")["trees"] == approx(10 + 4.302653 * 10 / 3**0.5)
    assert totals(stand.table(cruise, plot_size=0.1, plots=6, area=40))["trees"] == approx(200)


def test_a_prism_s_counted_trees_add_basal_area_like_their_species():
    cruise = pl.DataFrame(
        {
            "plot": [1, 1, 2, 2],
            "species": ["oak", "oak", "oak", "elm"],
            "dbh": [10, 20, 0, 0],
            "count": [1, 1, 4, 2],
        }
    )
    found = stand.table(cruise, baf=10)
    assert found.stand_table["basal_area"].to_list() == approx([20, 20])
    assert found.stand_table["trees"].to_list() == approx([20 / (K * 100), 20 / (K * 400)])
    assert any("species elm" in text for text in found.run.warnings)


def test_a_tree_list_in_centimetres():
    found = stand.table(pl.DataFrame({"DBH (mm)": [120, 149, 150]}), plot_size=0.05)
    assert found.stand_table.select("dbh", "trees").rows() == [(12.5, 40), (17.5, 20)]
    assert totals(found)["basal_area"] == approx(20 * math.pi * (0.06**2 + 0.0745**2 + 0.075**2))


def test_volume_by_rule_and_form_class():
    one = pl.DataFrame({"dbh": [20.0, 9.0], "logs": [2.0, 1.0]})
    doyle = (
        (-29.37337 + 83.0255 + 2.22972)
        + 20 * (2.78043 - 17.54544 - 0.18064)
        + 400 * (0.04177 + 1.18084 - 0.06312)
    )
    assert totals(stand.table(one, rule="doyle"))["volume"] == approx(doyle)
    assert totals(stand.table(one, rule="doyle", form_class=80))["volume"] == approx(1.06 * doyle)


def test_the_user_s_volumes_and_prices():
    trees = pl.DataFrame(
        {"dbh": [6, 8, 10, 12], "trees": [10, 10, 0, 2], "species": ["pine", "pine", "pine", "Oak"]}
    )
    volumes = pl.DataFrame(
        {
            "dbh": [6, 10, 12, 14],
            "product": ["pulp", "pulp", "saw", "saw"],
            "volume": [0.1, 0.5, 100, 150],
            "unit": ["tons", "tons", "bf", "bf"],
        }
    )
    prices = pl.DataFrame(
        {"species": ["other", "oak"], "product": ["pulp", "saw"], "price": [10, 300]}
    )
    found = totals(stand.table(trees, volumes=volumes, prices=prices))
    assert (found["volume_pulp"], found["volume_saw"], found["value"]) == approx((4, 200, 40 + 60))


TABLE = pl.DataFrame({"dbh": [6, 8, 10, 12], "trees": [5, 5, 5, 5], "species": "ash"})


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (TABLE.with_columns(dbh=pl.Series([6, 8, 11, 14])), {}, "are uneven"),
        (TABLE.with_columns(trees=pl.Series([5, -1, 5, 5])), {}, "row 3, column 'trees'.*below 0"),
        (TABLE[:1], {}, "one class.*`class_width`"),
        (TABLE.with_columns(plot=1), {}, "plots but not their size"),
        (TABLE.with_columns(stand=pl.Series([1, 1, 2, 2])), {}, "more than one stand"),
        (TABLE, {"rule": "doyle"}, "needs heights"),
        (TABLE, {"prices": 100, "logs": 1}, "Give `rule="),
        (
            TABLE,
            {
                "rule": "doyle",
                "logs": 1,
                "prices": pl.DataFrame({"species": ["oak"], "price": [1]}),
            },
            "no sawtimber price for species 'ash'",
        ),
        (
            TABLE,
            {"rule": "doyle", "logs": 1, "prices": pl.DataFrame({"price": [30], "unit": ["load"]})},
            "price is per load",
        ),
    ],
)
def test_bad_input_names_the_cause(source, options, message):
    with pytest.raises(InputError, match=message):
        stand.table(source, **options)


def test_small_trees_are_not_valued_at_zero_silently():
    found = stand.table(TABLE, rule="doyle", logs=1, prices=100)
    assert any("too small for any product" in text for text in found.run.warnings)


def test_board_feet_match_mesavage_and_girard(data):
    misses = [
        board_feet("scribner" if rule == "scribner" else "international", dbh, logs, 78) / feet - 1
        for rule, dbh, logs, feet, *_ in pl.read_csv(data / "stand/mesavage_girard.csv").rows()
    ]
    assert len(misses) == 77
    assert np.abs(misses).mean() < 0.015


def by_class(rows, weight):
    rows = rows.group_by(dbh=(pl.col("DBH") + 1 + 1e-6) // 2 * 2).agg(trees=weight.sum())
    return dict(rows.rows())


def classes(result):
    return dict(result.present.filter(pl.col("trees") > 0).select("dbh", "trees").rows())


def test_the_stand_exam(data):
    rows = pl.read_csv(file := data / "stand/fvs_stand_exam.csv").filter(History=1)
    expected = by_class(rows, pl.col("Tree_Count") / 26)
    assert classes(stand.table(file)) == approx(expected)
    assert classes(stand.table(file, baf=40)) == approx(expected)


def test_the_timber_sale(data):
    rows = pl.read_csv(file := data / "stand/timber_sale_prism.csv")
    found = stand.table(file)
    # Each stratum is one unit, with ten plots of BAF 10.
    tract = (rows["TreeCount"] * rows["UnitAcres"]).sum()
    assert totals(found)["basal_area"] == approx(tract)
    assert found.design.select("area", "plots").rows() == [(17, 10), (18, 10)]

    measured = pl.col("TreeCount").filter(pl.col("DBH") > 0).sum().over("Species")
    rows = rows.with_columns(share=pl.col("TreeCount").sum().over("Species") / measured).filter(
        pl.col("DBH") > 0
    )
    assert classes(stand.table(file, column="area=")) == approx(
        by_class(rows, pl.col("share") * pl.col("TreeCount") * 10 / (K * pl.col("DBH") ** 2) / 20)
    )


def test_the_workbook(data):
    rows = pl.read_excel(file := data / "stand/cruise_example.xlsx")
    plots = rows.n_unique(["Stand", "Plot Number"])
    assert classes(stand.table(file, plot_size="1/30")) == approx(
        by_class(rows, pl.col("DBH") * 0 + 30 / plots)
    )


CRUISE = pl.DataFrame(
    {
        "plot": [1, 1, 2, 2, 3],
        "species": ["oak", "oak", "ash", "oak", "oak"],
        "dbh": [16, 20, 8, 18, 14],
    }
)


@pytest.mark.parametrize("by", ["species", "product"])
def test_a_kind_of_tree_is_averaged_over_all_plots(by):
    found = stand.table(CRUISE.with_columns(product="species"), plot_size=0.1, by=by)
    assert found.totals.filter(quantity="trees")["estimate"].to_list() == approx([10 / 3, 40 / 3])


@pytest.mark.parametrize(
    ("volume", "price", "outcome"),
    [
        ("Volume (bd. ft. Doyle)", "price", 150),
        ("volume_bf", "Price ($/MBF)", 150),
        ("volume", "price_per_mbf", "names no unit"),
        ("tons", "price_per_mbf", "sold by tons"),
        ("Volume (cu ft)", "price per CCF", "sold by cubic feet"),
    ],
)
def test_a_price_s_unit_must_be_the_volume_s(volume, price, outcome):
    lists = {
        "volumes": pl.DataFrame({"dbh": [8, 20], volume: 100}),
        "prices": pl.DataFrame({price: [300]}),
    }
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            stand.table(CRUISE.drop("plot"), **lists)
    else:
        assert totals(stand.table(CRUISE.drop("plot"), **lists))["value"] == approx(outcome)


def test_a_borderline_prism_tree_counts_half():
    found = stand.table(
        CRUISE.with_columns(count=pl.Series([1, 0.5, 1, 1, 1], strict=False)), baf=10
    )
    assert totals(found)["basal_area"] == approx(15)


def test_culls_have_no_volume_and_pulpwood_heights_no_say():
    def volume(*logs):
        cruise = CRUISE.with_columns(logs=pl.Series(logs, dtype=pl.Float64))
        return stand.table(cruise, plot_size=0.1).present.filter(dbh=18)["volume"].item()

    assert volume(2, 2, None, 0, 2) == 0
    assert volume(2, 2, 3, None, 2) == volume(2, 2, None, None, 2) > 0


def test_a_stand_table_without_a_known_count_is_not_read_as_single_trees():
    with pytest.raises(InputError, match="looks like a stand table"):
        stand.table(pl.DataFrame({"dbh": [10, 12, 14], "Oak TPA": [50, 40, 20]}))
