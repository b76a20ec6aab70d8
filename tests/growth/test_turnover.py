"""Deaths, recruits and treatments. Expected values are by hand, unless a test says otherwise."""

import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy.optimize import brentq
from simulated_censuses import MORTALITY, censuses, experiment

from silvacast import InputError, growth, report


def stand(*trees):
    """Each tree has its plot, and then a diameter or a status for 2000, 2005 and 2010."""
    rows = [
        (plot, tree, year, *((None, seen) if isinstance(seen, str) else (float(seen), "live")))
        for tree, (plot, *visits) in enumerate(trees)
        for year, seen in zip((2000, 2005, 2010), visits, strict=False)
        if seen is not None
    ]
    return pl.DataFrame(rows, ["plot", "tree", "year", "dbh_cm", "status"], orient="row")


SURVIVORS = [("a", 10, 11, 12)] * 8 + [("b", 30, 31, 32)] * 8
STAND = stand(
    *SURVIVORS,
    ("a", 20, "dead"),
    ("a", 20, 21, "dead"),
    ("b", 20, 21, "cut"),
    ("b", 20, 21),  # dropped by the crew
    ("b", 20, None, 22),  # skipped once
    ("a", None, 10.4, 11),  # a recruit
    ("b", None, None, 50),  # overlooked at first
)


def test_only_deaths_are_deaths_and_only_small_new_trees_are_recruits():
    result = growth.turnover(STAND)
    counts = result.turnover.select("from_year", "trees", "deaths", "recruits", "cut", "missed")
    assert counts.rows() == [(2000, 21, 1, 1, 0, 0), (2005, 19, 1, 0, 1, 1)]
    assert result.turnover["mortality"][0] == approx(1 - (20 / 21) ** (1 / 5))
    assert result.turnover["recruitment"][0] == approx(1 - (20 / 21) ** (1 / 5))
    assert any("vanished with no recorded death" in text for text in result.run.warnings)


def test_unequal_intervals_solve_the_equation_of_kohyama():
    table = censuses(1)
    first, last = (table.filter(year=year) for year in (2010, 2015))
    trees = first.join(last, on="tree")
    years = (trees["date_right"] - trees["date"]).dt.total_days().to_numpy() / 365.25
    survivors = (trees["status_right"] == "live").sum()
    rate = brentq(lambda m: ((1 - m) ** years).sum() - survivors, 0, 1)
    assert growth.turnover(table).turnover["mortality"][0] == approx(rate, rel=1e-3)


def test_clumped_deaths_widen_the_interval_so_that_it_holds():
    def rates(**options):
        tables = (censuses(seed, clumping=1.0) for seed in range(40))
        return pl.concat(growth.turnover(table, **options).turnover for table in tables)

    holds = pl.lit(MORTALITY).is_between(pl.col("lower"), pl.col("upper")).mean()
    assert rates().select(holds).item() >= 0.875 > rates(column="plot=").select(holds).item()


def test_the_change_in_basal_area_is_split_and_adds_up():
    sizes = pl.DataFrame({"plot": ["a", "b", "empty"], "plot_size": [0.1, 0.1, 0.3]})
    change = growth.turnover(STAND, plot_table=sizes).change
    first = change.filter(variable="basal_area").row(0, named=True)
    a_hectare = math.pi / 40_000 / 0.5
    assert first["deaths"] == approx(20**2 * a_hectare)
    assert first["ingrowth"] == approx(10.4**2 * a_hectare)
    assert first["growth"] == approx((8 * 21 + 8 * 61 + 4 * 41) * a_hectare)
    parts = change["opening"] + change["growth"] + change["ingrowth"] + change["other"]
    assert list(parts - change["deaths"] - change["cut"]) == approx(list(change["closing"]))


def test_groups_by_size_and_by_the_plots_treatment_and_a_filter():
    plots = pl.DataFrame({"plot": ["a", "b"], "treatment": ["burned", "control"]})
    by_treatment = growth.turnover(STAND, plot_table=plots, by="treatment").overall
    assert dict(by_treatment["treatment", "deaths"].rows()) == {"burned": 2, "control": 0}
    by_size = growth.turnover(STAND, by="size").overall
    assert by_size.filter(pl.col("deaths") > 0)["size"].to_list() == ["20 to <30"]
    assert growth.turnover(STAND, where="plot = 'b'").overall["deaths"].item() == 0


def test_a_tree_that_grows_past_the_smallest_size_is_a_recruit():
    rows = growth.turnover(STAND, min_dbh=20.5).turnover
    assert rows["trees", "recruits"].row(0) == (8, 4)


def test_many_large_new_trees_point_to_the_smallest_size():
    table = stand(*SURVIVORS, ("a", 2, 3, 4), *[("b", None, 30.2, 31)] * 12, ("a", 9, "dead"))
    assert any("`min_dbh`" in text for text in growth.turnover(table).run.warnings)
    assert growth.turnover(table, min_dbh=30).turnover["recruits"][0] == 12


def test_scbi_as_counted_from_its_file(data):
    rows = growth.turnover(data / "stand/scbi_stems.csv", min_dbh=100).turnover
    assert rows["trees", "deaths"].rows() == [(8497, 786), (8060, 676)]
    assert list(rows["mortality"]) == approx([0.0204, 0.0172], abs=5e-5)


def test_a_treatment_is_the_ratio_of_the_ratios():
    table = experiment(0, 6, 1.5)
    sizes = table.pivot("year", index=["tree", "treatment"], values="dbh_cm")
    ratio = (pl.col("2020") - pl.col("2010")).mean() / (pl.col("2010") - pl.col("2000")).mean()
    ratios = dict(sizes.group_by("treatment").agg(ratio).rows())
    effect = growth.treatment(table, start=2010).before_after.row(1, named=True)
    assert (effect["treatment"], effect["against"]) == ("thinned", "control")
    assert effect["percent"] == approx(100 * (ratios["thinned"] / ratios["control"] - 1))
    assert 0 < effect["lower"] < 50 < effect["upper"]


def test_an_unreplicated_treatment_is_warned_of_and_one_without_a_past_is_refused():
    table = experiment(0, 1, 1.0)
    warnings = growth.treatment(table, start=2010).run.warnings
    assert any("too few plots" in text for text in warnings)
    with pytest.raises(InputError, match="measured twice before 2000"):
        growth.treatment(table, start=2000)


def test_both_have_their_reports(tmp_path):
    report.write(growth.turnover(STAND, by="plot"), tmp_path / "turnover")
    report.write(growth.treatment(experiment(0, 3, 1.5), start=2010), tmp_path / "treatment")
    assert "Basal area, in sq m" in (tmp_path / "turnover/report.html").read_text()
    assert "faster than their own past" in (tmp_path / "treatment/report.html").read_text()


@pytest.fixture(scope="module")
def girths(short_chains):
    """Circumferences by season, in which tree 7 was misread in the autumn of 2013."""
    rng = np.random.default_rng(0)
    girth = rng.uniform(40, 120, 30) + np.arange(6)[:, None] * rng.uniform(0.8, 1.6, 30)
    girth = (girth + rng.normal(0, 0.1, girth.shape)).round(1)
    girth[3, 7] = 250.0
    table = pl.DataFrame(
        {
            "tree": np.tile(np.arange(30), 6),
            "date": np.repeat([f"Fall'{year}" for year in range(10, 16)], 30),
            "circumference_cm": girth.ravel(),
        }
    )
    return growth.fit(table)


def test_a_suspect_is_given_as_the_field_sheet_has_it(girths):
    suspect = girths.suspects.filter(tree="7").select("measured", "date", "measure")
    assert suspect.rows() == [(approx(250), "Fall'13", "circumference")]


def test_any_tree_is_drawn_alone_and_every_suspect_without_asking(girths, tmp_path):
    one = growth.trees(girths, tree=3)
    assert one.trees["tree"].unique().to_list() == ["3"]
    assert one.plot().axes[0].get_ylabel() == "Circumference (cm)"
    report.write(growth.trees(girths), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "Tree 7" in page and "Prior against posterior" not in page
    with pytest.raises(InputError, match="not among the trees"):
        growth.trees(girths, tree="x")


def test_dropped_trees_are_no_deaths_in_a_projection(short_chains):
    table = censuses(2, plots=10, trees=40)
    dropped = table.filter((pl.col("year") == 2010) | (pl.col("tree") % 4 > 0))
    result = growth.project(dropped, mortality="by-size", to_year=2025)
    trees = result.projection.filter(variable="trees")["estimate"]
    # They would make it 8% a year.
    assert 1 - (trees[-1] / trees[0]) ** (1 / (len(trees) - 1)) == approx(MORTALITY, abs=0.01)


def test_a_saved_fit_is_refused_with_its_cause():
    with pytest.raises(InputError, match="is a saved fit"):
        growth.turnover(Path(__file__).parents[1] / "fixtures/simulated-3.fit")


def test_one_misread_tree_that_moves_the_effect_is_named():
    table = experiment(0, 2, 1.0)
    slip = pl.when(tree=7, year=2020).then(pl.col("dbh_cm") + 20).otherwise("dbh_cm")
    for source, is_named in ((table, False), (table.with_columns(dbh_cm=slip), True)):
        warnings = " ".join(growth.treatment(source, start=2010).run.warnings)
        assert ("Tree 7 alone" in warnings) == is_named
