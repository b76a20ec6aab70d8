"""What a source can be, and the options that override a reader's guesses."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Annotated, Any, Protocol, TypeAlias

from silvacast.core.errors import InputError
from silvacast.core.options import Option, Options, parameters, several
from silvacast.core.record import Log


class Frame(Protocol):
    """A polars or pandas data frame."""

    @property
    def shape(self) -> tuple[int, int]: ...


IGNORE = "ignore"  # in place of a role, for a column that does not matter
Source: TypeAlias = str | PathLike[str] | Frame
Roles: TypeAlias = Mapping[str, tuple[str, ...]]
"""For each role, the keys of the headers that may fill it, best first."""


FILES = (  # the options that give a file, which may stand before a column or a sheet
    *("source", "cores", "core_trees", "unaffected", "prices", "volumes", "bark_factor"),
    *("equations", "covariates", "plot_covariates", "auxiliary", "host_range", "plot_table"),
)


def roles(**aliases: str) -> dict[str, tuple[str, ...]]:
    """Each role's aliases, from a text in which spaces part them."""
    return {role: tuple(words.split()) for role, words in aliases.items()}


@dataclass(frozen=True, kw_only=True)
class Reading(Options):
    """Every job takes these. `column` maps a role to a header, as {"dbh": "D2"} or ["dbh=D2"]."""

    column: Annotated[
        Mapping[str, str] | Sequence[str] | None,
        Option(
            "Say which column is which, or ignore=HEADER. For one file only, as cores:dbh=D2.",
            "ROLE=HEADER",
        ),
    ] = None
    sheet: Annotated[
        str | Sequence[str] | None,
        Option("A workbook's sheet, by name or number; or as cores:NAME.", "SHEET"),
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

    def of_file(self, file: str, log: Log) -> Reading:
        """The options for one file. A column or sheet chosen for it beats one chosen for all."""
        pairs = [f"{role}={header}" for role, header in self._pairs]
        shared_columns, columns = _shared_and_specific("column", pairs, file, log)
        shared_sheets, sheets = _shared_and_specific("sheet", several(self.sheet), file, log)
        log.unmatched[f"{file}:"] = ""
        overridden = {text.partition("=")[0] for text in columns} - {IGNORE}
        kept = [text for text in shared_columns if text.partition("=")[0] not in overridden]
        choices: dict[str, Any] = {"column": kept + columns, "sheet": sheets or shared_sheets}
        return Reading(**(self.values(Reading) | choices))

    def warn_of_unused(self, log: Log) -> None:
        """Warns of reading options that no file needed. Call it once all files are read."""
        for name in (each.name for each in parameters(Reading) if each.name not in log.consulted):
            self.warn_if_given(log, "on files of this kind", name)

    @property
    def _pairs(self) -> list[tuple[str, str]]:
        """`column`, as (role, header) pairs."""
        if isinstance(self.column, Mapping):
            return list(self.column.items())
        parts = [text.partition("=") for text in several(self.column)]
        for role, equals, _ in parts:
            if not equals:
                raise InputError(f"`column` '{role}' needs the form ROLE=HEADER.", "column")
        return [
            (re.sub(r"[-\s]", "_", role.strip().lower()), header.strip())
            for role, _, header in parts
        ]

    @property
    def ignored_headers(self) -> list[str]:
        return [header for role, header in self._pairs if role == IGNORE]

    def chosen_headers(self, log: Log) -> dict[str, str]:
        """The header that the user chose for each role. An empty one leaves the role unfilled."""
        chosen: dict[str, str] = {}
        for role, header in (pair for pair in self._pairs if pair[0] != IGNORE):
            if chosen.get(role, header) != header:
                log.warn(
                    f"`column` gives {role} as both '{chosen[role]}' and '{header}'. Only the last "
                    "is used."
                )
            chosen[role] = header
        return chosen


def _shared_and_specific(
    option: str, given: Sequence[object], file: str, log: Log
) -> tuple[list[str], list[str]]:
    """An option's values for all files, and those for this `file` alone, as in cores:dbh=D2."""
    by_file: dict[str, list[str]] = {"": [], file: []}
    for text in map(str, given):
        prefix, _, rest = text.partition(":")
        prefix = prefix.strip().lower().replace("-", "_")
        if prefix in FILES and rest:
            by_file.setdefault(prefix, []).append(rest)
        else:
            by_file[""].append(text)
    for other in set(by_file) - {"", file}:
        wrong = f"`{option}` names the file '{other}', and this run reads none. Drop it."
        log.unmatched.setdefault(f"{other}:", wrong)
    return by_file[""], by_file[file]
