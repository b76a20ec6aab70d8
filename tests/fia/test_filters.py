"""Expected values come from a second route: a plainer filter, or each state alone."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from simulated_inputs import fiadb, save

from silvacast import InputError
from silvacast.annual import estimate

YEARS = (2011, 2012, 2013)


@pytest.fixture
def tables():
    return fiadb(years=YEARS)


def panels(tables, folder, **options):
    return estimate(save(tables, folder), estimator="panel", **options)


@pytest.mark.parametrize(
    "test",
    [
        "VOLCFNET IS NOT NULL",
        "coalesce(VOLCFNET, 0) > 0",
        "CASE WHEN DIA > 1 THEN 1 ELSE 0 END = 1",
    ],
)
def test_a_test_for_blanks_in_trees_does_not_shrink_the_land(tables, tmp_path, test):
    assert_frame_equal(
        panels(tables, tmp_path, per_acre=True, where=f"{test} OR OWNGRPCD = 10").estimates,
        panels(tables, tmp_path, per_acre=True).estimates,
    )


def test_counties_of_two_states_stay_apart(tmp_path):
    states = [save(fiadb(code, YEARS, 3 + code), tmp_path / str(code)) for code in (1, 2)]
    pooled = estimate(states, pool=True, by="county", estimator="ti").estimates
    alone = pl.concat(estimate(state, by="county", estimator="ti").estimates for state in states)
    assert pooled["county"].to_list() == ["01001", "01002", "02001", "02002"]
    assert pooled["estimate"].to_list() == pytest.approx(alone["estimate"].to_list())


def test_min_dbh_narrows_the_area_as_a_filter_does(tables, tmp_path):
    second = pl.col("CN").str.ends_with("1")
    tables["TREE"] = tables["TREE"].with_columns(DIA=pl.when(second).then(30.0).otherwise(10.0))
    narrow = panels(tables, tmp_path, measure="area", min_dbh=25).estimates
    assert_frame_equal(
        narrow, panels(tables, tmp_path, measure="area", where="DIA >= 25").estimates
    )
    assert (
        narrow["estimate"] < panels(tables, tmp_path, measure="area").estimates["estimate"]
    ).all()


def test_excluded_years_are_not_zeros(tables, tmp_path):
    assert_frame_equal(
        panels(tables, tmp_path, where="INVYR > 2011").estimates,
        panels(tables, tmp_path).estimates.filter(pl.col("year") > 2011),
    )
    with pytest.raises(InputError, match="No moving average"):
        estimate(tmp_path, where="INVYR > 2011", estimator="ti")
    with pytest.raises(InputError, match="as zeros"):
        estimate(tmp_path, by="INVYR")


def test_years_without_damage_codes_are_not_zeros(tables, tmp_path):
    code = pl.when(~pl.col("CN").str.starts_with("442011")).then(11000)
    tables["TREE"] = tables["TREE"].with_columns(DAMAGE_AGENT_CD1=code, HT=code)
    result = panels(tables, tmp_path, where="insect_damage")
    assert result.estimates["year"].to_list() == [2012, 2013]
    assert "not assessed in 2011" in " ".join(result.run.warnings)
    other = panels(tables, tmp_path, where="HT > 0")
    assert "HT is blank throughout 2011" in " ".join(other.run.warnings)


def test_dead_saplings_that_were_not_tallied_are_named(data):
    result = estimate(data / "fia/ri", status="dead", min_dbh=1, estimator="panel")
    assert "2009 to 2015 have no standing dead trees under 5" in " ".join(result.run.warnings)


def test_the_report_s_finding_names_the_filters(tables, tmp_path):
    from silvacast.report.annual import page

    result = panels(tables, tmp_path, species=129, where="OWNGRPCD = 10")
    limits = (
        "limited to species eastern white pine (129) and records where the owner is Forest Service"
    )
    assert limits in page(result).finding
    assert "limited" not in page(panels(tables, tmp_path)).finding
