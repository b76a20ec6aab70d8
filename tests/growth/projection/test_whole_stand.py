"""Recruitment, mortality by size and equations by species, on a simulated stand."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from growth_truth import changing_stand
from pytest import approx
from scipy.optimize import minimize

from silvacast import InputError, growth
from silvacast.core.record import Log
from silvacast.growth.options import FitOptions
from silvacast.growth.projection import turnover
from silvacast.growth.sources.visits import read_visits
from silvacast.trees.biomass import biomass_equation
from silvacast.trees.national_equations import Equations

pytestmark = pytest.mark.usefixtures("short_chains")

WHOLE = changing_stand(0, years=(0, 5, 10, 15, 35))
OAK = pl.col("tree").str.slice(1).cast(int) % 2 == 0
KNOWN = WHOLE.filter(pl.col("year") <= 2015).with_columns(
    species=pl.when(OAK).then(pl.lit("white oak")).otherwise(pl.lit("PSME")),
    height=pl.when(pl.col("year") == 2015).then(pl.col("dbh_mm") ** 0.5 * 1.2),
)
NOW = KNOWN.filter(year=2015)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    """As saved, so that a fit on disk is shown to hold all that these projections need."""
    growth.fit(KNOWN, save=(path := tmp_path_factory.mktemp("fit") / "stand.fit"))
    return growth.load(path)


def row(result, variable, year=2035):
    return result.projection.filter(variable=variable, year=year).row(0, named=True)


def said(result, words):
    return [text for text in (*result.run.notes, *result.run.warnings) if words in text]


def test_the_whole_stand_is_projected_as_it_came_to_be(fit):
    result, real = growth.project(fit, recruitment="fitted"), WHOLE.filter(year=2035)
    new = real.filter(~pl.col("tree").is_in(NOW["tree"].implode()))
    basal_area = (np.pi * (real["dbh_mm"].to_numpy() / 2000) ** 2).sum()
    # The tolerances are two standard deviations of one such stand's own chance.
    for name, truth, share in (
        ("trees", real.height, 0.08),
        ("basal_area", basal_area, 0.08),
        ("recruits", new.height, 0.2),
    ):
        found = row(result, name)
        assert found["lower"] < truth < found["upper"]
        assert found["estimate"] == approx(truth, rel=share)
    assert row(result, "recruits", 2015)["estimate"] == 0


def test_mortality_by_size_spares_the_large_trees_that_one_rate_would_kill(fit):
    by_size, flat = (growth.project(fit, mortality=rate) for rate in ("by-size", 0.018))
    assert row(by_size, "basal_area")["estimate"] > 1.15 * row(flat, "basal_area")["estimate"]
    assert said(by_size, "went missing, as no death is recorded")
    assert "recruits" not in by_size.projection["variable"]


def test_the_hazard_s_mode_is_that_of_a_general_optimiser():
    rng = np.random.default_rng(0)
    powers, gaps = np.vander(rng.normal(size=900), 3, True), rng.uniform(1, 9, 900)
    died = rng.random(900) > np.exp(-gaps * np.exp(powers @ [-4, -0.6, 0.1]))

    def cost(terms):
        survival = np.exp(-gaps * np.exp(powers @ terms))
        prior = (((terms - turnover.PRIOR_MEANS) / turnover.PRIOR_SDS) ** 2).sum() / 2
        return prior - np.log(np.where(died, 1 - survival, survival)).sum()

    best = minimize(cost, [-4, 0, 0]).x
    assert turnover._fit_hazard(powers, gaps, died)[0] == approx(best, abs=1e-4)


@pytest.mark.parametrize("area", [None, 0.5])
def test_a_given_recruitment_is_in_the_totals_own_unit(fit, area):
    result = growth.project(fit, recruitment=3, mortality=0, plot_size=area)
    assert row(result, "recruits")["estimate"] == approx(3 * 20, abs=3)


def test_each_plot_has_its_own_censuses():
    """A plot that starts later has no recruits by that, nor one that ends sooner deaths."""
    early, late = changing_stand(1, (0, 5)), changing_stand(2, (0, 5), plot="b", start=2005)
    visits = read_visits(pl.concat([early, late]), FitOptions(), Log()).groups[""]
    ends = [part.group_by("tree").agg(pl.col("year").min(), n=pl.len()) for part in (early, late)]
    once = [own.filter(n=1)["year"] == own["year"].min() for own in ends]
    assert (visits.missed > 0).sum() == sum(own.sum() for own in once)
    assert (visits.entry_gap == 5).sum() == sum((~own).sum() for own in once)


def test_the_paper_s_method_refuses_what_its_dropped_trees_would_bias():
    with pytest.raises(InputError, match="needs the default method"):
        growth.project(KNOWN, method="published", recruitment="fitted")
    with pytest.raises(InputError, match="or fitted"):
        growth.project(KNOWN, recruitment="some")


def biomass_now(fit, **options):
    result = growth.project(fit, to_year=2016, mortality=0, biomass_error=0, **options)
    return 1000 * row(result, "biomass", 2015)["estimate"], result


def by_hand(oak, other):
    parts = NOW.filter(OAK), NOW.filter(~OAK)
    return sum(
        biomass_equation(*equation, 0).of(part["dbh_mm"].to_numpy() / 10).sum()
        for equation, part in zip((oak, other), parts, strict=True)
    )


def test_jenkins_s_groups_are_found_by_species(fit):
    expected = by_hand(
        ("jenkins-hard-maple-oak-hickory-beech", None), ("jenkins-douglas-fir", None)
    )
    assert biomass_now(fit, biomass="jenkins")[0] == approx(expected, rel=0.002)


def test_a_table_gives_each_species_its_equation_or_density(fit):
    table = pl.DataFrame(
        {"species": ["White Oak", "psme"], "wood density": [0.6, None], "equation": [None, "0.1,2"]}
    )
    expected = by_hand(("chave2014", 0.6), ("0.1,2", None))
    assert biomass_now(fit, equations=table)[0] == approx(expected, rel=0.002)
    found, result = biomass_now(fit, equations=table.head(1))
    assert found == approx(by_hand(("chave2014", 0.6), ("chave2014", 0.6)), rel=0.002)
    assert said(result, "`equations` lacks PSME")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"species": ["a"], "wood_density": [600]}, "is above 1.5"),
        ({"species": ["a", "A"], "wd": [0.5, 0.6]}, "another equation or density above"),
        ({"species": ["a"], "equation": ["chave2014"]}, "needs `wood_density`"),
        ({"species": ["a"], "code": [1]}, "needs a column"),
    ],
)
def test_a_bad_table_of_equations_is_refused(fit, table, message):
    with pytest.raises(InputError, match=message):
        growth.project(fit, equations=pl.DataFrame(table))


def test_the_national_equations_give_what_they_give_tree_by_tree(fit):
    pounds = sum(
        Equations(code, "220")
        .dry_weight(part["dbh_mm"].to_numpy() / 25.4, part["height"].to_numpy() / 0.3048)
        .sum()
        for code, part in ((802, NOW.filter(OAK)), (202, NOW.filter(~OAK)))
    )
    found = biomass_now(fit, biomass="national", ecodivision=221)[0]
    assert found == approx(0.45359237 * pounds, rel=0.003)
    with pytest.raises(InputError, match="need the total heights"):
        growth.project(
            Path(__file__).parents[2] / "fixtures" / "simulated-2.fit", biomass="national"
        )


def test_a_tree_that_is_recorded_alive_without_a_diameter_has_not_gone_missing():
    rows = [(n, year, 100.0 + year % 100, "live") for n in range(20) for year in (2005, 2010, 2015)]
    rows[2], rows[5] = (0, 2015, None, "live"), (1, 2015, None, None)
    table = pl.DataFrame(rows, ["tree", "year", "dbh_mm", "status"], orient="row")
    visits = read_visits(table, FitOptions(), Log()).groups[""]
    assert [visits.trees[n] for n in np.flatnonzero(~np.isnan(visits.missed))] == ["1"]


def test_one_death_rate_is_warned_of_where_it_is_the_small_trees_that_die():
    last = NOW.sort("dbh_mm")["tree"]
    warned = []
    for dead in (last.head(30), last.gather_every(len(last) // 30)):
        deaths = pl.DataFrame({"tree": dead, "year": 2020, "status": "dead"})
        table = pl.concat([KNOWN, deaths], how="diagonal_relaxed")
        visits, log = read_visits(table, FitOptions(), Log()).groups[""], Log()
        turnover._recorded_hazard(visits, 1, np.random.default_rng(0), "", log)
        warned.append(any("totals run low" in text for text in log.warnings))
    assert warned == [True, False]


def test_chave_s_equation_asks_for_the_site_s_stress(fit):
    """By hand: exp(-0.976 × 0.1) is 0.907."""
    plain, stressed = (growth.project(fit, wood_density=0.6, stress=e) for e in (0, 0.1))
    assert said(plain, "`stress` of 0") and not said(stressed, "`stress`")
    ratio = row(stressed, "biomass")["estimate"] / row(plain, "biomass")["estimate"]
    assert ratio == approx(0.907, abs=0.001)
