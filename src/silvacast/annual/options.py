"""The options of an annual run, checked once."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from silvacast.annual.estimators import DESIGN_BASED, MODEL_BASED
from silvacast.annual.model import Model
from silvacast.annual.model_file import load_model
from silvacast.errors import InputError, check_choice, check_range
from silvacast.record import Log, check_seed, tails
from silvacast.tables.options import Reading, several


@dataclass(frozen=True)
class Options:
    model: Model
    published: bool
    estimators: tuple[str, ...]
    forecast: int
    changes: tuple[tuple[int, int], ...]
    measures: tuple[str, ...]
    species: tuple[str, ...]
    min_dbh: float | None
    status: str | None
    where: str | None
    by: str | None
    per_acre: bool
    area: float | None
    window: int | None
    level: float
    seed: int
    reading: Reading

    @classmethod
    def checked(cls, given: Mapping[str, Any], log: Log) -> Options:
        check_choice("method", given["method"], ("default", "published"))
        check_choice("status", given["status"] or "live", ("live", "dead"))
        check_range("forecast", given["forecast"], 0, 50)
        check_range("window", given["window"], 1, 50)
        check_range("min_dbh", given["min_dbh"], 0, 200, " inches")
        check_range("area", given["area"], 1e-9, 1e15)
        check_seed(given["seed"])
        tails(given["level"])
        model, published = load_model(given["model"], log), given["method"] == "published"
        if published and given["model"] != "outbreak":
            raise InputError(
                "The published method is the paper's own model. Add --model outbreak.", "model"
            )
        if model.classes and given["status"]:
            raise InputError(
                f"Model '{model.name}' follows live and dead trees. Drop --status.", "status"
            )
        usual = ["panel", "ti", "filtered" if published else "smoothed"]
        estimators = _split(given["estimator"]) or usual
        for name in estimators:
            check_choice("estimator", name, (*DESIGN_BASED, *MODEL_BASED))
        plain = (
            "forecast",
            "min_dbh",
            "status",
            "where",
            "by",
            "per_acre",
            "area",
            "window",
            "level",
            "seed",
        )
        return cls(
            model=model,
            published=published,
            estimators=tuple(estimators),
            changes=tuple(_years(text) for text in _split(given["change"])),
            measures=tuple(dict.fromkeys(several(given["measure"]))),
            species=tuple(map(str, several(given["species"]))),
            reading=given["reading"],
            **{name: given[name] for name in plain},
        )


def _split(value: Any) -> list[str]:
    return list(dict.fromkeys(part.strip() for item in several(value) for part in item.split(",")))


def _years(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{4})[:-](\d{4})", text)
    if not found or found[1] >= found[2]:
        raise InputError(
            f"--change '{text}' needs an earlier and a later year, as 2015:2018.", "change"
        )
    return int(found[1]), int(found[2])
