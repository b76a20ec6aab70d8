"""Tree tables as a region's source. Expected values are by hand, unless a test says otherwise."""

import math

import numpy as np
import polars as pl
import pytest
from pytest import approx

from silvacast import InputError, examples, stand
from silvacast.annual import estimate

pytestmark = pytest.mark.usefixtures("few_draws")

COLUMNS = "plot", "tree", "year", "dbh_cm", "status"
STEADY = [
    (plot, f"s{n}", year, 10.0 + n + (year - 2010) / 10, "live")
    for plot in "AB"
    for n in range(4)
    for year in (2010, 2015, 2020)
]
FLOWS = ["mortality", "harvest", "gross-growth"]
OPTIONS = {"plot_size": 0.5, "estimator": "panel"}  # a tree on one of two plots is one a hectare


def table(*rows):
    return pl.DataFrame([*STEADY, *rows], COLUMNS, orient="row", infer_schema_length=None)


def tree(*visits, name="x"):
    """On plot A. A visit is a year with a diameter, a status, or both."""
    return [
        (
            "A",
            name,
            year,
            next((float(v) for v in facts if not isinstance(v, str)), None),
            next((v for v in facts if isinstance(v, str)), "live"),
        )
        for year, *facts in visits
    ]


def panels(source, **options):
    return estimate(source, **OPTIONS | options).estimates["estimate"].to_list()


def remarks(source, **options):
    run = estimate(source, **OPTIONS | options).run
    return " ".join([*run.warnings, *run.notes])


@pytest.fixture(scope="module")
def inventory():
    return examples.tables()["trees"]


RECORDS = {  # the tree's stock at each visit; its death, cut and ingrowth in each interval
    "dies": (tree((2010, 30), (2015, "dead")), [1, 0, 0], [1, 0, 0, 0, 0, 0], "no last diameter"),
    "stays dead": (
        tree((2010, 30), (2015, 30, "dead"), (2020, 29, "dead")),
        [1, 0, 0],
        [1, 0, 0, 0, 0, 0],
        "",
    ),
    "is cut": (tree((2010, 30), (2015, 31), (2020, "cut")), [1, 1, 0], [0, 0, 0, 1, 0, 0], ""),
    "grows in": (tree((2015, 10.2), (2020, 10.6)), [0, 1, 1], [0, 0, 0, 0, 1, 0], ""),
    "grows in and dies": (tree((2015, 10.2, "dead")), [0, 0, 0], [1, 0, 0, 0, 1, 0], ""),
    "is missed": (tree((2010, 30), (2020, 31)), [1, 1, 1], [0] * 6, "before and after"),
    "is not found": (
        tree((2010, 30), (2015, "not found"), (2020, 31)),
        [1, 1, 1],
        [0] * 6,
        "before and after",
    ),
    "is missed, then dead": (tree((2010, 30), (2020, "dead")), [1, 0, 0], [1, 0, 0, 0, 0, 0], ""),
    "comes back": (tree((2010, 30), (2015, "dead"), (2020, 31)), [1, 0, 1], [0] * 6, "no death"),
    "turns up large": (tree((2015, 30), (2020, 31)), [0, 1, 1], [0] * 6, "no recruit"),
    "changes its tag": (
        tree((2010, 30))
        + tree((2015, 30.5), (2020, 31), name="y")
        + tree((2010, 9, "dead"), name="z"),
        [1, 1, 1],
        [0] * 6,
        "a new tag",
    ),
    "vanishes where deaths are recorded": (
        tree((2010, 30)) + tree((2010, 9, "dead"), name="z"),
        [1, 0, 0],
        [0] * 6,
        "no deaths",
    ),
    "vanishes where none is": (tree((2010, 30)), [1, 0, 0], [1, 0, 0, 0, 0, 0], "count as deaths"),
    "has no name": (tree((2015, 10.2), name=None), [0, 1, 0], [0] * 6, "had no name"),
    "lives on untaped": (tree((2010, 30), (2015, 31), (2020,)), [1, 1, 0], [0] * 6, "no later"),
}


@pytest.mark.parametrize("case", RECORDS)
def test_each_kind_of_field_record_has_its_rule_and_its_count(case):
    rows, stock, flows, remark = RECORDS[case]
    assert panels(table(*rows)) == approx([8 + each for each in stock])
    assert panels(table(*rows), component=FLOWS) == approx([each / 5 for each in flows])
    assert remark in remarks(table(*rows))


def test_a_tree_without_a_last_diameter_grows_until_its_year_of_death():
    trees = table(*tree((2010, 11), (2015, "dead")))
    dated = trees.with_columns(death_year=pl.when(status="dead").then(2014))
    for source, dbh in ((trees, 11.25), (dated, 11.4)):
        died = panels(source, measure="basal-area", component="mortality")[0]
        assert died == approx(math.pi * (dbh / 200) ** 2 / 5)


def test_the_model_takes_a_lost_tree_at_its_size_midway_whatever_was_recorded(inventory):
    larger = pl.col("dbh_cm").shift().over("cluster", "plot", "tree") + 2
    taped = inventory.with_columns(pl.col("dbh_cm").fill_null(larger))
    asked = {"plot_size": 0.04, "measure": "basal-area", "component": "mortality"}
    untaped, recorded = (estimate(each, **asked).estimates for each in (inventory, taped))
    ratios = recorded.with_columns(pl.col("estimate") / untaped["estimate"])
    assert ratios.filter(estimator="smoothed")["estimate"].median() == approx(1, abs=0.001)
    assert ratios.filter(estimator="ti")["estimate"].min() > 1.03


def test_a_plot_may_be_empty_or_lost():
    empty = table(*[("C", None, year, None, None) for year in (2010, 2015, 2020)])
    assert panels(empty) == approx([16 / 3] * 3)
    lost = table(("C", "a", 2010, 20.0, "live"), ("C", "a", 2015, None, "not sampled"))
    assert panels(lost) == approx([6, 8, 8])
    assert panels(lost, component="mortality") == [0, 0]
    assert "taken as not made" in remarks(lost)


def test_a_second_table_gives_empty_plots_their_sizes_and_strata():
    plots = pl.DataFrame(
        {"plot": list("ABCD"), "plot_size": [0.5, 0.25, 1, 1], "stratum": list("uuvv")}
    ).with_columns(stratum_weight=pl.Series([3, 3, 1, 1]))
    assert panels(table(), plot_table=plots, plot_size=None) == approx([0.75 * 12] * 3)
    with pytest.raises(InputError, match="has no such plot"):
        panels(table(), plot_table=plots[1:])


def test_a_whole_plot_may_be_tagged_anew():
    renamed = pl.when(pl.col("year") > 2010, plot="A").then("new " + pl.col("tree"))
    trees = table().with_columns(tree=renamed.otherwise("tree"))
    assert panels(trees, component=FLOWS) == [0] * 6


def test_a_visit_may_run_into_the_next_year():
    late = (pl.col("year") == 2015) & (pl.col("tree") > "s1")
    assert panels(table().with_columns(pl.col("year") + late)) == approx([8] * 3)


@pytest.mark.parametrize(
    "plots", [{"baf": 2, "plot_size": None}, {"small_plot_size": 0.1, "break_dbh": 12.2}]
)
def test_flows_make_up_the_change_on_prism_and_nested_plots(plots):
    trees = table(*tree((2010, 11), (2015, "dead")), *tree((2015, 12.4), (2020, 13), name="y"))
    for measure in ("trees", "basal-area"):
        change = panels(trees, measure=measure, component="net-change", **plots)
        assert change == approx(np.diff(panels(trees, measure=measure, **plots)) / 5)
    assert panels(trees, measure="basal-area", baf=2, plot_size=None) == approx([9, 9, 9])


def test_wide_and_long_files_and_their_units_agree():
    long = table(*tree((2010, 30), (2015, "dead")))
    wide = long.pivot("year", index=["plot", "tree"], values=["dbh_cm", "status"])
    asked = {"measure": "basal-area", "component": FLOWS}
    assert panels(wide, **asked) == approx(panels(long, **asked))
    inches = long.select(pl.exclude("dbh_cm"), dbh_in=pl.col("dbh_cm") / 2.54)
    feet = panels(inches, measure="basal-area", plot_size=0.5 * 2.4710538, min_dbh=11 / 2.54)
    assert feet == approx(4.356 * np.array(panels(long, measure="basal-area", min_dbh=11)))


def test_volume_biomass_and_carbon_are_those_of_a_cruise():
    """The second route is `stand.table`."""
    cruise = pl.DataFrame(
        {
            "plot": [1, 1, 2, 2],
            "species": ["red maple", "white pine"] * 2,
            "dbh_in": [8, 14, 19, 23],
        }
    ).with_columns(height=30 + 2.5 * pl.col("dbh_in"), year=2020)
    totals = dict(stand.table(cruise, plot_size=0.5).totals.select("quantity", "estimate").rows())
    found = panels(cruise, measure=["volume", "biomass", "carbon"])
    assert found == approx([totals[name] for name in ("cubic_feet", "dry_tons", "carbon")], 1e-3)


def test_a_column_of_amounts_is_used_in_place_of_an_equation():
    trees = table().with_columns(volume=pl.when(pl.col("dbh_cm") > 11.9).then(2))
    assert panels(trees, measure="volume") == approx([8, 8, 12])
    with pytest.raises(InputError, match="has no heights"):
        panels(table(), measure="volume")


def test_a_filter_on_plots_drops_them_and_one_on_trees_keeps_them(inventory):
    live = inventory.filter(status="live", year=2005)
    north, options = live.filter(district="north"), {"plot_size": 0.04}
    per_tree = 25 / 36
    assert panels(inventory, where="district = 'north'", **options)[0] == approx(
        north.height * 25 / 15
    )
    large = live.filter(pl.col("dbh_cm") > 30)
    assert panels(inventory, where="dbh_cm > 30", **options)[0] == approx(large.height * per_tree)
    spruce = live.filter(species="Norway spruce")
    assert panels(inventory, species="spruce", **options)[0] == approx(spruce.height * per_tree)
    by_district = estimate(inventory, by="district", **OPTIONS | options).estimates
    assert by_district.filter(year=2005)["estimate"][0] == approx(north.height * 25 / 15)


@pytest.mark.parametrize("options", [{"by": "species"}, {"by": "district", "small_areas": True}])
def test_groups_and_accounts_add_up_and_show_the_drought(inventory, options):
    result = estimate(inventory, plot_size=0.04, measure="basal-area", area=1000, **options)
    groups, total = (
        each.filter(estimator="smoothed") for each in (result.estimates, result.totals)
    )
    sums = groups.group_by("year").agg(pl.sum("estimate")).sort("year")
    assert sums["estimate"].to_list() == approx(total["estimate"].to_list())
    accounts = result.accounts.group_by("year").agg(pl.col(pl.Float64).sum()).sort("mortality")
    opening, growth, died, removed, other, closing = accounts.drop("year").to_numpy().T[:6]
    assert opening + growth - died - removed + other == approx(closing)
    assert accounts["year"][-1] == 2019


def test_deaths_can_be_chosen_and_grouped_by_their_cause():
    trees = table(*tree((2010, 30), (2015, "dead")), *tree((2010, 20), (2015, "dead"), name="y"))
    trees = trees.with_columns(cause=pl.when(status="dead", tree="x").then(pl.lit("wind")))
    assert panels(trees, component=FLOWS, where="cause = 'wind'") == approx([0.2, 0, 0, 0, 0, 0])
    found = estimate(trees, component="mortality", by="cause", **OPTIONS).estimates.filter(
        year=2015
    )
    assert dict(found.select("cause", "estimate").rows()) == approx({"wind": 0.2, "(blank)": 0.2})
    assert panels(trees, component="mortality", where="status = 'live'") == approx([0.4, 0])


def test_size_classes_counts_and_amounts_with_units():
    assert panels(table(*tree((2010, 31), (2015, "cut"))), by="size") == approx([8, 8, 8, 1, 0, 0])
    assert panels(table().with_columns(count=3)) == approx([24] * 3)
    assert panels(table().with_columns(tph=5), plot_size=None) == approx([20] * 3)
    assert panels(table().with_columns(biomass_kg=10), measure="biomass") == approx([80] * 3)


@pytest.mark.parametrize(
    ("source", "options", "remark"),
    [
        (table(*tree((2010, 21), (2015, 215), (2020, 22))), {}, "jumped by half"),
        (
            table().with_columns(pl.col("dbh_cm").cast(str).replace("13.5", "c. 13")),
            {},
            "no number",
        ),
        (table(), {"plot_size": 400}, "unlike any forest"),
        (table().with_columns(tph=5), {}, "stand for other numbers"),
        (
            pl.concat(
                table().with_columns(pl.col("tree") + pl.col("plot") + name, block=pl.lit(name))
                for name in "NS"
            ),
            {},
            "stand=block",
        ),
    ],
)
def test_what_may_be_wrong_is_warned_of(source, options, remark):
    assert remark in " ".join(estimate(source, **OPTIONS | options).run.warnings)


def test_groups_of_clusters_have_their_own_areas(inventory):
    options = OPTIONS | {"plot_size": 0.04, "by": "district"}
    totals = estimate(inventory, group_area=["north=10", "south=20"], **options)
    means = estimate(inventory, **options).estimates
    areas = means["district"].replace_strict({"north": 10, "south": 20})
    assert totals.estimates["estimate"].to_list() == approx((means["estimate"] * areas).to_list())
    assert not any("recur" in warning for warning in totals.run.warnings)


def test_a_tree_table_takes_covariates(inventory):
    trees = inventory.with_columns(slope=pl.col("cluster") % 7)
    means = pl.DataFrame({"district": ["north", "south"], "slope": [3, 3]})
    result = estimate(trees, plot_size=0.04, by="district", small_areas=True, covariates=means)
    smoothed, ti = (result.estimates.filter(estimator=e, year=2015) for e in ("smoothed", "ti"))
    assert smoothed["estimate"].to_list() == approx(ti["estimate"].to_list(), rel=0.15)


def test_a_plot_table_of_mean_diameters_is_no_tree_table():
    plots = pl.DataFrame(
        {"plot": [1, 2, 1, 2], "year": [2010, 2010, 2011, 2011], "dbh": [2, 4, 6, 8]}
    )
    assert panels(plots, plot_size=None) == [3, 7]


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (table(), {"plot_size": None}, "not their plots' size"),
        (table().drop("tree"), {"component": "mortality"}, "named and measured twice"),
        (table().with_columns(tree=pl.lit("a")), {}, "several rows for one visit"),
        (table().filter(plot="A"), {}, "no year with two plots"),
        (table(), {"species": "oak"}, "has no species 'oak'"),
        (table(), {"min_dbh": 90}, "No tree matches"),
    ],
)
def test_what_cannot_be_estimated_is_refused_with_its_cause(source, options, cause):
    with pytest.raises(InputError, match=cause):
        panels(source, **options)


def test_a_smallest_size_in_millimetres_is_warned_of_and_the_finding_has_its_unit():
    saplings = [row for n in range(40) for row in tree((2010, 5), (2015, 6), name=f"t{n}")]
    assert "is in centimetres" in remarks(table(*saplings, *tree((2010, 120))), min_dbh=100)
    assert "is in centimetres" not in remarks(table(), min_dbh=12)
    assert "from 12 cm DBH" in estimate(table(), min_dbh=12, **OPTIONS)._repr_html_()
