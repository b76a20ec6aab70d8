"""Users' SQL conditions. They become polars expressions, and can only describe a row."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import polars as pl

from silvacast.core.errors import InputError, suggest
from silvacast.tables.reading.sheet import Sheet

WORDS = {
    *("and", "or", "not", "in", "is", "null", "true", "false", "between", "like", "ilike"),
    *("case", "when", "then", "else", "end"),
}
FUNCTIONS = {"abs", "ceil", "coalesce", "floor", "greatest", "least", "lower", "round", "upper"}
TOKEN = re.compile(
    r"""\s*(?:(?P<text>'(?:[^']|'')*')|(?P<number>\d+\.?\d*(?:[eE][-+]?\d+)?|\.\d+)"""
    r"""|"(?P<quoted>[^"]+)"|(?P<word>[^\W\d]\w*)|(?P<sign><=|>=|<>|!=|==|-(?!-)|/(?!\*)|[=<>+*%(),]))"""
)
MOST_CHARACTERS = 20_000
MOST_OPERATORS = 300


def expression(sql: str, columns: Iterable[str], place: str, option: str = "where") -> pl.Expr:
    """The SQL as an expression, if it is a row-wise formula. Column names may be in any case."""
    by_lower = {name.lower(): name for name in columns}
    example = 'Write a condition such as "DIA >= 5 AND SPCD IN (108, 122)".'
    parts, position, sql = [], 0, sql.strip()
    while position < len(sql):
        token = TOKEN.match(sql, position)
        if not token or len(sql) > MOST_CHARACTERS:
            cause = f"cannot read '{sql[position:][:20].strip()}'"
            raise InputError(f"{place}: {cause}. {example}", option)
        position, name = token.end(), token["quoted"] or token["word"]
        called = sql[position:].lstrip().startswith("(") and str(name).lower() in FUNCTIONS
        if not name or (token["word"] and (name.lower() in WORDS or called)):
            parts.append(token[0])
        elif name.lower() in by_lower:
            parts.append('"' + by_lower[name.lower()].replace('"', '""') + '"')
        else:
            cure = f"{suggest(name, by_lower.values())} Text goes in 'single quotes'."
            raise InputError(f"{place}: there is no column '{name}'. {cure}", option)
    operators = sum(part.strip().lower() in {*WORDS, *"+-*/%(=<>"} for part in parts)
    if operators > MOST_OPERATORS:
        raise InputError(f"{place}: more than {MOST_OPERATORS} operators. Use IN (...).", option)
    try:
        return pl.sql_expr(" ".join(parts))
    except pl.exceptions.PolarsError:
        raise InputError(f"{place}: '{sql}' is not a whole condition. {example}", option) from None


def evaluate(frame: pl.DataFrame, formula: pl.Expr, place: str, option: str = "where") -> pl.Series:
    try:
        return frame.with_columns(formula.alias("\x00"))["\x00"]
    except pl.exceptions.PolarsError:
        cure = "Compare numbers with numbers, and text with 'quoted text'."
        raise InputError(f"{place} mixes numbers and text. {cure}", option) from None


def holds(frame: pl.DataFrame, condition: pl.Expr, place: str, option: str = "where") -> pl.Series:
    """Whether each row meets the condition: null where a blank leaves that open."""
    answer = evaluate(frame, condition, place, option)
    if answer.dtype != pl.Boolean:
        raise InputError(f"{place} is not true or false. Compare it, as in DIA > 5.", option)
    return answer


def meeting(sheet: Sheet, sql: str) -> tuple[pl.Series, list[str]]:
    """Which rows meet the user's condition, and the headers that it names."""
    condition = expression(sql, sheet.headers, "`where`")
    columns = {}
    for header in condition.meta.root_names():
        columns[header] = sheet.texts(header) if sheet.holds_text(header) else sheet.numbers(header)
        if not sheet.is_read(header):
            sheet.read_as(header, "filter")
    answer = holds(pl.DataFrame({**columns, "\x01": sheet.rows}), condition, "`where`")
    blank = sheet.rows.filter(answer.is_null())
    sheet.log.leave_out(sheet.name, "with a blank that `where` asks about", blank)
    if not answer.any():
        raise InputError(f"`where` matches no row of {sheet.name}. Loosen it.", "where")
    return answer.fill_null(False), list(columns)


def all_of(conditions: Sequence[str]) -> str:
    return conditions[0] if len(conditions) == 1 else " AND ".join(f"({c})" for c in conditions)
