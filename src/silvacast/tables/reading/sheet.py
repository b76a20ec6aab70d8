"""A table of text cells whose columns are asked for by role, and typed on the way out."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import polars as pl

from silvacast.core.errors import InputError, count, listing, suggest
from silvacast.core.limits import check_limit
from silvacast.core.record import NOT_USED, Log
from silvacast.tables.reading import headers, spellings
from silvacast.tables.reading.grid import ROW
from silvacast.tables.reading.options import Reading, Roles

LARGEST = 1e30
# Where no alias fits the diameter: a header needs one of the first words, and none of the rest.
DBH_WORDS = {"dbh", "diameter", "diam", "dap"}
NOT_DBH = {
    *("crown", "base", "basal", "top", "root", "stump", "collar", "ground", "log", "plot"),
    *("growth", "increment", "change", "prev", "previous", "initial", "first", "old"),
    *("limit", "min", "max", "mean", "height", "check", "code", "flag", "error"),
}


@dataclass(frozen=True)
class Sheet:
    """A table's text `cells`, with ROW. `chosen` has the headers that were picked for roles."""

    name: str
    cells: pl.DataFrame
    roles: Roles
    chosen: Mapping[str, str]
    reading: Reading
    log: Log
    delimiter: str | None

    @property
    def headers(self) -> list[str]:
        return [header for header in self.cells.columns if header != ROW]

    @property
    def rows(self) -> pl.Series:
        return self.cells[ROW].rename("row")

    def named(self, name: str) -> str | None:
        """The header that a user means by `name`."""
        if name in self.headers:
            return name
        return next((h for h in self.headers if headers.key(h) == headers.key(name)), None)

    def candidates(self, role: str) -> list[str]:
        """The headers that could fill a role, best first."""
        if role in self.chosen or role not in self.roles:
            name = self.chosen.get(role)
            header = self.named(name) if name else None
            return [header] if header else []
        taken = {self.named(header) for other, header in self.chosen.items() if other in self.roles}
        keys = {header: headers.key(header) for header in self.headers if header not in taken}
        claimed = {alias for other in self.roles if other != role for alias in self.roles[other]}
        stems = {header: headers.stem(header) for header in keys}
        fitting = [
            header
            for alias in self.roles[role]
            for header, key in keys.items()
            if alias == key or (alias == stems[header] and key not in claimed)
        ]
        if role == "dbh" and not fitting:  # as 'stemDiameter'
            words = {h: set(headers.parts(h)) for h in keys if not {keys[h], stems[h]} & claimed}
            fitting = [h for h, parts in words.items() if parts & DBH_WORDS and not parts & NOT_DBH]
            fitting = fitting if len(fitting) == 1 else []
        return [h for h in dict.fromkeys(fitting) if self.cells[h].count()] or fitting[:1]

    def has(self, role: str) -> bool:
        return bool(self.candidates(role))

    def find(self, role: str, *, ranked: bool = False) -> str | None:
        """The header that is read in a role. Two candidates are an error, unless `ranked`."""
        candidates = self.candidates(role)
        twins = len({headers.key(header) for header in candidates}) < len(candidates)
        if len(candidates) > 1 and (twins or not ranked):
            raise InputError(
                f"{self.name}: columns {listing(map(repr, candidates))} could each be the {role}. "
                f"Choose one, as in `column {role}={candidates[0]}`.",
                "column",
            )
        if candidates and not self.is_read(candidates[0]):
            self.read_as(candidates[0], role)
        return candidates[0] if candidates else None

    def read_as(self, header: str, role: str, unit: str = "") -> None:
        """Records a column's role for "How your file was read". A lone `unit` keeps its role."""
        key = self.name, "column", header
        if key in self.log.reading:
            role = self.log.reading[key].partition(",")[0] if unit and not role else role
            self.log.reading[key] = ", ".join(filter(None, (role.replace("_", " "), unit)))

    def is_read(self, header: str) -> bool:
        return self.log.reading.get((self.name, "column", header)) != NOT_USED

    def unread(self) -> list[str]:
        """The headers that have not been read, and that fill no role."""
        used = {header for role in self.roles for header in self.candidates(role)[:1]}
        return [h for h in self.headers if h not in used and not self.is_read(h)]

    def goes_by(self, header: str, aliases: Collection[str]) -> bool:
        return headers.key(header) in aliases or headers.stem(header) in aliases

    def quiet(self) -> Sheet:
        """The same sheet with a log that nobody reads, for a look that leaves no remark."""
        return replace(self, log=Log())

    def choosing(self, **by_role: str) -> Sheet:
        """The same sheet, with these headers chosen for their roles."""
        return replace(self, chosen={**self.chosen, **by_role})

    def need(self, role: str, *, ranked: bool = False) -> str:
        """As `find`, but a missing column is an error."""
        if header := self.find(role, ranked=ranked):
            return header
        if message := self.log.unmatched.get(role):
            raise InputError(message, "column")
        if len(alike := [h for h in self.headers if role in headers.parts(h)]) > 1:
            raise InputError(
                f"{self.name} has no {role} column, but several like one: {listing(alike, 6)}. "
                f"Choose one, as in `column {role}={alike[-1]}`.",
                "column",
            )
        raise InputError(
            f"{self.name} has no {role} column; its header is {listing(self.headers, 12)}. "
            f"Rename the column to '{role}', or give `column {role}=HEADER`.",
            "column",
        )

    def groups(self, by: str | None) -> tuple[str | None, pl.Series]:
        """The header that `by` names, and each row's group."""
        if by is None:
            return None, pl.repeat("", self.cells.height, eager=True)
        header = self.named(by) or (self.find(by, ranked=True) if by in self.roles else None)
        if not header:
            cure = suggest(by, self.headers)
            raise InputError(f"{self.name} has no column '{by}' for `by`. {cure}", "by")
        if not self.is_read(header):
            self.read_as(header, "groups")
        labels = self.cells[header].fill_null("(blank)")
        check_limit("groups", labels.n_unique(), f"{self.name}, column '{header}'", "Use fewer.")
        return header, labels

    def texts(self, header: str) -> pl.Series:
        """A column as labels: null where missing, and with 7.0 and 7 as one."""
        distinct = self.cells[header].drop_nulls().unique()  # far fewer, in a long table
        tidy = spellings.blank_missing(distinct).str.replace(r"^(\d+)\.0$", "$1")
        changed = tidy.ne_missing(distinct)
        if not changed.any():
            return self.cells[header]
        return self.cells[header].replace(distinct.filter(changed), tidy.filter(changed))

    def role_texts(self, role: str) -> pl.Series:
        """The labels in a role's column; all null, if no column fills the role."""
        if header := self.find(role, ranked=True):
            return self.texts(header)
        return pl.repeat(None, self.cells.height, dtype=pl.String, eager=True)

    def role_numbers(
        self, role: str, low: float = 0, high: float = math.inf, *, ranked: bool = True
    ) -> pl.Series:
        header = self.find(role, ranked=ranked)
        return self.numbers(header, low, high) if header else self.role_texts(role).cast(pl.Float64)

    def declining(self, *roles: str) -> Sheet:
        """The same sheet with these roles unfilled, as when their columns hold something else."""
        for header in (header for role in roles for header in self.candidates(role)[:1]):
            self.read_as(header, NOT_USED)
        return self.choosing(**dict.fromkeys(roles, ""))

    def holds_text(self, header: str) -> bool:
        """Whether any cell is neither a number nor missing."""
        numbers = self.numbers(header, strict=False).count()
        return numbers < self.cells[header].count() and numbers < self.texts(header).count()

    def numbers(
        self,
        header: str,
        low: float = -math.inf,
        high: float = math.inf,
        *,
        strict: bool = True,
        required: bool = False,
    ) -> pl.Series:
        """A column as numbers, null where missing. Other text is an error if `strict`, or null."""
        cells = self.cells[header]
        cure = "Correct it." if required else "Correct it, or leave it blank."
        parsed = cells.cast(pl.Float64, strict=False)
        if parsed.null_count() > cells.null_count() or self._decimal_hint() == ",":
            cells = spellings.tidy_numerals(spellings.blank_missing(cells))
            percent = cells.str.ends_with("%").fill_null(False)
            cells = cells.str.replace(r"\s*%$", "")
            parsed = self._parse_with_decimal_mark(header, cells)
            if percent.any() and headers.unit(header, ("%",)) is None:
                parsed = parsed / (1 + 99 * percent.cast(pl.Float64))
            if strict:
                unread = parsed.is_null() & cells.is_not_null()
                self.refuse(unread, header, "is not a number", cure)
        parsed = parsed.fill_nan(None)
        # Most columns need no closer look, and a state's tables are long.
        least, most = max(low, max(spellings.MISSING_CODES) + 1), min(high, LARGEST)
        if parsed.is_between(least, most).all():
            return parsed
        parsed = self.without_codes(header, parsed, spellings.MISSING_CODES)
        self.refuse(parsed.abs() > LARGEST, header, "is too large", "Correct it.")
        self.refuse(parsed < low, header, f"is below {low:g}", cure)
        self.refuse(parsed > high, header, f"is above {high:g}", cure)
        return parsed

    def without_codes(self, header: str, numbers: pl.Series, codes: Sequence[float]) -> pl.Series:
        """The numbers, with null in place of the `codes` that stand for a missing value."""
        if (coded := numbers.is_in(codes).fill_null(False)).any():
            self.log.warn(
                f"{self.name}, column '{header}': {numbers.filter(coded)[0]:g} was taken to mean "
                f"'missing' in {count(int(coded.sum()), 'row')} "
                f"({listing(self.rows.filter(coded), 5)})."
            )
        return numbers.set(coded, None)

    def years(self, header: str) -> pl.Series:
        """Years as they are, and dates as years with a fraction."""
        cells = spellings.blank_missing(self.cells[header])
        distinct = cells.drop_nulls().unique().to_list()
        day_first = self.day_first(distinct, f"column '{header}'")
        known = {text: spellings.to_year(text, day_first) for text in distinct}
        parsed = cells.replace_strict(known, default=None, return_dtype=pl.Float64)
        bad = cells.is_not_null() & ~parsed.is_between(1500, 2500).fill_null(False)
        self.refuse(bad, header, "is not a year or a date", "Write it as 2019 or 2019-06-30.")
        return parsed

    def day_first(self, texts: list[str], place: str) -> bool:
        """Whether these dates have the day before the month. It is an error if they cannot tell."""
        if order := self.reading.date_order:
            return order == "dmy"
        pairs = {text: pair for text in texts if (pair := spellings.day_and_month(text))}
        day_first = any(first > 12 for first, _ in pairs.values())
        month_first = any(second > 12 for _, second in pairs.values())
        unclear = sorted(text for text, (first, second) in pairs.items() if first != second)
        if unclear and day_first == month_first:
            raise InputError(
                f"{self.name}, {place}: dates such as {unclear[0]} may have the day or the month "
                "first. Give `date_order dmy` or `date_order mdy`.",
                "date_order",
            )
        if unclear:
            first = "day" if day_first else "month"
            self.log.note(f"{self.name}: dates have the {first} first (`date_order` overrides).")
        return day_first

    def refuse(self, bad: pl.Series, header: str, cause: str, cure: str) -> None:
        """Stops at the first row where `bad` holds."""
        if (where := bad.fill_null(False).arg_true()).len():
            more = f" (and {count(len(where) - 1, 'more row')})" if len(where) > 1 else ""
            cell = self.cells[header][where[0]]
            shown = "the blank cell" if cell is None else repr(str(cell)[:60])
            if str(cell).startswith("#"):
                cure = "A spreadsheet's formula has failed there: put the number in its place."
            elif 2 * len(where) >= max(self.cells[header].count(), 2) and cell is not None:
                cure += self._if_misnamed(header)
            self.fail(
                f"row {self.rows[where[0]]}, column '{header}': {shown} {cause}{more}. {cure}"
            )

    def _if_misnamed(self, header: str) -> str:
        """A further cure, for a column that took its role by its header alone."""
        role = next((role for role in self.roles if self.goes_by(header, self.roles[role])), None)
        if not role or role in self.chosen:
            return ""
        return (
            f" If the column is not the {role}, give `column {role}=HEADER`, or `column {role}=`."
        )

    def fail(self, message: str, option: str | None = None) -> NoReturn:
        raise InputError(f"{self.name}, {message}", option)

    def without(self, unusable: pl.Series, reason: str, *, warn: bool = True) -> Sheet:
        """The sheet less some rows, which are counted and listed."""
        unusable = unusable.fill_null(False)
        if unusable.all():
            raise InputError(f"{self.name} holds only rows {reason}. Check the file and columns.")
        self.log.leave_out(self.name, reason, self.rows.filter(unusable), warn)
        return self.only(~unusable)

    def only(self, kept: pl.Series) -> Sheet:
        return replace(self, cells=self.cells.filter(kept))

    def _decimal_hint(self) -> str | None:
        """The decimal mark by the user's word, or by the file's first rows."""
        if given := self.reading.decimal:
            return {"point": ".", "comma": ","}[given]
        if self.delimiter is None:
            return None
        head = pl.concat([self.cells[header].head(200).rename("") for header in self.headers])
        shown = [mark for mark in ".," if spellings.shows_decimal(head, mark).any()]
        return shown[0] if len(shown) == 1 else None

    def _parse_with_decimal_mark(self, header: str, cells: pl.Series) -> pl.Series:
        shown = [mark for mark in ".," if spellings.shows_decimal(cells, mark).any()]
        mark = self._decimal_hint()
        if shown and not self.reading.decimal:
            mark = max(shown, key=lambda mark: spellings.shows_decimal(cells, mark).sum())
        commas = spellings.either_way(cells, ",")
        if mark is None and commas.any():
            cure = "Give `decimal comma` for the first, or `decimal point` for the second."
            self.refuse(commas, header, "may be a decimal or thousands", cure)
        if mark == ",":
            self.log.note(f"{self.name}: commas are decimal marks (`decimal` overrides).")
        elif commas.any():
            self.log.note(f"{self.name}: commas stand between thousands (`decimal` overrides).")
        return spellings.to_float(cells, mark or ".")
