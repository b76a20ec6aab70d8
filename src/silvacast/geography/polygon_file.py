"""GeoJSON, shapefiles and GeoPackages, to valid shapes in longitude and latitude."""

from __future__ import annotations

import json
import re
import warnings
import zipfile
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from silvacast.core.errors import InputError, count, listing, suggest
from silvacast.core.limits import check_limit
from silvacast.core.record import Log
from silvacast.tables.reading.file_kinds import is_sqlite

if TYPE_CHECKING:
    from numpy.typing import NDArray

SHAPEFILE_MARK = (9994).to_bytes(4, "big")
WITH_AREA = "Polygon|Collection|Unknown"  # the kinds of layer that may hold polygons
EXPORT = "Export the polygons from your GIS as GeoJSON, a shapefile or a GeoPackage."


@dataclass(frozen=True)
class Features:
    """A file's features: shapely's `shapes`, and `fields` with each attribute as text or None."""

    file: str
    shapes: NDArray[np.object_]
    fields: dict[str, list[str | None]]


def read_features(path: Path, layer: str | None, log: Log) -> Features:
    if missing := [name for name in ("pyogrio", "pyproj", "shapely") if not find_spec(name)]:
        raise InputError(
            f"`polygons` needs {listing(missing)}. Run: pip install 'silvacast[maps]'", "polygons"
        )
    import pyogrio
    import shapely

    try:
        address = _address(path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL's remarks on shapes that are checked below
            chosen = _layer(path, pyogrio.list_layers(address), layer)
            metadata, _, geometries, columns = pyogrio.raw.read(
                address, layer=chosen, force_2d=True
            )
    except (OSError, RuntimeError, UnicodeError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or str(error).split(";")[0].rstrip(".")
        _fail(path, f"cannot be read ({cause}). Check the path, and that the file is whole.")
    log.inputs.append(path)
    check_limit("groups", len(geometries), path.name, "Merge or drop some polygons.")
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkb(geometries, on_invalid="fix")
    points, feature_of_point = shapely.get_coordinates(shapes, return_index=True)
    if broken := sorted(set(feature_of_point[~np.isfinite(points).all(axis=1)] + 1)):
        _fail(path, f"has coordinates that are no numbers (feature {listing(broken, 5)}). {EXPORT}")
    if not (shapely.area(shapely.convex_hull(shapes)) > 0).any():
        _fail(path, f"holds no polygons. {EXPORT}")
    shapes = _repaired(path, _in_degrees(path, shapes, metadata["crs"], log), log)
    kept = np.flatnonzero(shapely.area(shapes) > 0)
    if lost := sorted(set(range(len(shapes))) - set(kept)):
        log.warn(
            f"{path.name}: left out {count(len(lost), 'feature')} with no area, such as points or "
            f"lines (number {listing([n + 1 for n in lost], 5)})."
        )
    if not len(kept):
        _fail(path, f"holds no polygons. {EXPORT}")
    fields = {
        name: [_text(value) for value in column[kept]]
        for name, column in zip(metadata["fields"], columns, strict=True)
    }
    return Features(path.name, shapes[kept], fields)


def _fail(path: Path, problem: str) -> NoReturn:
    raise InputError(f"{path.name} {problem}", "polygons")


def _address(path: Path) -> str:
    """The name by which GDAL is to open the file.

    GDAL opens many formats, some of which name other files and hosts. It gets only our three.
    """
    with path.open("rb") as file:
        head = file.read(64)
    if head.startswith(SHAPEFILE_MARK):
        _check_shapefile(path, head)
    elif path.suffix.lower() in (".dbf", ".prj", ".cpg"):
        _fail(path, f"is a part of a shapefile. Give {path.stem}.shp.")
    if head.startswith(SHAPEFILE_MARK) or is_sqlite(path):
        if "!" in str(path.absolute()):  # pyogrio would take the rest for a file in an archive
            _fail(path, "cannot be read with a '!' in its path. Rename or move it.")
        return str(path.absolute())
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".shp")]
            names = [name for name in names if archive.open(name).read(4) == SHAPEFILE_MARK]
        if len(names) != 1:
            _fail(path, f"holds {count(len(names), 'shapefile')}. Unpack it, and give one .shp.")
        return f"/vsizip/{{{path.absolute()}}}/{names[0]}"
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        started = head.lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"{")
        _fail(path, f"is no {f'valid JSON ({error})' if started else 'polygon file'}. {EXPORT}")
    system = content.get("crs") if isinstance(content, dict) else None
    if isinstance(system, dict) and str(system.get("type")).lower() in ("link", "url"):
        _fail(path, f"gives its projection as a link, which is not followed. {EXPORT}")
    return f"GeoJSON:{path.absolute()}"


def _check_shapefile(path: Path, head: bytes) -> None:
    """GDAL reads what is missing from a file that was cut short as features without a shape."""
    if path.stat().st_size < 2 * int.from_bytes(head[24:28], "big"):
        _fail(path, "is cut short. Copy or download it again.")
    if not any(path.with_suffix(ending).exists() for ending in (".shx", ".SHX")):
        _fail(path, "has no .shx beside it. Keep a shapefile's .shx, .dbf and .prj in its folder.")


def _layer(path: Path, layers: NDArray[np.object_], wanted: str | None) -> str:
    """The name of the layer to read. `layers` is (layer, 2): each one's name and kind."""
    names = [name for name, kind in layers if re.search(WITH_AREA, kind or "")]
    if not names:
        _fail(path, f"holds no polygons. {EXPORT}")
    if wanted is None and len(names) == 1:
        return str(names[0])
    if wanted not in names:
        cure = suggest(wanted, names) if wanted else "Choose one with `polygon_layer`."
        raise InputError(f"{path.name} has the layers {listing(names)}. {cure}", "polygon_layer")
    return str(wanted)


def _in_degrees(
    path: Path, shapes: NDArray[np.object_], system: str | None, log: Log
) -> NDArray[np.object_]:
    import pyproj
    import shapely

    if system:
        try:
            to_degrees = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
        except pyproj.exceptions.ProjError:
            _fail(path, "has a projection that cannot be placed on the earth. Set it in your GIS.")
        # An edge that is straight in one projection is bent in another.
        west, south, east, north = shapely.total_bounds(shapes)
        if not to_degrees.source_crs or not to_degrees.source_crs.is_geographic:
            shapes = shapely.segmentize(shapes, max(east - west, north - south) / 100)
        shapes = shapely.transform(shapes, lambda xy: np.column_stack(to_degrees.transform(*xy.T)))
    if not (np.abs(shapely.total_bounds(shapes)) <= [180.01, 90, 360, 90]).all():
        _fail(
            path,
            "has coordinates that are no longitudes and latitudes, and does not state their "
            "projection. Keep a shapefile's .prj beside it, or export the file in EPSG:4326.",
        )
    if not system:
        log.warn(f"{path.name} states no projection. It was read as longitude and latitude.")
    return shapes


def _repaired(path: Path, shapes: NDArray[np.object_], log: Log) -> NDArray[np.object_]:
    import shapely

    invalid = np.flatnonzero(~shapely.is_valid(shapes) & ~shapely.is_missing(shapes))
    if len(invalid):
        reason = str(shapely.is_valid_reason(shapes[invalid[0]])).split("[")[0].lower()
        log.warn(
            f"{path.name}: repaired {count(len(invalid), 'invalid shape')} (feature "
            f"{listing(invalid + 1, 5)}; {reason}). Check the result on the report's map."
        )
        shapes[invalid] = shapely.make_valid(shapes[invalid])
    mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    shapes[mixed] = shapely.buffer(shapes[mixed], 0)  # keeps only the parts with an area
    return shapes


def _text(value: Any) -> str | None:
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return None
    return (f"{value:.15g}" if isinstance(value, float) else str(value).strip()) or None
