"""Covariates against simulated truth, and the files that would mislead."""

import polars as pl
import pytest
from simulated_areas import FIRE, landscape, smoothed, state_tables
from simulated_inputs import save

from silvacast import InputError, annual

COUNTIES = {"by": "county", "measure": "volume", "small_areas": True}
VISITS, TRUTH = landscape(burned=3)
CANOPY = TRUTH.select("county", "year", "canopy")


def error(result, truth=TRUTH):
    rows = smoothed(result).with_columns(pl.col("county").cast(pl.Int64))
    rows = rows.join(truth, on=["county", "year"])
    return (rows["estimate"] / rows["volume"] - 1).pow(2).mean() ** 0.5


def test_a_good_covariate_sharpens_and_a_useless_one_costs_little():
    alone = error(annual.estimate(VISITS, **COUNTIES))
    good = annual.estimate(VISITS, covariates=CANOPY, **COUNTIES)
    noise = TRUTH.select("county", "year", "noise")
    assert error(good) < alone / 2
    assert good.covariates["between_plots"][0] == pytest.approx(4, rel=0.1)  # as simulated
    assert error(annual.estimate(VISITS, covariates=noise, **COUNTIES)) < 1.05 * alone


def after_an_unseen_fire(visits):
    unseen = visits.filter((pl.col("county") != 3) | (pl.col("year") < FIRE))
    result = annual.estimate(unseen, covariates=CANOPY, **COUNTIES)
    return smoothed(result, county="3", year=2017).row(0, named=True)


def test_a_fire_shows_before_the_plots_are_seen_again():
    found = after_an_unseen_fire(VISITS.with_columns(canopy=pl.col("volume") / 4))
    before, true = TRUTH.filter(county=3, year=FIRE - 1), TRUTH.filter(county=3, year=2017)
    assert found["lower"] < true["volume"][0] < found["upper"] < before["volume"][0]


def test_noise_in_the_plots_covariate_hides_part_of_a_fire_and_widens_the_interval():
    found, before = after_an_unseen_fire(VISITS), TRUTH.filter(county=3, year=FIRE - 1)["volume"][0]
    assert found["lower"] < before / 2 < found["estimate"] < before


def test_the_whole_population_takes_a_covariate_that_is_not_estimated_itself():
    visits, truth = landscape(areas=1, size=100, burned=1)
    visits = visits.select("plot", "year", "volume", "canopy")
    result = annual.estimate(visits, covariates=truth.select("year", "canopy"))
    rows = smoothed(result)
    assert set(rows["variable"]) == {"volume"}
    assert result.covariates["covariate"].to_list() == ["canopy"]
    assert rows["estimate"].to_numpy() == pytest.approx(truth["volume"].to_numpy(), rel=0.05)


def test_fiadb_takes_the_plots_values_from_plot_or_from_a_second_table(tmp_path):
    tables = state_tables(VISITS)
    within = annual.estimate(save(tables, tmp_path / "a"), covariates=CANOPY, **COUNTIES)
    own = tables["PLOT"].select(PLT_CN="CN", canopy="CANOPY")
    bare = save(tables | {"PLOT": tables["PLOT"].drop("CANOPY")}, tmp_path / "b")
    beside = annual.estimate(bare, covariates=CANOPY, plot_covariates=own, **COUNTIES)
    assert error(beside) == pytest.approx(error(within))
    assert error(beside, TRUTH.with_columns(pl.col("volume") * 1_000_000 / 8)) < 0.05
    with pytest.raises(InputError, match="1 plot visit"):
        annual.estimate(bare, covariates=CANOPY, plot_covariates=own[1:], **COUNTIES)


@pytest.mark.parametrize("options", [{"per_acre": True}, {"where": "COUNTYCD = 3"}], ids=str)
def test_means_of_all_land_are_not_set_against_a_part_of_it(options, tmp_path):
    folder, means = save(state_tables(VISITS), tmp_path), CANOPY.group_by("year").mean()
    with pytest.raises(InputError, match="`covariates`"):
        annual.estimate(folder, measure="volume", covariates=means.drop("county"), **options)


IN_2015 = pl.when(year=2015).then(0.01).otherwise(1)
MISLEADING = {
    "an area is missing": (CANOPY.filter(pl.col("county") != 4), "no .* 4"),
    "a year is missing": (CANOPY.filter(pl.col("year") != 2011), "no values for 2011"),
    "shares for percent": (CANOPY.with_columns(pl.col("canopy") / 100), "different scales"),
    "one year in shares": (CANOPY.with_columns(pl.col("canopy") * IN_2015), "2015.*scales"),
    "a row twice": (pl.concat([CANOPY, CANOPY[:1]]), "repeats an earlier row"),
    "the plots lack it": (CANOPY.rename({"canopy": "greenness"}), "greenness"),
}


@pytest.mark.parametrize("case", MISLEADING)
def test_misleading_means_are_refused(case):
    means, cause = MISLEADING[case]
    with pytest.raises(InputError, match=cause):
        annual.estimate(VISITS, covariates=means, **COUNTIES)


def test_a_mean_that_no_plot_comes_near_is_warned_of():
    slip = pl.when(county=2, year=2009).then(150).otherwise("canopy")
    visits, truth = landscape(areas=30, size=10)
    result = annual.estimate(
        visits, covariates=truth.select("county", "year", canopy=slip), **COUNTIES
    )
    assert any("150 for 2 in 2009" in warning for warning in result.run.warnings)
