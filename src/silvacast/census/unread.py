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
from enum import IntEnum
from functools import cached_property

import polars as pl

from silvacast.census.columns import PLACES, PLOT
from silvacast.census.status import DEAD_PART, DEAD_WORDS, is_gone, is_yes_or_no
from silvacast.core.errors import InputError, listing
from silvacast.tables.reading import headers
from silvacast.tables.reading.sheet import Sheet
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
PLACE_WORDS = (
    "plot subplot point quadrat transect parcela station line site block cluster compartment "
    "forest property area section unit district tract"
)
BY_CHANCE = -5.0  # the logarithm of a chance that is too small to be luck
FEW_TREES = 20  # among so few, any two columns may agree by chance


@dataclass(frozen=True)
class Doubt:
    """What a column may be, and the `cure`. Its `change` in the answer is a share, if known."""

    risk: str
    cure: str
    change: float | None = None


@dataclass(frozen=True)
class Column:
    """An unread column. `rows` are the job's rows, with this column's text as their `value`."""

    sheet: Sheet
    header: str
    rows: pl.DataFrame

    @cached_property
    def values(self) -> pl.Series:
        return self.rows["value"]

    @cached_property
    def numbers(self) -> pl.Series:
        """The column as numbers. This never fails, as an unread column must not stop a run."""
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
        """Whether the header has a `wanted` word and no `unwanted` one. Spaces part the words."""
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
            extra_by_chance = rows.select(chance).item() - fewest
            if runs - fewest <= 0.1 * extra_by_chance and extra_by_chance > 1:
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
    doubted, tests = [], list(tests)
    for header in (header for header in unread if sheet.texts(header).count()):
        column = Column(sheet, header, rows.with_columns(value=sheet.texts(header)))
        doubts = filter(None, (test(column) for test in tests))
        if doubt := next((d for d in doubts if d.change is None or abs(d.change) > MATTERS), None):
            doubted.append((header, doubt))
    for risk in dict.fromkeys(doubt.risk for _, doubt in doubted):
        alike = [pair for pair in doubted if pair[1].risk == risk]
        (header, doubt), effect = alike[0], ""
        if doubt.change:
            way = "higher" if doubt.change > 0 else "lower"
            effect = f" Read that way, {answer} is {abs(doubt.change):.0%} {way}."
        sheet.log.warn(
            f"{sheet.name}: column {listing((repr(name) for name, _ in alike), 4)} is not read, "
            f"but {risk}.{effect} {doubt.cure}, or `column ignore={header}` if it does not matter."
        )
    return doubted


def marks_the_dead(has_status: bool) -> Test:
    """The test for a column that marks dead trees.

    The rows need `alive`: whether each is taken for a live tree.
    """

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
        lacks_status = not has_status and "status" not in column.sheet.chosen
        if not (column.holds((says_dead & pl.col("alive")).any()) or (lacks_status and could_be)):
            return None
        cure = f"Give `column status={column.header}`"
        if not lacks_status:  # that would set the true status aside
            cure = "Write 'dead' as those trees' status"
        return Doubt("may mark dead or cut trees, which are now counted as alive", cure)

    return test


def is_another_diameter(column: Column) -> Doubt | None:
    """The test for a column such as DBH2, which may hold a second stem or a second visit."""
    named = re.fullmatch(r"(dbh|dia|diam|diameter|dap|d|stem)\d+", headers.stem(column.header))
    if not named or "dbh" in column.sheet.chosen or not (column.numbers > 0).any():
        return None
    if dbh_headers := column.sheet.candidates("dbh"):
        differs = column.values != column.sheet.texts(dbh_headers[0])
        if differs.sum() <= 0.1 * differs.count():
            return None
    cure = f"Give each stem a row, or choose with `column dbh={column.header}`"
    return Doubt("may hold more stems, or another census", cure)


class Evidence(IntEnum):
    """How strongly a column seems to name places, such as plots or stands."""

    NONE, SOME, GOOD, SURE = range(4)


def parts_repeated_trees(column: Column) -> bool:
    """Whether many trees' numbers recur within a plot, and the column tells them apart."""
    keys = column.rows.drop_nulls("tree").select(*PLOT, "tree", "value")
    few = 1 < column.values.n_unique() <= max(len(column.values) / 2, 2)
    return (
        few and keys.n_unique([*PLOT, "tree"]) < 0.8 * keys.n_unique() and not _is_of_stems(column)
    )


def place_evidence(column: Column) -> Evidence:
    """The evidence that a column names places.

    The trees' numbers tell best, then which plots each value has, and last the layout.
    """
    rows, values = column.rows, column.values
    has_plots = bool(rows["plot"].count())
    is_written_once = values[0] is not None and not values.eq(values.shift()).any()
    if not column.varies or (values.has_nulls() and not is_written_once) or _is_of_stems(column):
        return Evidence.NONE
    if has_plots and column.has_word("subplot"):  # a plot's size is that of all its subplots
        return Evidence.NONE
    if parts_repeated_trees(column):
        return Evidence.SURE
    numbered_afresh = has_plots and rows.n_unique([*PLOT, "tree"]) > rows["tree"].n_unique() > 1
    if (numbered_afresh and rows["tree"].count()) or _is_of_trees(column):
        return Evidence.NONE
    is_named = column.has_word(PLACE_WORDS, "index tree basal crown") and not is_yes_or_no(values)
    if has_plots and _lacks_whole_plots(column):
        return Evidence.GOOD if is_named or _has_runs_of_plots(column) else Evidence.SOME
    if is_named:
        return Evidence.GOOD if _has_runs_of_plots(column) else Evidence.SOME
    if not column.sorts_rows or column.has_word(OF_A_TREE) or is_yes_or_no(values):
        return Evidence.NONE
    return (
        Evidence.SOME if column.comes_in_blocks("species") or _is_a_key(column) else Evidence.NONE
    )


def holds_plots(column: Column) -> Doubt | None:
    """The test for a column under whose values the same plot numbers recur."""
    keys = column.rows.select(*PLOT, VALUE.forward_fill())
    if keys.n_unique() == keys.n_unique(PLOT) or not place_evidence(column):
        return None
    role = next((role for role in PLACES if not column.rows[role].count()), "plot")
    cure = f"If they are parts of one tract, give `column {role}={column.header}`"
    if place_evidence(column) >= Evidence.GOOD:
        cure += f"; for each apart, `by {column.header}`"
    risk = "the same plot numbers recur under its values, and may be different plots"
    return Doubt(risk, cure, keys.n_unique(PLOT) / keys.n_unique() - 1)


def _is_of_stems(column: Column) -> bool:
    aliases = [alias for role in ("tree", "stem") for alias in column.sheet.roles[role]]
    return column.sheet.goes_by(column.header, aliases) or column.has_word("stem fork log")


def _is_of_trees(column: Column) -> bool:
    """Whether the column is a date, or follows the species or the diameter, as a class does."""
    rows, dbh = column.rows, pl.col("dbh")
    if column.values.str.contains(DATE_CELL).all():
        return True
    within = (dbh - dbh.mean().over(*PLOT, "value")).var()
    sizes = rows.group_by("value").agg(low=dbh.min(), high=dbh.max()).sort("low")
    by_size = (
        column.holds(within < 0.1 * dbh.var()) or (sizes["low"].shift(-1) >= sizes["high"]).all()
    )
    by_species = rows["species"].count() and column.is_fixed_by("species")
    return bool(by_species or (by_size and rows.height > FEW_TREES))


def _lacks_whole_plots(column: Column) -> bool:
    """Whether some value is absent from more plots than if the trees had it by chance."""
    rows = column.rows.with_columns(VALUE.forward_fill())
    plots = rows.group_by(PLOT).len()
    shares = rows.group_by("value").agg(share=pl.len() / rows.height)
    absent = plots.join(shares, how="cross").join(
        rows, on=[*PLOT, "value"], how="anti", nulls_equal=True
    )
    # Only the absences that chance would seldom give.
    log_chances = absent["len"] * (1 - absent["share"]).log()
    return bool(
        log_chances.filter(log_chances < -2.5).sum()
        < BY_CHANCE * max(1, 0.02 * plots.height * shares.height)
    )


def _has_runs_of_plots(column: Column) -> bool:
    """Whether each value's plots are numbered without a gap, as a place's are."""
    order = pl.struct(pl.col("plot").cast(pl.Float64, strict=False).alias("number"), "plot")
    rows = column.rows.select(VALUE.forward_fill(), rank=order.rank("dense"))
    runs = pl.col("rank").max() - pl.col("rank").min() + 1 == pl.col("rank").n_unique()
    return bool(rows.group_by("value").agg(runs)["rank"].all())


def _is_a_key(column: Column) -> bool:
    """Whether the column stands where a key would: tables have keys first, and number plots."""
    order, has_plots = column.sheet.headers, bool(column.rows["plot"].count())
    first = column.sheet.candidates("plot" if has_plots else "dbh")
    is_early = bool(first) and order.index(column.header) < order.index(first[0])
    return is_early and (has_plots or bool(column.values.str.contains(r"\d").all()))
