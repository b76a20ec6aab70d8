"""Whether a condition can hold for a row, when some of its columns could have any value.

A figure an acre divides by the land that `where` allows. With `OWNGRPCD = 40 AND DIA > 20` that
is all private land, also where no such tree stands, so it cannot be read from the trees that are
there. Splitting the text at AND would fail for OR, NOT and CASE. So the condition is evaluated on
trial values, and two ways of writing it give the same answer.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import polars as pl

from silvacast.tables.where import evaluate, holds

MOST_TRIALS = 20_000  # distinct answers; only comparisons of free columns with each other near it
ROWS_AT_ONCE = 2_000_000
NEARBY = 1e-6
ROW_NUMBER, PLACEHOLDER = "\x01", "\x02"  # names that no column of a table has


def could_hold(rows: pl.DataFrame, condition: pl.Expr, free: Mapping[str, pl.Series]) -> pl.Series:
    """For each row, whether some values of the `free` columns would meet the condition.

    `free` gives some real values of each. Those are tried, and a blank, and the condition's own
    constants with their neighbours.
    """
    names = sorted(set(condition.meta.root_names()) - set(free))
    known = rows.select(*names, pl.int_range(pl.len()).alias(ROW_NUMBER))
    kind = _kinds(known, condition, set(names))
    waiting, trials = known.filter(kind.is_first_distinct()), _trials(condition, free)
    while waiting.height and trials.height:
        size = max(ROWS_AT_ONCE // waiting.height, 1)
        pairs, trials = waiting.join(trials.head(size), how="cross"), trials.slice(size)
        met = pairs.filter(holds(pairs, condition, "`where`"))
        waiting = waiting.join(met, on=ROW_NUMBER, how="anti")
    return ~kind.is_in(kind.gather(waiting[ROW_NUMBER]).implode())


def provides_for_blank(condition: pl.Expr, column: pl.Series) -> bool:
    """Whether the condition lets a blank in this column through, as with IS NULL or a stand-in."""
    blank = column.clear(1).to_frame()
    answers = (evaluate(blank, part, "`where`")[0] for part in _parts(condition, {column.name}))
    return any(answer is not None and answer is not False for answer in answers)


def _trials(condition: pl.Expr, free: Mapping[str, pl.Series]) -> pl.DataFrame:
    """Combinations of the free columns' values, one for each way that the condition can go."""
    constants = [pl.select(part).to_series() for part in _constants(condition)]
    trials = pl.DataFrame({PLACEHOLDER: [0]})
    for name, seen in sorted(free.items()):
        values = _distinct(_candidates(seen, constants).to_frame(name), condition)
        if trials.height * values.height > ROWS_AT_ONCE:
            values = values.sample(ROWS_AT_ONCE // trials.height, seed=0)
        trials = _distinct(trials.join(values, how="cross"), condition)
        trials = trials.sample(min(trials.height, MOST_TRIALS), seed=0)
    return trials


def _candidates(seen: pl.Series, constants: list[pl.Series]) -> pl.Series:
    """The values to try for one column: those `seen`, those near the constants, and a blank."""
    if seen.dtype == pl.Boolean:
        return pl.Series([True, False, None])
    flat = [each.explode() if each.dtype == pl.List else each for each in constants]
    if seen.dtype == pl.String:
        tried = [each for each in flat if each.dtype == pl.String] + [pl.Series(["\x00"])]
    else:
        numbers = [each.cast(pl.Float64) for each in flat if each.dtype.is_numeric()]
        tried = [each + step for each in numbers for step in (-NEARBY, 0, NEARBY)]
        seen = seen.cast(pl.Float64)
    return pl.concat([seen.unique(), *tried, seen.clear(1)]).unique().sort()


def _distinct(frame: pl.DataFrame, condition: pl.Expr) -> pl.DataFrame:
    """One row of each kind that the condition can tell apart."""
    return frame.filter(_kinds(frame, condition, set(frame.columns)).is_first_distinct())


def _kinds(frame: pl.DataFrame, condition: pl.Expr, names: set[str]) -> pl.Series:
    """A number that rows share if the condition cannot tell them apart by these columns."""
    parts = [evaluate(frame, part, "`where`") for part in _parts(condition, names)]
    if not parts:
        return pl.zeros(frame.height, pl.UInt64, eager=True)
    return pl.DataFrame({str(number): part for number, part in enumerate(parts)}).hash_rows()


def _parts(formula: pl.Expr, names: set[str]) -> Iterator[pl.Expr]:
    """The largest parts of a formula that need no other columns."""
    used = set(formula.meta.root_names())
    if used and used <= names:
        yield formula
    elif used & names:
        for part in formula.meta.pop():
            yield from _parts(part, names)


def _constants(formula: pl.Expr) -> Iterator[pl.Expr]:
    if not formula.meta.root_names():
        yield formula
    else:
        for part in formula.meta.pop():
            yield from _constants(part)
