"""Numbers, dates and missing values, as they are spelled in the field."""

from __future__ import annotations

import re
from datetime import date, datetime, timedelta

import polars as pl

MISSING = (
    *("na", "n/a", "n.a.", "n.a", "#n/a", "<na>", "nan", "nat", "null", "\\n", "none", "nil"),
    *("nd", "n.d.", "missing", "unknown", "?", ".", "..", "-", "--", "---", "–", "—"),
)
MISSING_CODES = (-99.0, -99.9, -999.0, -999.9, -9999.0, -99999.0)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
SEASONS = {"winter": 1, "spring": 4, "summer": 7, "fall": 10, "autumn": 10}


def blank_missing(cells: pl.Series) -> pl.Series:
    return cells.set(cells.str.to_lowercase().is_in(MISSING).fill_null(False), None)


def tidy_numerals(cells: pl.Series) -> pl.Series:
    """The cells without currency signs, spaces or apostrophes in thousands, and odd minuses."""
    return (
        cells.str.normalize("NFKC")
        .str.replace_all(r"^[$€£']\s*|\s*[$€£]$", "")
        .str.replace_all(r"[\s'’](\d{3})\b", "$1")
        .str.replace(r"^[−–]", "-")
    )


def either_way(cells: pl.Series, mark: str) -> pl.Series:
    """Which cells are like 1,234, whose mark may be a decimal or stand between thousands."""
    return cells.str.contains(rf"^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$").fill_null(False)


def shows_decimal(cells: pl.Series, mark: str) -> pl.Series:
    """Which cells are numbers only if `mark` is the decimal mark."""
    other = "," if mark == "." else "."
    plain = rf"\d*[{mark}]\d*([eE][-+]?\d+)?"
    grouped = rf"[1-9]\d{{0,2}}([{other}]\d{{3}})+([{mark}]\d*|[{other}]\d{{3}})"
    shaped = cells.str.contains(rf"^[-+]?({plain}|{grouped})$") & cells.str.contains(r"\d")
    return shaped.fill_null(False) & ~either_way(cells, mark)


def to_float(cells: pl.Series, mark: str) -> pl.Series:
    """The cells as numbers with this decimal mark, and null where one is none."""
    other = "," if mark == "." else "."
    grouped = shows_decimal(cells, mark) | either_way(cells, other)
    ungrouped = cells.str.replace_all(other, "", literal=True)
    usable = grouped | ~cells.str.contains(other, literal=True).fill_null(False)
    return ungrouped.set(~usable, None).str.replace(",", ".").cast(pl.Float64, strict=False)


def day_and_month(text: str) -> tuple[int, int] | None:
    """The first two parts of a date such as 03/04/2019, whose order is in question."""
    match = re.match(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)\b", text)
    return (int(match[1]), int(match[2])) if match else None


def to_year(text: str, day_first: bool = False) -> float | None:
    """A year as it is, or a date as a year with a fraction. None where it is neither."""
    text = text.strip().lower()
    if re.fullmatch(r"\d{4}([.,]\d*)?", text):
        return float(text.replace(",", "."))
    try:
        day = _to_date(re.sub(r"[ t]\d\d?:\d\d.*$", "", text), day_first)
    except (ValueError, OverflowError):
        return None
    return day.year + (day.timetuple().tm_yday - 1) / 366 if day else None


def _to_date(text: str, day_first: bool) -> date | None:
    if re.fullmatch(r"\d{5}(\.\d*)?", text):  # a spreadsheet's count of days
        return date(1899, 12, 30) + timedelta(days=int(float(text)))
    if re.fullmatch(r"\d{8}", text):
        return datetime.strptime(text, "%Y%m%d").date()
    parts = re.findall(r"\d+", text)
    numbers = [int(part) for part in parts]
    names = re.findall(r"[a-z]{3,}", text)
    months = [MONTHS.index(name[:3]) + 1 for name in names if name[:3] in MONTHS]
    months += [SEASONS[name] for name in names if name in SEASONS]
    if months and len(parts) in (1, 2):
        numbers = numbers[::-1] if len(parts[0]) == 4 else numbers
        return date(century(numbers[-1]), months[0], numbers[0] if len(parts) == 2 else 15)
    if names or len(parts) not in (2, 3):
        return None
    if len(parts[0]) == 4:
        return date(numbers[0], numbers[1], numbers[2] if len(parts) == 3 else 15)
    if len(parts) == 3:
        day, month = numbers[:2] if day_first else numbers[1::-1]
        return date(century(numbers[2]), month, day)
    return date(numbers[1], numbers[0], 15) if len(parts[1]) == 4 else None


def century(year: int) -> int:
    """The year in full, where it has only two digits."""
    return year if year > 99 else year + (2000 if year < 50 else 1900)
