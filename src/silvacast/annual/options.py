"""The options of an annual run, checked once."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import polars as pl

from silvacast.annual.evidence import Auxiliary, read_auxiliary
from silvacast.annual.host_range import read_host_range
from silvacast.annual.model import Drift, Model
from silvacast.annual.model_file import load_model
from silvacast.annual.survey.estimators import DESIGN_BASED, MODEL_BASED
from silvacast.errors import InputError, check_choice, check_range, flag
from silvacast.limits import check_limit
from silvacast.record import LEVEL, SEED, Log, check_seed, tails
from silvacast.tables.options import Reading, several

Grid = dict[str, tuple[float, float, float]]  # least, most and step
PAPER_GRID: Grid = {
    "c1": (1.9, 2.7, 0.1),
    "c2": (0.4, 1.0, 0.05),
    "c3": (0.1, 0.7, 0.1),
    "c4": (0.0, 0.0004, 0.0001),
}
WIDE_GRID: Grid = {
    "c1": (0.25, 4, 0.25),
    "c2": (0.1, 1, 0.1),
    "c3": (0, 0.9, 0.1),
    "c4": (0, 0.02, 0.004),
}


@dataclass(frozen=True)
class Options:
    """Those from `forecast` on are as the user gave them."""

    model: Model
    published: bool
    estimators: tuple[str, ...]
    changes: tuple[tuple[int, int], ...]
    censored: tuple[tuple[str, int], ...]
    measures: tuple[str, ...]
    species: tuple[str, ...]
    grid: Grid
    auxiliary: Auxiliary | None
    host_range: pl.DataFrame | None
    forecast: int = 0
    min_dbh: float | None = None
    status: str | None = None
    where: str | None = None
    by: str | None = None
    per_acre: bool = False
    area: float | None = None
    window: int | None = None
    fixed_area: bool = False
    fixed_reference: bool = False
    level: float = LEVEL
    seed: int = SEED
    reading: Reading = field(default_factory=Reading)

    @classmethod
    def checked(cls, given: Mapping[str, Any], log: Log) -> Options:
        check_choice("method", method := given.get("method", "default"), ("default", "published"))
        published, reading = method == "published", given["reading"]
        usual = ["panel", "ti", "filtered" if published else "smoothed"]
        series, hosts = given.get("auxiliary"), given.get("host_range")
        names = [item.name for item in fields(cls)]
        self = cls(
            model=_model(given, log),
            published=published,
            estimators=tuple(_split(given.get("estimator")) or usual),
            changes=tuple(map(_years, _split(given.get("change")))),
            censored=tuple(map(_censored, _split(given.get("censor")))),
            measures=tuple(dict.fromkeys(several(given["measure"]))),
            species=tuple(map(str, several(given["species"]))),
            grid=_grid(_split(given.get("grid"))),
            auxiliary=None
            if series is None
            else read_auxiliary(series, given["tracks"], given["by"], reading, log),
            host_range=None if hosts is None else read_host_range(hosts, reading, log),
            **{name: given[name] for name in names[names.index("forecast") :] if name in given},
        )
        for name in self.estimators:
            check_choice("estimator", name, (*DESIGN_BASED, *MODEL_BASED))
        check_choice("status", self.status or "live", ("live", "dead"))
        check_range("forecast", self.forecast, 0, 50)
        check_range("window", self.window, 1, 50)
        check_range("min_dbh", self.min_dbh, 0, 200, " inches")
        check_range("area", self.area, 1e-9, 1e15)
        check_seed(self.seed)
        tails(self.level)
        clashes = {
            "model": (
                published and load_model(given["model"], Log()) != load_model("outbreak", log),
                "must be outbreak for the published method, which is the paper's own model",
            ),
            "status": (
                self.status and self.model.classes,
                "does not apply: this model follows live and dead trees",
            ),
            "grid": (
                given.get("grid") and not published,
                "needs --method published; a model file holds the default's ranges",
            ),
            "fixed_reference": (self.fixed_reference and not published, "needs --method published"),
            "fixed_area": (
                self.fixed_area and not self.model.areas,
                "needs a model with an area, such as outbreak",
            ),
            "auxiliary": (self.auxiliary and published, "needs the default method"),
            "tracks": (given.get("tracks") and not self.auxiliary, "needs --auxiliary"),
            "per_acre": (
                self.per_acre and self.area,
                "gives means and --area gives totals, so drop one",
            ),
        }
        for name, (clash, why) in clashes.items():
            if clash:
                raise InputError(f"{flag(name)} {why}.", name)
        return self


def _model(given: Mapping[str, Any], log: Log) -> Model:
    model = load_model(given["model"], log)
    still = {name: replace(model.classes[name], drift=Drift()) for name in model.areas}
    return replace(model, classes={**model.classes, **still}) if given.get("fixed_area") else model


def _split(value: Any) -> list[str]:
    return list(dict.fromkeys(part.strip() for item in several(value) for part in item.split(",")))


def _years(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{4})[:-](\d{4})", text)
    if not found or found[1] >= found[2]:
        raise InputError(
            f"--change '{text}' needs an earlier and a later year, as 2015:2018.", "change"
        )
    return int(found[1]), int(found[2])


def _censored(text: str) -> tuple[str, int]:
    if not (found := re.fullmatch(r"(.+):(\d{4})", text)):
        raise InputError(
            f"--censor '{text}' needs a variable and a year, as damaged:2005.", "censor"
        )
    return found[1], int(found[2])


def _grid(choices: list[str]) -> Grid:
    grid = dict(WIDE_GRID if "wide" in choices else PAPER_GRID)
    for text in (text for text in choices if text != "wide"):
        found = re.fullmatch(r"(c[1-4])=" + ":".join([r"(\d*\.?\d+)"] * 3), text)
        low, high, step = map(float, found.groups()[1:]) if found else (0, 0, 0)
        if not found or step <= 0 or not low <= high <= (20 if found[1] == "c1" else 1):
            raise InputError(
                f"--grid '{text}' will not do. Give 'wide', or least:most:step as c2=0.1:1:0.05. "
                "Only c1 may pass 1.",
                "grid",
            )
        grid[found[1]] = low, high, step
    sets = math.prod(1 + (high - low) / step for low, high, step in grid.values())
    check_limit("parameter sets in a grid", sets, "--grid", "Take larger steps.")
    return grid
