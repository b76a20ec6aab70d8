"""Results, and the tables that a job gathers for one: frozen dataclasses of polars frames."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, TypeVar

from silvacast.core.record import READING, Run

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure


UNLISTED = {"listed": False}  # a field's metadata: the table is given only when it is asked for


@dataclass(frozen=True)
class Tables:
    """A job's subclass has a field for each table. One that is not made has no columns."""


@dataclass(frozen=True)
class Result(Tables):
    """What every job returns: a `run` and some polars frames, the main one first."""

    run: Run

    @property
    def reading(self) -> pl.DataFrame:
        """How each file was read: its columns, its species, and what was found in it."""
        import polars as pl

        return pl.DataFrame(self.run.reading, dict.fromkeys(READING, pl.String), orient="row")

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """The main table, then every other that has rows."""
        unlisted = {each.name for each in fields(self) if each.metadata == UNLISTED}
        return {
            name: frame
            for i, (name, frame) in enumerate((by_name(self) | {"reading": self.reading}).items())
            if name not in unlisted and (frame.height or (i == 0 and frame.width))
        }

    def plot(self, title: str | None = None) -> Figure:
        """One of the report's figures, for matplotlib: the first, or the first with this title."""
        figure: Figure = importlib.import_module("silvacast.report.notebook").figure(self, title)
        return figure

    def _repr_html_(self) -> str:
        return str(importlib.import_module("silvacast.report.notebook").display(self))

    def for_people(self) -> Result:
        """The same result with names in place of codes, as the report has it."""
        return self


JobTables = TypeVar("JobTables", bound=Tables)


def no_table() -> pl.DataFrame:
    import polars as pl

    return pl.DataFrame()


def table_names(kind: type[Tables]) -> list[str]:
    """The names of all tables that a `kind` can have, found without importing polars."""
    frames = (each.name for each in fields(kind) if each.type == "pl.DataFrame")
    return [*(name for name in frames if not name.startswith("_")), "reading"]


def by_name(tables: Tables) -> dict[str, Any]:
    """The fields that are frames, by their names."""
    import polars as pl

    values = {each.name: getattr(tables, each.name) for each in fields(tables)}
    return {name: value for name, value in values.items() if isinstance(value, pl.DataFrame)}


def map_tables(tables: JobTables, change: Callable[[pl.DataFrame], pl.DataFrame]) -> JobTables:
    """Changes every table that was made."""
    made = {name: frame for name, frame in by_name(tables).items() if frame.width}
    return replace(tables, **{name: change(frame) for name, frame in made.items()})


def stack_tables(parts: Iterable[JobTables]) -> JobTables:
    """Each table's rows from all the parts, of which there must be at least one."""
    import polars as pl

    pieces: dict[str, list[pl.DataFrame]] = {}
    for part in parts:
        for name, frame in by_name(part).items():
            if frame.width:
                pieces.setdefault(name, []).append(frame)
    stacked = {name: pl.concat(frames, how="diagonal") for name, frames in pieces.items()}
    return replace(part, **stacked)
