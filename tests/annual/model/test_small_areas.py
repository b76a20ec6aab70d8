"""Small areas as a user runs them, against simulated truth and official totals."""

import json

import numpy as np
import polars as pl
import pytest
from simulated_areas import FIRE, YEARS, geojson, landscape, smoothed, square, state_tables
from simulated_inputs import save

from silvacast import InputError, annual, report

COUNTIES = {"by": "county", "measure": "volume", "small_areas": True}


def beside_truth(result, truth):
    rows = smoothed(result).with_columns(pl.col("county").cast(pl.Int64))
    return rows.join(truth, on=["county", "year"])


def test_every_area_gets_every_year_even_with_one_plot():
    visits, _ = landscape()
    visits = visits.filter((pl.col("county") != 2) | (pl.col("plot") == 30))
    result = annual.estimate(visits, **COUNTIES)
    assert len(smoothed(result).drop_nulls(["lower", "estimate", "upper"])) == 8 * len(YEARS)
    latest = result.areas.filter(year=YEARS[-1]).sort("level_borrowed")
    assert latest.row(-1, named=True)["plots"] == 1


def test_borrowing_beats_each_area_alone_and_its_intervals_hold():
    rows = []
    for seed in range(6):
        visits, truth = landscape(seed, areas=12, size=15)
        result = annual.estimate(visits, **COUNTIES)
        direct = result.areas.select(pl.col("county").cast(pl.Int64), "year", "direct")
        rows.append(beside_truth(result, truth).join(direct, on=["county", "year"]))
    rows = pl.concat(rows).filter(year=YEARS[-1])
    errors = rows.select((pl.col("estimate", "direct") - pl.col("volume")).pow(2).mean().sqrt())
    assert errors["estimate"][0] < 0.9 * errors["direct"][0]
    assert rows["volume"].is_between(rows["lower"], rows["upper"]).mean() > 0.88  # of 72


def test_the_direct_estimate_is_the_mean_of_the_areas_latest_visits():
    visits, _ = landscape()
    by_hand = visits.filter(pl.col("year") >= 2013, county=3)["volume"].mean()
    areas = annual.estimate(visits, **COUNTIES).areas
    assert areas.filter(county="3", year=2017)["direct"][0] == pytest.approx(by_hand)


def test_one_area_leaps_alone_after_a_fire():
    visits, _ = landscape(burned=3)
    rows = smoothed(annual.estimate(visits, **COUNTIES)).sort("year")
    kept = rows.filter(pl.col("year").is_in([FIRE - 1, FIRE]))
    kept = dict(kept.group_by("county").agg(pl.last("estimate") / pl.first("estimate")).rows())
    assert kept.pop("3") == pytest.approx(0.4 * 1.02, abs=0.1)
    assert list(kept.values()) == pytest.approx([1.02] * 7, abs=0.05)


def test_an_area_that_burned_flat_keeps_the_level_it_had_before():
    visits, _ = landscape(areas=2, size=60)
    burned = (pl.col("county") == 1) & (pl.col("year") >= FIRE)
    visits = visits.with_columns(pl.col("volume") * pl.when(burned).then(0.02).otherwise(1))
    rows = smoothed(annual.estimate(visits, **COUNTIES), county="1")
    before = visits.filter(pl.col("year") < 2013, county=1)["volume"].mean()
    assert rows.filter(year=2010)["estimate"][0] == pytest.approx(before, rel=0.15)
    assert rows.filter(year=2017)["estimate"][0] < 0.15 * before


def test_an_area_without_forest_stays_at_zero_with_an_upper_limit():
    visits, _ = landscape()
    visits = visits.with_columns(pl.col("volume") * (pl.col("county") != 5))
    rows = smoothed(annual.estimate(visits, **COUNTIES), county="5")
    assert (rows["estimate"] == 0).all()
    assert rows["upper"].is_between(0.01, 20).all()


def test_a_patchy_tenfold_rise_is_understated_and_warned_of():
    visits, _ = landscape(size=100)
    struck = (pl.col("county") == 2) & (pl.col("year") >= 2012) & (pl.col("plot") % 7 == 0)
    result = annual.estimate(visits.with_columns(pl.col("volume") + 7000 * struck), **COUNTIES)
    latest = result.areas.filter(county="2", year=2017).row(0, named=True)
    assert latest["estimate"] < latest["direct"]
    assert any("more than tripled" in warning for warning in result.run.warnings)


def test_a_share_of_the_land_stays_at_or_below_one():
    visits = landscape()[0].with_columns(volume=1.0 * (pl.col("plot") % 50 > 0))
    assert smoothed(annual.estimate(visits, **COUNTIES))["upper"].max() == 1


def test_the_unit_does_not_matter():
    visits, _ = landscape()
    one, other = (
        smoothed(annual.estimate(visits.with_columns(pl.col("volume") * unit), **COUNTIES))
        for unit in (1, 1e6)
    )
    assert other["upper"].to_numpy() / 1e6 == pytest.approx(one["upper"].to_numpy(), rel=1e-4)


def test_published_estimates_are_drawn_towards_each_other():
    rng, truth = np.random.default_rng(0), landscape(areas=12)[1]
    noisy = truth.select(
        "county", "year", estimate=pl.col("volume") + rng.normal(0, 20, len(truth)), se=20.0
    )
    rows = beside_truth(annual.estimate(noisy, by="county", small_areas=True), truth)
    assert (rows["estimate"] - rows["volume"]).pow(2).mean() ** 0.5 < 20 / 2


def test_the_areas_of_fiadb_add_up_to_the_states_own_run(tmp_path):
    folder = save(state_tables(landscape(burned=3)[0]), tmp_path)
    state = smoothed(annual.estimate(folder, measure="volume")).sort("year")["estimate"].to_numpy()
    result = annual.estimate(folder, **COUNTIES)
    sums = smoothed(result).group_by("year").agg(pl.sum("estimate")).sort("year")["estimate"]
    totals = result.totals.filter(estimator="smoothed").sort("year")["estimate"].to_numpy()
    assert sums.to_numpy() == pytest.approx(totals, rel=1e-6)
    assert totals == pytest.approx(state, rel=0.01)  # the two runs have their own draws


@pytest.mark.parametrize(
    "options", [{"by": None}, {"method": "published"}, {"estimator": "ti"}], ids=str
)
def test_what_small_areas_cannot_do_is_refused(options):
    with pytest.raises(InputError, match="`small_areas`"):
        annual.estimate(landscape()[0], **COUNTIES | options)


def test_the_report_maps_the_polygons_and_the_geojson_has_the_tables_figures(tmp_path):
    names = ["<b>west</b>", "middle", "east"]
    shapes = {name: square(-109 + n) for n, name in enumerate(names)}
    result = annual.estimate(
        landscape(areas=3, burned=2)[0].drop("county"),
        measure="volume",
        polygons=geojson(tmp_path / "land.geojson", shapes),
        small_areas=True,
    )
    report.write(result, tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "<b>west" not in page
    assert "Change from 2008 to 2017" in page
    features = json.loads((tmp_path / "out/areas.geojson").read_text())["features"]
    found = {each["properties"]["polygon"]: each["properties"] for each in features}
    latest = smoothed(result, polygon="middle", year=2017)["estimate"][0]
    assert set(found) == set(names)
    assert found["middle"]["volume_estimate"] == pytest.approx(latest)
    assert found["middle"]["volume_change_upper"] < 0 < found["east"]["volume_change_lower"]


def test_wyomings_counties_add_up_to_the_official_forest_area(data):
    result = annual.estimate(
        data / "fia/wy", measure="area", polygons=data / "areas/wy_counties.geojson", estimator="ti"
    )
    latest = result.estimates.filter(pl.col("year") == pl.max("year"))
    assert latest["polygon"].n_unique() >= 23
    assert latest["estimate"].sum() == pytest.approx(10_455_771.5, rel=1e-6)  # published by FIA


def test_washingtons_fires_show_in_its_counties(data, tmp_path):
    result = annual.estimate(
        data / "plots/washington.csv", measure="live", by="county", small_areas=True
    )
    report.write(result, tmp_path)
    features = json.loads((tmp_path / "areas.geojson").read_text())["features"]
    assert len(features) == 39
    fell = [each["properties"] for each in features if each["properties"]["live_change_upper"] < 0]
    assert "53047" in [each["county"] for each in fell]  # Okanogan burned in 2006, 2014 and 2015
