"""The options that override a reader's guesses. Every job takes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Protocol, TypeAlias, TypedDict


class Frame(Protocol):
    """A polars or pandas data frame."""

    @property
    def shape(self) -> tuple[int, int]: ...


Source: TypeAlias = str | PathLike[str] | Frame


class Reading(TypedDict, total=False):
    """`column` maps a role to a header, as {"dbh": "D2"} or ["dbh=D2"]."""

    column: Mapping[str, str] | Sequence[str] | None
    sheet: str | Sequence[str] | None
    header_row: int | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    date_order: str | None


def several(value: Any) -> list[Any]:
    """An option that may be given once, many times or not at all, as a list."""
    if value is None:
        return []
    if isinstance(value, Sequence) and not isinstance(value, str):
        return list(value)
    return [value]
