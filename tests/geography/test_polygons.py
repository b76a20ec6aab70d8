"""Polygon files of each kind. The plots' own counties are the squares, so they tell the answer."""

import zipfile

import numpy as np
import polars as pl
import pyogrio
import pyproj
import pytest
import shapely
from shapely.geometry import shape
from simulated_areas import geojson, landscape, smoothed, square, state_tables
from simulated_inputs import save

from silvacast import InputError, annual

VISITS = landscape(areas=3)[0]
SQUARES = {str(n): square(-110 + n) for n in (1, 2, 3)}
DIRECT = {"measure": "volume", "estimator": "ti"}


def by_polygon(path, **options):
    return annual.estimate(VISITS.drop("county"), polygons=path, **DIRECT, **options)


def warned(result, words):
    return any(words in warning for warning in result.run.warnings)


def projected(path, system, layer="land"):
    move = pyproj.Transformer.from_crs("EPSG:4326", system, always_xy=True).transform
    shapes = shapely.segmentize([shape(each) for each in SQUARES.values()], 0.05)
    shapes = shapely.transform(shapes, lambda xy: np.column_stack(move(*xy.T)))
    fields = [np.array(list(SQUARES), object)], ["NAME"]
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), *fields, layer=layer, geometry_type="Polygon", crs=system
    )
    return path


def zipped(folder):
    projected(folder / "land.shp", "EPSG:26912")
    with zipfile.ZipFile(folder / "land.zip", "w") as archive:
        for part in ("shp", "shx", "dbf", "prj"):
            archive.write(folder / f"land.{part}", f"export/land.{part}")
    return folder / "land.zip"


FILES = {
    "GeoJSON": lambda folder: geojson(folder / "land.geojson", SQUARES),
    "shapefile in Albers": lambda folder: projected(folder / "land.shp", "EPSG:5070"),
    "GeoPackage in feet": lambda folder: projected(folder / "land.gpkg", "EPSG:2231"),
    "zipped shapefile in UTM": zipped,
}


@pytest.mark.parametrize("kind", FILES)
def test_polygons_group_the_plots_as_their_counties_do(kind, tmp_path):
    expected = annual.estimate(VISITS, by="county", **DIRECT).estimates
    found = by_polygon(FILES[kind](tmp_path)).estimates
    assert found["polygon"].to_list() == expected["county"].to_list()
    assert found["estimate"].to_numpy() == pytest.approx(expected["estimate"].to_numpy())


def test_plots_outside_and_empty_polygons_are_reported(tmp_path):
    result = by_polygon(geojson(tmp_path / "a.geojson", {"1": SQUARES["1"], "far": square(-80)}))
    assert set(result.estimates["polygon"]) == {"1", "(outside)"}
    assert warned(result, "120 of 180 plot visits lie in no polygon")
    assert warned(result, "no estimate for far")


def test_shared_land_goes_to_the_smaller_polygon(tmp_path):
    shapes = {"forest": square(-109, width=3), "burn": SQUARES["2"]}
    result = by_polygon(geojson(tmp_path / "a.geojson", shapes))
    latest = VISITS.filter(pl.col("year") >= 2013, pl.col("county") != 2)["volume"].mean()
    forest = result.estimates.filter(polygon="forest", year=2017)
    assert forest["estimate"][0] == pytest.approx(latest)
    assert warned(result, "burn with forest")


def test_an_invalid_shape_is_repaired_with_a_warning(tmp_path):
    bow = [[-109, 40], [-106, 41], [-106, 40], [-109, 41], [-109, 40]]
    path = geojson(tmp_path / "a.geojson", {"bow": {"type": "Polygon", "coordinates": [bow]}})
    assert warned(by_polygon(path), "self-intersection")


def test_a_small_polygon_on_fiadb_has_its_own_acres_and_a_warning(tmp_path):
    folder = save(state_tables(landscape(areas=3, size=100)[0]), tmp_path / "state")
    shapes = {"west": SQUARES["1"], "lot": square(-107.5, 40.5, 0.01, 0.01)}
    path = geojson(tmp_path / "a.geojson", shapes)
    result = annual.estimate(folder, measure="area", polygons=path, small_areas=True)
    acres = 640 * 0.69**2 * np.cos(np.radians(40.5))  # a hundredth of a degree is 0.69 miles
    # All the plots are forest, so at the most all its acres are.
    assert smoothed(result, polygon="lot")["upper"][-1] == pytest.approx(acres, rel=0.02)
    assert warned(result, "moved by up to a mile")


def without_projection(folder):
    projected(folder / "land.shp", "EPSG:5070").with_suffix(".prj").unlink()
    return folder / "land.shp"


def cut_short(folder):
    path = projected(folder / "land.shp", "EPSG:5070")
    path.write_bytes(path.read_bytes()[:-200])
    return path


def two_layers(folder):
    return projected(projected(folder / "land.gpkg", "EPSG:5070"), "EPSG:5070", "other")


POINT = {"type": "Point", "coordinates": [-108, 40]}
BAD = {
    "does not state their projection": without_projection,
    "is cut short": cut_short,
    "`polygon_layer`": two_layers,
    "holds no polygons": lambda folder: geojson(folder / "land.geojson", {"a": POINT}),
    "No plot lies in any": lambda folder: geojson(folder / "land.geojson", {"a": square(108)}),
    "land.geojson": lambda folder: folder / "land.geojson",
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_file_is_refused_with_its_cause(cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        by_polygon(BAD[cause](tmp_path))


def test_without_the_extra_the_error_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setattr("silvacast.geography.polygon_file.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'silvacast\[maps\]'"):
        by_polygon(geojson(tmp_path / "a.geojson", SQUARES))
