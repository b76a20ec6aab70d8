"""A fit on disk: a zip of .npy arrays and one JSON text. Opening it runs no code."""

from __future__ import annotations

import io
import json
import zipfile
import zlib
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from silvacast import __version__
from silvacast.census.sizes import CENTIMETRES
from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.errors import InputError
from silvacast.core.limits import check_limit
from silvacast.core.messages import from_terminal
from silvacast.core.record import Run
from silvacast.growth.sampling.default import model as default
from silvacast.growth.sampling.posterior import Posterior
from silvacast.growth.sampling.published import chain as published
from silvacast.growth.sources.covariates import Covariates, Effect
from silvacast.growth.sources.visits import TURNOVER, Plots, Visits, turnover
from silvacast.tables.reading.file_kinds import FIT_MANIFEST
from silvacast.tables.writing.folders import write_files

# Format 2 lacks the sizes and times as the sheet gave them. Format 1 also lacks the plots, the
# heights, and the labels of species and covariates.
FIT_FORMAT = 3
# The parameters that every saved fit has.
NAMES = {
    "default": tuple(name for name in default.PARAMETERS if name != "canopy_power"),
    "published": published.PARAMETERS,
}
# These fields' names are the names of the stored arrays, so renaming one changes the format.
POSTERIOR_ARRAYS = [item.name for item in fields(Posterior)][3:]
VISIT_ARRAYS = ("species", "died", "starts", "time", "dbh", "moved", "row")
LATER_ARRAYS = ("height", *TURNOVER)  # a fit may lack these


@dataclass(frozen=True)
class Fit:
    """Each group's posterior, with the record of the run that made them."""

    groups: dict[str, Posterior]
    excluded: pl.DataFrame
    units: str
    by: str | None
    run: Run
    plots: dict[str, Plots]

    @property
    def millimetres(self) -> float:
        """The millimetres in one of the user's units."""
        return 10 * CENTIMETRES[self.units]


def save_fit(fit: Fit, path: Path) -> None:
    manifest = {
        "format_version": FIT_FORMAT,
        "version": __version__,
        "units": fit.units,
        "by": fit.by,
        "groups": {name: list(posterior.visits.trees) for name, posterior in fit.groups.items()},
        "excluded": fit.excluded.rows(),
        "plots": fit.plots,
        "labels": {name: _labels(posterior) for name, posterior in fit.groups.items()},
        "run": fit.run.to_dict(),
    }
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo(FIT_MANIFEST), json.dumps(manifest))
        for number, posterior in enumerate(fit.groups.values()):
            arrays = {name: getattr(posterior, name) for name in POSTERIOR_ARRAYS}
            for name in (*VISIT_ARRAYS, *LATER_ARRAYS, "recorded"):
                arrays[f"visits.{name}"] = getattr(posterior.visits, name)
            for name, array in arrays.items():
                with archive.open(
                    zipfile.ZipInfo(f"{number}/{name}.npy"), "w", force_zip64=True
                ) as file:
                    np.save(file, array, allow_pickle=False)
    write_files(path.parent, {path.name: buffer.getvalue()}, fit.run.inputs)


def _labels(fit: Posterior) -> dict[str, object]:
    visits = fit.visits
    return {
        "parameters": fit.names,
        "species": visits.species_names,
        "effects": visits.covariates.effects,
        "when": visits.when,
        "measure": visits.measure,
    }


def read_fit(path: Path) -> Fit:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            check_limit("bytes in a saved fit", size, path.name, "Fit fewer trees at a time.")
            manifest = json.loads(archive.read(FIT_MANIFEST))
            if (version := manifest["format_version"]) not in (1, 2, FIT_FORMAT):
                raise InputError(
                    f"{path.name} has format {version}, and this silvacast reads up to "
                    f"{FIT_FORMAT}. Upgrade silvacast."
                )
            run = manifest["run"]
            groups = {
                name: _posterior(
                    archive, number, trees, run["method"], manifest.get("labels", {}).get(name, {})
                )
                for number, (name, trees) in enumerate(manifest["groups"].items())
            }
        if not groups or manifest["units"] not in CENTIMETRES:
            raise ValueError
        record = _record(run, path)
        excluded = pl.DataFrame(
            manifest["excluded"],
            dict.fromkeys(("group", "tree", "reason"), pl.String),
            orient="row",
        )
        plots = {
            name: Plots(int(number), hectares and float(hectares))
            for name, (number, hectares) in manifest.get("plots", {}).items()
        }
        return Fit(groups, excluded, manifest["units"], manifest["by"], record, plots)
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        EOFError,
        MemoryError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ):
        raise InputError(
            f"{path} is not a whole saved fit. Make it again with `command growth fit`."
        ) from None


def _record(run: dict[str, Any], path: Path) -> Run:
    """The record of the run that made the fit, with the saved file as its only input."""
    left_out = tuple((row["file"], row["reason"], tuple(row["rows"])) for row in run["left_out"])
    reading = tuple(
        (row["file"], row["kind"], row["name"], row["read_as"]) for row in run.get("reading", ())
    )
    return Run(
        "growth fit",
        run["method"],
        run["options"],
        (path,),
        tuple(map(from_terminal, run["notes"])),
        tuple(map(from_terminal, run["warnings"])),
        left_out,
        run["simulated"],
        reading=reading,
    )


def _posterior(
    archive: zipfile.ZipFile, number: int, trees: list[str], method: str, labels: dict[str, Any]
) -> Posterior:
    def array(name: str) -> Any:
        return np.load(io.BytesIO(archive.read(f"{number}/{name}.npy")), allow_pickle=False)

    arrays = {name: array(f"visits.{name}") for name in VISIT_ARRAYS}
    if f"{number}/visits.height.npy" in archive.namelist():
        arrays |= {name: array(f"visits.{name}") for name in LATER_ARRAYS}
    else:
        arrays |= _later_arrays(arrays["starts"], arrays["time"], arrays["died"])
    has_sheet = f"{number}/visits.recorded.npy" in archive.namelist()
    arrays["recorded"] = array("visits.recorded") if has_sheet else np.nan * arrays["time"]
    species_count = len(np.unique(arrays["species"]))
    numbered = [f"species {n + 1}" for n in range(species_count)] if species_count > 1 else [""]
    effects = [Effect(*map(str, effect)) for effect in labels.get("effects", [])]
    visits = Visits(
        tuple(map(str, trees)),
        **arrays,
        species_names=tuple(map(str, labels.get("species", numbered))),
        covariates=Covariates.named(effects, len(trees)),
        when=tuple(map(str, labels.get("when", [""] * len(arrays["time"])))),
        measure="circumference" if labels.get("measure") == "circumference" else "diameter",
    )
    names = tuple(map(str, labels.get("parameters", NAMES[method])))
    if not {*NAMES[method], *visits.covariates.names} <= set(names):
        raise ValueError
    unnamed = set(visits.species) - set(range(len(visits.species_names)))
    if visits.species.shape != (len(trees),) or unnamed:
        raise ValueError
    fit = Posterior(method, names, visits, *map(array, POSTERIOR_ARRAYS))
    _check_shapes(fit)
    return fit


def _later_arrays(starts: IntArray, time: FloatArray, died: FloatArray) -> dict[str, FloatArray]:
    """The LATER_ARRAYS for a fit that lacks them, as if it had one plot and no heights."""
    if starts[-1] - starts[0] != len(time):
        raise ValueError
    tree = np.repeat(np.arange(len(died)), np.diff(starts))
    by_tree = turnover(pl.DataFrame({"tree": tree, "plot": 0, "time": time, "died": died[tree]}))
    return {"height": np.nan * time, **{name: by_tree[name].to_numpy() for name in TURNOVER}}


def _check_shapes(fit: Posterior) -> None:
    """Raises ValueError unless the arrays fit together, since compiled code checks no bounds."""
    visits, kept, n = fit.visits, len(fit.parameters), len(fit.visits.trees)
    for starts, times in ((fit.knot_starts, fit.knots), (visits.starts, visits.time)):
        ordered = (
            starts.dtype == np.int64 and starts.shape == (n + 1,) and (np.diff(starts) > 0).all()
        )
        if not (
            ordered and starts[0] == 0 and times.shape == (starts[-1],) and np.ptp(times) <= 1000
        ):
            raise ValueError
        if (np.delete(np.diff(times), starts[1:-1] - 1) <= 0).any():
            raise ValueError
    by_visit = {visits.height.shape, visits.recorded.shape, (len(visits.when),)}
    if by_visit != {visits.time.shape} or any(
        getattr(visits, name).shape != (n,) for name in ("died", *TURNOVER)
    ):
        raise ValueError
    shapes = [
        (fit.dbh, len(fit.knots)),
        (fit.rate, n),
        (fit.drift, n),
        (fit.parameters, len(fit.names)),
    ]
    if (
        any(array.shape != (kept, size) or not np.isfinite(array).all() for array, size in shapes)
        or not kept
    ):
        raise ValueError
    if not np.array_equal(fit.knots[fit.knot_starts[1:] - 1], visits.last_time):
        raise ValueError
