"""The options of the stand verbs, as keyword arguments, and checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import Any, cast

from silvacast.errors import InputError, check_choice, check_range
from silvacast.record import LEVEL, SEED, Progress, check_seed, tails
from silvacast.tables.options import Reading, Source
from silvacast.tables.trees import check_units

RULES = ("doyle", "scribner", "international")
GROWTH_KINDS = ("diameter", "under-bark", "radial")


class TableOptions(Reading, total=False):
    units: str | None
    class_width: float | None
    min_dbh: float | None
    baf: float | None
    plot_size: float | str | None
    plots: int | None
    area: float | None
    rule: str | None
    form_class: float
    logs: float | None
    sawtimber_dbh: float | None
    volumes: Source | None
    prices: Source | float | None
    by: str | None
    level: float
    progress: Progress | None


class ProjectionOptions(TableOptions, total=False):
    years: float | None
    cores: Source | None
    core_years: float | None
    growth_kind: str | None
    bark_factor: Source | float | None
    mortality: float | None
    method: str
    tune: bool
    seed: int


@dataclass(frozen=True)
class Options:
    units: str | None = None
    class_width: float | None = None
    min_dbh: float | None = None
    baf: float | None = None
    plot_size: float | None = None
    plots: int | None = None
    area: float | None = None
    rule: str | None = None
    form_class: float = 78
    logs: float | None = None
    sawtimber_dbh: float | None = None
    volumes: Source | None = None
    prices: Source | float | None = None
    by: str | None = None
    level: float = LEVEL
    years: float | None = None
    cores: Source | None = None
    core_years: float | None = None
    growth_kind: str | None = None
    bark_factor: Source | float | None = None
    mortality: float | None = None
    method: str = "default"
    tune: bool = False
    seed: int = SEED
    reading: Reading = field(default_factory=Reading)

    @classmethod
    def checked(cls, given: Mapping[str, Any], allowed: type) -> Options:
        if unknown := set(given) - set(allowed.__annotations__):
            raise TypeError(f"unexpected keyword argument '{min(unknown)}'")
        own = {item.name: given[item.name] for item in fields(cls) if item.name in given}
        for name in set(own) & {"plot_size", "prices", "bark_factor"}:
            own[name] = _number_if_it_is_one(own[name])
        reading = {name: given[name] for name in Reading.__annotations__ if name in given}
        self = cls(**own, reading=cast(Reading, reading))
        if isinstance(self.plot_size, str):
            raise InputError(
                f"--plot-size '{self.plot_size}' is no number. Give 0.1 or 1/10.", "plot_size"
            )
        check_units(self.units, ("in", "cm"))
        check_choice("method", self.method, ("default", "published", "nonnegative"))
        check_choice("rule", self.rule or RULES[0], RULES)
        check_choice("growth_kind", self.growth_kind or GROWTH_KINDS[0], GROWTH_KINDS)
        for name, (low, high, hint) in RANGES.items():
            if isinstance(value := getattr(self, name), int | float):
                check_range(name, value, low, high, hint)
        check_seed(self.seed)
        tails(self.level)
        if self.baf and self.plot_size:
            raise InputError(
                "--baf is for prism plots and --plot-size for fixed ones. Drop one.", "baf"
            )
        if self.tune and self.method != "published":
            raise InputError(
                "--tune belongs to the paper's method. Add --method published.", "tune"
            )
        return self


RANGES = {
    "class_width": (0.1, 50, ""),
    "min_dbh": (0, 500, ""),
    "baf": (0.1, 200, ""),
    "plot_size": (0.0001, 1000, ", in acres or hectares"),
    "plots": (1, 1_000_000, ""),
    "area": (0.001, 1e9, ""),
    "form_class": (55, 95, ", such as 78"),
    "logs": (0.5, 6, ""),
    "sawtimber_dbh": (10, 100, ""),
    "prices": (0, 1e9, ""),
    "years": (0, 200, ""),
    "core_years": (1, 200, ""),
    "bark_factor": (1, 1.3, ": diameter growth over growth under bark"),
    "mortality": (0, 0.2, ": a yearly share, so 0.01 for 1%"),
}


def _number_if_it_is_one(value: Any) -> Any:
    try:
        return (
            float(Fraction(value))
            if isinstance(value, str) and len(value) < 20 and "e" not in value.lower()
            else value
        )
    except (ValueError, ZeroDivisionError):
        return value
