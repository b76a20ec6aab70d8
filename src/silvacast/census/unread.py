"""Judges the columns that were not read, by what they would do to the answer.

A job gives its tests. Each sees whether a column could be read in some way, and if so works out a
quick answer both ways. A column that cannot matter raises no warning: people stop reading warnings
that cry wolf.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from silvacast.census.status import DEAD_PART, DEAD_WORDS, is_gone, is_yes_or_no
from silvacast.core.errors import InputError, listing
from silvacast.tables import headers
from silvacast.tables.sheet import Sheet
from silvacast.tables.where import WORDS

MATTERS = 0.05  # of the answer
DEAD_CELL = rf"(?i)^\W*((standing|tree|is|found|now)\W+)?({DEAD_WORDS})\b"
NO_DEAD_TREE = rf"(?i){DEAD_PART}|dead\W+wood"
# Crews work plot by plot, and coordinates and remarks follow them, so these look like places.
CREWS_AND_REMARKS = (
    "crew team cruiser observer recorder measurer technician initial collector operator remark "
    "note comment photo"
)
COORDINATES = "lat latitude lon long longitude easting northing utm x y gx gy azimuth distance"
OF_A_TREE = (  # what describes a tree, and takes none out of the count
    "class basal crown size vigor vigour health quality damage origin form layer sex core cored "
    "sample sampled fork forked cavity liana vine tagged painted lean leaning flower fruit method"
)
DATE_CELL = r"^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4})\b"
VALUE = pl.col("value")


@dataclass(frozen=True)
class Doubt:
    """What a column may be, and the `cure`. Its `change` in the answer is a share, if known."""

    risk: str
    cure: str
    change: float | None = None


@dataclass(frozen=True)
class Column:
    """`rows` are the job's own, with this column's text as their `value`."""

    sheet: Sheet
    header: str
    rows: pl.DataFrame

    @cached_property
    def values(self) -> pl.Series:
        return self.rows["value"]

    @cached_property
    def numbers(self) -> pl.Series:
        """No doubt about a column that is not read may stop a run."""
        with suppress(InputError):
            return self.sheet.quiet().numbers(self.header, strict=False)
        return self.values.cast(pl.Float64, strict=False)

    @property
    def holds_text(self) -> bool:
        return self.numbers.count() < self.values.count()

    @property
    def varies(self) -> bool:
        return self.values.n_unique() > 1

    @property
    def sorts_rows(self) -> bool:
        """Whether it has few values, and is no crew, remark or coordinate."""
        few = 1 < self.values.n_unique() <= max(len(self.values) / 2, 2)
        return few and not self.has_word(f"{CREWS_AND_REMARKS} {COORDINATES}")

    def has_word(self, wanted: str, unwanted: str = "") -> bool:
        """Each of `wanted` and `unwanted` is some words, parted by spaces."""
        words = {*headers.parts(self.header), headers.key(self.header), headers.stem(self.header)}
        words |= {word.removesuffix(end) for word in words for end in ("s", "id", "cd", "no")}
        return bool(words & set(wanted.split())) and not words & set(unwanted.split())

    def holds(self, test: pl.Expr) -> bool:
        return bool(self.rows.select(test).item())

    def is_fixed_by(self, *keys: str) -> bool:
        return self.rows.n_unique([*keys, "value"]) == self.rows.n_unique(keys)

    def comes_in_blocks(self, *within: str) -> bool:
        """Whether each value's rows lie together far more than by chance: in the file, or `within`
        what it was sorted by first."""
        rows = self.rows.with_columns(VALUE.forward_fill(), file=0)
        for outer in ("file", *within):
            runs = rows.select(pl.struct(outer, "value").rle().len()).item()
            fewest = rows.n_unique([outer, "value"])
            chance = (1 - (pl.len().over(outer, "value") - 1) / pl.len().over(outer)).sum()
            if runs - fewest <= 0.1 * (spare := rows.select(chance).item() - fewest) and spare > 1:
                return True
        return False

    def without(self, values: Sequence[str | None]) -> str:
        """A condition that leaves out the rows with these values, or else with a blank."""
        is_plain = re.fullmatch(r"[^\W\d]\w*", self.header) and self.header.lower() not in WORDS
        name = self.header if is_plain else f'"{self.header}"'
        if None in values:
            return f"{name} IS NOT NULL"
        texts = ["'" + str(value).replace("'", "''") + "'" for value in values]
        if not self.holds_text:
            texts = [f"{self.numbers.filter(self.values == value)[0]:.15g}" for value in values]
        test = f"{name} <> {texts[0]}" if len(texts) == 1 else f"{name} NOT IN ({', '.join(texts)})"
        return f"{name} IS NULL OR {test}" if self.values.has_nulls() else test


Test = Callable[[Column], Doubt | None]


def judge_unread(
    sheet: Sheet, rows: pl.DataFrame, unread: Iterable[str], tests: Iterable[Test], answer: str
) -> list[tuple[str, Doubt]]:
    """Warns of the first doubt that matters about each column, and gives those. The `answer` names
    what the doubts' changes are of."""
    found, tests = [], list(tests)
    for header in (header for header in unread if sheet.texts(header).count()):
        column = Column(sheet, header, rows.with_columns(value=sheet.texts(header)))
        doubts = filter(None, (test(column) for test in tests))
        if doubt := next((d for d in doubts if d.change is None or abs(d.change) > MATTERS), None):
            found.append((header, doubt))
    for risk in dict.fromkeys(doubt.risk for _, doubt in found):
        alike = [pair for pair in found if pair[1].risk == risk]
        (header, doubt), effect = alike[0], ""
        if doubt.change:
            way = "higher" if doubt.change > 0 else "lower"
            effect = f" Read that way, {answer} is {abs(doubt.change):.0%} {way}."
        sheet.log.warn(
            f"{sheet.name}: column {listing((repr(name) for name, _ in alike), 4)} is not read, "
            f"but {risk}.{effect} {doubt.cure}, or `column ignore={header}` if it does not matter."
        )
    return found


def marks_the_dead(has_status: bool) -> Test:
    """The rows need `alive`: whether each is taken for a live tree."""

    def test(column: Column) -> Doubt | None:
        says_dead = VALUE.str.contains(DEAD_CELL) & ~VALUE.str.contains(NO_DEAD_TREE)
        letters = set(column.values.drop_nulls().str.to_lowercase())
        named = column.varies and column.has_word(
            "status dead death died live alive living mort mortality snag fate survival survived "
            "condition harvested cut removed felled decay estado zustand",
            "crown top branch plot site native conservation soil",
        )
        # A code of a letter or two may mean anything, but words say what they mean.
        coded = len(letters) <= 6 and any(len(code) <= 2 or is_gone(code) for code in letters)
        could_be = letters in ({"l", "d"}, {"a", "d"}) or (
            named and (coded or is_yes_or_no(column.values))
        )
        has_none = not has_status and "status" not in column.sheet.chosen
        if not (column.holds((says_dead & pl.col("alive")).any()) or (has_none and could_be)):
            return None
        cure = f"Give `column status={column.header}`"
        if not has_none:  # that would set the true status aside
            cure = "Write 'dead' as those trees' status"
        return Doubt("may mark dead or cut trees, which are now counted as alive", cure)

    return test


def is_another_diameter(column: Column) -> Doubt | None:
    """Such as DBH2, for a second stem or a second visit."""
    named = re.fullmatch(r"(dbh|dia|diam|diameter|dap|d|stem)\d+", headers.stem(column.header))
    if not named or "dbh" in column.sheet.chosen or not (column.numbers > 0).any():
        return None
    own = column.sheet.texts(column.sheet.candidates("dbh")[0]) if column.sheet.has("dbh") else None
    if own is not None and (differs := column.values != own).sum() <= 0.1 * differs.count():
        return None
    cure = f"Give each stem a row, or choose with `column dbh={column.header}`"
    return Doubt("may hold more stems, or another census", cure)
