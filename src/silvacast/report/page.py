"""A report's parts, and their rendering. Text is always escaped."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from silvacast import __version__
from silvacast.core.messages import LABELS, in_words, spell
from silvacast.core.options import several
from silvacast.core.record import Run
from silvacast.report.drawing import Picture
from silvacast.report.reading import files_read
from silvacast.report.words import Words
from silvacast.tables.writing.display import amount, cell_texts, to_text

if TYPE_CHECKING:
    from jinja2 import Template

MOST_ROWS = 60
OPENING_WARNINGS = 8
MOST_NAMES = 40  # of a file's columns, or of its species


@dataclass(frozen=True)
class Table:
    """`numeric` are columns of text that hold figures. With `total`, the last row is a total."""

    frame: pl.DataFrame
    caption: str = ""
    most_rows: int = MOST_ROWS
    numeric: frozenset[str] = frozenset()
    total: bool = False

    def columns(self, words: Words) -> list[tuple[str, bool]]:
        """Each column's heading, and whether it holds figures."""
        numeric = [each.dtype.is_numeric() or each.name in self.numeric for each in self.frame]
        return list(zip(words.headings(self.frame.columns), numeric, strict=True))

    def rows(self, words: Words) -> list[tuple[str, ...]]:
        return list(zip(*cell_texts(words.cells(self.frame.head(self.most_rows))), strict=True))

    def as_text(self, words: Words) -> str:
        """Aligned columns, for the terminal."""
        columns = dict(self.columns(words))
        texts = pl.DataFrame(self.rows(words), dict.fromkeys(columns, pl.String), orient="row")
        return to_text(texts, [heading for heading, numeric in columns.items() if numeric])


@dataclass(frozen=True)
class Summary:
    """The answer, in a few sentences and one short table."""

    finding: str
    table: Table


@dataclass(frozen=True)
class Section:
    title: str
    text: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    tables: Sequence[Table] = ()
    key: Mapping[str, str] = field(default_factory=dict)  # a label for each style of mark


@dataclass(frozen=True)
class Page:
    title: str
    finding: str
    sections: Sequence[Section]
    files: Mapping[str, Callable[[], str]] = field(default_factory=dict)  # to write beside it
    heading: Mapping[str, str] = field(default_factory=dict)  # a document's particulars, by label
    signer: str | None = None
    paper: str = "auto"


def template(name: str) -> Template:
    import jinja2

    loader = jinja2.PackageLoader("silvacast.report", "templates")
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["worded"] = worded
    return environment.get_template(name)


def render(page: Page, run: Run, words: Words) -> str:
    return template("report.html").render(
        page=page,
        run=run,
        words=words,
        options=options_given(run),
        files=files_read(run),
        version=__version__,
        most_names=MOST_NAMES,
        opening_warnings=OPENING_WARNINGS,
    )


def worded(text: str, run: Run) -> str:
    """The text with options by their labels, and files by their names alone."""
    text = spell(text, in_words)
    for folder in {str(path.parent) for path in run.inputs if path.is_absolute()} - {os.sep}:
        text = text.replace(folder + os.sep, "")
    return text


def options_given(run: Run) -> dict[str, str]:
    """The options that were set, by their labels, with files by their names alone."""
    names = {str(path): path.name for path in run.inputs}
    names |= {str(each): Path(each).name or each for each in several(run.options.get("source"))}

    def text(value: object) -> str:
        if isinstance(value, list):
            return ", ".join(map(text, value))
        if isinstance(value, float):
            return f"{value:,.10g}"
        return "yes" if value is True else names.get(str(value), str(value))

    given = {k: v for k, v in run.options.items() if v is not None and v is not False and v != []}
    return {LABELS.get(name, name): text(value) for name, value in given.items()}


def bare(value: float, unit: str) -> str:
    """An amount without its unit; a share is given as a percentage."""
    return f"{amount(100 * value, 2)}%" if unit.startswith("share") else amount(value)


def in_unit(value: float, unit: str) -> str:
    """An amount with its unit."""
    return f"{bare(value, unit)} {unit.removeprefix('share').removeprefix('ratio').strip()}".strip()


def chance(share: float) -> str:
    """A probability in percent. It is never 0 or 100, as draws cannot show certainty."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"
