"""What a source can be, and the options that override a reader's guesses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Annotated, Protocol, TypeAlias

from silvacast.core.errors import InputError
from silvacast.core.options import Option, Options, several


class Frame(Protocol):
    """A polars or pandas data frame."""

    @property
    def shape(self) -> tuple[int, int]: ...


Source: TypeAlias = str | PathLike[str] | Frame
Roles: TypeAlias = Mapping[str, tuple[str, ...]]
"""For each role, the keys of the headers that may fill it, best first."""


@dataclass(frozen=True, kw_only=True)
class Reading(Options):
    """Every job takes these. `column` maps a role to a header, as {"dbh": "D2"} or ["dbh=D2"]."""

    column: Annotated[
        Mapping[str, str] | Sequence[str] | None,
        Option("Say which column is which.", "ROLE=HEADER"),
    ] = None
    sheet: Annotated[
        str | Sequence[str] | None, Option("A workbook's sheet, by name or number.", "SHEET")
    ] = None
    header_row: Annotated[int | None, Option("The row that holds the header.")] = None
    encoding: Annotated[str | None, Option("The text's encoding, such as cp1250.", "NAME")] = None
    delimiter: Annotated[str | None, Option("comma, semicolon, tab, pipe or space.", "NAME")] = None
    decimal: Annotated[
        str | None,
        Option("The decimal mark.", "MARK", choices=("point", "comma"), label="Decimal mark"),
    ] = None
    date_order: Annotated[
        str | None,
        Option("Day or month first, in dates like 03/04/2019.", "ORDER", choices=("dmy", "mdy")),
    ] = None

    def __post_init__(self) -> None:
        if self.decimal in (".", ","):
            object.__setattr__(self, "decimal", "point" if self.decimal == "." else "comma")
        super().__post_init__()

    @property
    def chosen_headers(self) -> dict[str, str]:
        """By role. An empty header means that the role is to be ignored."""
        if isinstance(self.column, Mapping):
            return dict(self.column)
        pairs = [text.partition("=") for text in several(self.column)]
        for role, equals, _ in pairs:
            if not equals:
                raise InputError(f"--column '{role}' needs the form ROLE=HEADER.", "column")
        return {role.strip().lower().replace("-", "_"): header.strip() for role, _, header in pairs}
