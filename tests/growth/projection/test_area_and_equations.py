"""The area that totals are divided by, and the biomass equation's range and options."""

import math
from pathlib import Path

import polars as pl
import pytest
from pytest import approx

from silvacast import growth

# Trees of 20, 40 and 63 cm in 2014, on two plots that the file gave as 0.05 hectares in all.
WITH_AREAS = Path(__file__).parents[2] / "fixtures" / "simulated-2.fit"


@pytest.fixture(scope="module")
def without_areas():
    """Three plots, each with one tree of 30 cm in 2014."""
    rows = [
        (plot, plot, 2014 - ago, 30 - ago * (0.3 + plot / 10))
        for plot in range(3)
        for ago in range(4)
    ]
    table = pl.DataFrame(rows, ["plot", "tree", "year", "dbh_cm"], orient="row")
    return growth.fit(table, method="published")


def project(source, **options):
    return growth.project(source, mortality=0, to_year=2015, **options)


def now(result, variable):
    return result.projection.filter(variable=variable, year=2014)["estimate"].item()


def warned(result, words):
    return [text for text in result.run.warnings if words in text]


def test_the_option_is_the_whole_area_and_several_plots_are_warned_of(without_areas):
    result = project(without_areas, plot_size=0.02)
    # The tolerance is for the tape's error, which the fit takes out.
    assert now(result, "basal_area") == approx(3 * math.pi * 0.15**2 / 0.02, rel=0.01)
    (said,) = warned(result, "`plot_size` 0.02")
    assert "all 3 plots together. If it is each one's, give 0.06" in said


def test_without_any_area_totals_are_those_of_the_trees(without_areas):
    result = project(without_areas)
    assert (now(result, "trees"), warned(result, "--plot-size")) == (3, [])


def test_the_option_overrides_the_file_s_areas_and_both_are_named():
    assert now(project(WITH_AREAS), "trees") == approx(3 / 0.05)
    result = project(WITH_AREAS, plot_size=0.5)
    assert now(result, "trees") == approx(3 / 0.5)
    assert "add up to 0.05 hectares" in warned(result, "`plot_size` 0.5")[0]
    assert warned(project(WITH_AREAS, plot_size="1/20"), "`plot_size`") == []


def test_more_basal_area_than_a_forest_holds_is_warned_of(without_areas):
    # Three trees of 0.0707 square metres.
    assert warned(project(without_areas, plot_size=0.001), "212 sq m of basal area")
    assert not warned(project(without_areas, plot_size=0.01), "than a forest holds")


def test_a_tree_beyond_the_diameters_that_jenkins_sampled_is_warned_of():
    """The tree of 63 cm is beyond mixed hardwoods' 56, and within oaks' 73."""
    (said,) = warned(project(WITH_AREAS, biomass="jenkins-mixed-hardwood"), "outside the diameters")
    assert said.startswith("1 tree ") and "2.5 to 56 cm" in said
    oaks = project(WITH_AREAS, biomass="jenkins-hard-maple-oak-hickory-beech")
    assert warned(oaks, "outside the diameters") == []


@pytest.mark.parametrize(
    ("equation", "unused"),
    [
        ("jenkins-pine", ["`wood_density`", "`stress`"]),
        ("chave2005-wet", ["`stress`"]),
        ("chave2014", []),
    ],
)
def test_an_option_that_the_equation_does_not_use_is_named(equation, unused):
    result = project(WITH_AREAS, biomass=equation, wood_density=0.6, stress=0.2)
    assert [text.split()[0] for text in warned(result, "has no effect")] == unused
