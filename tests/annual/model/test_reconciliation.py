"""Expected values come from a second route: the whole population, or one group, run alone."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx
from simulated_inputs import as_fiadb, reshuffled, save

from silvacast.annual import estimate

OWNER = pl.when(pl.col("plot") % 20 < 8).then(pl.col("plot") % 20).otherwise(40)


@pytest.fixture
def folder(tmp_path):
    return save(as_fiadb(reshuffled().with_columns(owner=OWNER)), tmp_path)


def assert_adds_up(result):
    keys = ["estimator", "variable", "year"]
    sums = result.estimates.group_by(keys).agg(pl.col("estimate").sum())
    assert_frame_equal(sums, result.totals.select(*keys, "estimate"), check_row_order=False)


def test_groups_sum_to_the_total_in_every_year_and_forecast(folder):
    options = {"measure": ["volume", "area"], "estimator": "ti,filtered,smoothed", "forecast": 2}
    result = estimate(folder, by="OWNGRPCD", **options)
    assert_adds_up(result)
    alone = estimate(folder, **options).estimates
    assert_frame_equal(*(each.filter(variable="volume") for each in (result.totals, alone)))


def test_a_group_alone_agrees_well_within_its_error(folder):
    options = {"measure": "volume", "estimator": "smoothed"}
    together = estimate(folder, by="OWNGRPCD", **options).estimates
    for owner in (3, 40):
        alone = estimate(folder, where=f"OWNGRPCD = {owner}", **options).estimates
        apart = together.filter(OWNGRPCD=str(owner))["estimate"] - alone["estimate"]
        assert (apart.abs() < 0.5 * alone["se"]).all()


def test_owners_volumes_an_acre_are_not_forced_to_add_up(folder):
    result = estimate(folder, by="OWNGRPCD", measure="volume", per_acre=True, estimator="smoothed")
    largest = result.estimates.filter(OWNGRPCD="40")["estimate"]
    assert largest.to_list() == approx(result.totals["estimate"].to_list(), rel=0.1)
    # Small owners have one or two plots a year, whose own variance says nothing.
    assert (result.estimates["se"] > 0.03 * result.estimates["estimate"]).all()
    assert result.diagnostics["unsettled"].max() < 1


def test_rhode_island_s_forest_types_and_the_moth_by_county(data):
    assert_adds_up(estimate(data / "fia/ri", by="FORTYPCD", measure="volume"))
    result = estimate(data / "fia/ri", by="county", model="outbreak", estimator="smoothed")
    assert_adds_up(result)
    assert "To add up to the total" in " ".join(result.run.warnings)
