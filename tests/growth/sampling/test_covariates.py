"""Treatments and two censuses on simulated plots, beside plain means of the same data."""

import numpy as np
import polars as pl
import pytest
from growth_truth import experiment
from pytest import approx
from scipy import stats

from silvacast import InputError, growth, report

pytestmark = pytest.mark.usefixtures("short_chains")

TABLE = experiment(0, plots=16, plot_sd=0.3)


def by_tree(table):
    grown = (pl.last("dbh_mm") - pl.first("dbh_mm")) / (pl.last("year") - pl.first("year"))
    return table.group_by("tree").agg(pl.first("plot", "treatment"), grown=grown)


def logs(row):
    return np.log1p(np.array([row["percent"], row["lower"], row["upper"]]) / 100)


@pytest.fixture(scope="module")
def treated():
    return growth.fit(TABLE, covariate="treatment")


def test_a_treatment_is_judged_as_a_t_test_on_the_plots_judges_it(treated):
    plots = by_tree(TABLE).group_by("plot", "treatment").agg(pl.mean("grown").log())
    test = stats.ttest_ind(
        *(plots.filter(treatment=name)["grown"] for name in ("fertilised", "none"))
    )
    lower, upper = test.confidence_interval()
    row = treated.effects.row(0, named=True)
    assert (row["level"], row["against"]) == ("fertilised", "none")
    assert logs(row) == approx([(lower + upper) / 2, lower, upper], abs=0.15 * (upper - lower))


def test_without_plots_the_interval_is_narrower_and_a_warning_says_so(treated):
    alone = growth.fit(TABLE.drop("plot"), covariate="treatment")
    narrow, wide = (np.ptp(logs(each.effects.row(0, named=True))) for each in (alone, treated))
    assert narrow < 0.6 * wide
    assert any("names no plots" in warning for warning in alone.run.warnings)


def test_a_number_has_its_effect_for_each_unit(treated):
    dose = TABLE.with_columns(dose=(pl.col("treatment") != "none") * 50)
    found = growth.fit(dose, covariate="dose").effects.row(0, named=True)
    assert 50 * logs(found)[0] == approx(logs(treated.effects.row(0, named=True))[0], abs=0.03)


def test_a_saved_fit_keeps_its_effects_and_the_report_leads_with_them(treated, tmp_path):
    growth.fit(treated, save=tmp_path / "a.fit")
    again = growth.load(tmp_path / "a.fit")
    assert again.effects.equals(treated.effects)
    assert again.rates.equals(treated.rates)
    assert "% faster than with none" in report.write(again, tmp_path / "out").read_text("utf-8")


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (pl.lit(1), "the same for every tree"),
        (pl.when(pl.col("tree") != 7).then("plot"), "blank for tree 7"),
        (pl.col("plot") % 2, "repeat each other"),
    ],
)
def test_a_covariate_that_cannot_be_used_is_refused(column, cause):
    with pytest.raises(InputError, match=cause):
        growth.fit(TABLE.with_columns(other=column), covariate=["treatment", "other"])


@pytest.mark.parametrize("options", [{}, {"measurement_error": 1.5}], ids=str)
def test_two_censuses_give_the_plain_mean_and_say_what_they_cannot_tell(options):
    table = experiment(1, years=(0, 5))
    fit = growth.fit(table, **options)
    grown = by_tree(table.filter(~pl.col("tree").cast(str).is_in(list(fit.suspects["tree"]))))[
        "grown"
    ]
    row, error = fit.rates.row(0, named=True), grown.std() / len(grown) ** 0.5
    expected = grown.mean() + error * np.array([0, -2, 2])
    assert [row["growth"], row["lower"], row["upper"]] == approx(expected, abs=error / 2)
    assert any("cannot tell a tree's growth from the tape's error" in w for w in fit.run.warnings)


def test_a_typing_error_in_one_of_two_censuses_is_listed_and_moves_the_mean_little():
    table = experiment(0, years=(0, 5))
    slipped = (pl.col("tree") == 3) & (pl.col("year") == 2015)
    fit = growth.fit(table.with_columns(pl.col("dbh_mm") * (1 + 9 * slipped)))
    (why,) = fit.suspects.filter(tree="3")["why"]
    assert "no third visit tells which is wrong: a slipped decimal point?" in why
    assert fit.rates.row(0)[2:] == approx(growth.fit(table).rates.row(0)[2:], rel=0.03)


def test_numbered_visits_take_their_years_from_an_option():
    table = experiment(1, years=(0, 5))
    wide = table.pivot("year", index="tree", values="dbh_mm").rename({"2010": "D1", "2015": "D2"})
    with pytest.raises(InputError, match="census_years="):
        growth.fit(wide, units="mm")
    assert growth.fit(wide, units="mm", census_years="2010,2015").rates.equals(
        growth.fit(table).rates
    )


def test_people_get_the_rates_first_and_programs_the_parameters(treated, cli, tmp_path):
    growth.fit(treated, save=tmp_path / "a.fit")
    assert cli("growth", "fit", tmp_path / "a.fit").out.startswith("The 240 trees grew")
    assert cli("growth", "fit", tmp_path / "a.fit", "--format", "csv").out.startswith("parameter,")
