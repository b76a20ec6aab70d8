"""Words for the program's own names, wherever a person would read one.

CSV and JSON keep the names. So does whatever the user wrote, or must type.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import polars as pl

from silvacast.annual import AnnualResult, Comparison
from silvacast.core.messages import template_of
from silvacast.core.options import several
from silvacast.core.record import NOT_USED
from silvacast.core.results import Result
from silvacast.growth import GrowthResult

QUANTITIES = {  # named in a table's cells, in figures and in remarks
    "change_in_damaged": "change in damaged trees",
    "mortality_of_damaged": "mortality of damaged trees",
    "healthy_trend_percent": "change in healthy trees",
    "model_error": "model error",
    "mean_square_residual": "mean square residual",
    "var_process": "variance between years",
    "var_tree": "variance among trees",
    "var_measurement": "variance of the tape",
    "sd_tree": "SD among trees",
    "sd_species": "SD among species",
    "sd_plot": "SD among plots",
    "sd_drift": "SD of the drift",
    "sd_yearly": "SD between years",
    "size_slope": "slope with size",
    "size_bend": "bend with size",
    "size_power": "power of size",
    "canopy_power": "power of dominance",
    "scatter_power": "power of the scatter",
    "error_base": "base of the tape's error",
    "error_slope": "slope of the tape's error",
    "gross_rate": "share of wrong values",
    "step_rate": "share of lasting steps",
}
HEADINGS = {
    "se": "standard error",
    "sd": "standard deviation",
    "ess": "effective draws",
    "rhat": "R-hat",
    "se_percent": "standard error, %",
    "error_percent": "sampling error, %",
    "mean_dbh": "quadratic mean DBH",
    "mean_feet": "mean length, ft",
    "min_dbh": "from DBH",
    # A workbook rounds these with the figures beside them, and knows them by these words.
    "direct_se": "its standard error",
    "smoothed_se": "its standard error",
    "projected_again": "trees (projected again)",
}
PATTERNS = {  # for any other name, in this order
    r"dead_1(?!\d)": "dead within the year",
    r"dead_(\d+)_(\d+)": r"dead \1 to \2 years",
    "dead_old": "dead longer",
    "fallen_early": "fallen within 5 years",
    "_": " ",
}
HEADING_PATTERNS = {
    "^volume_(?!error$|total$)": "volume of ",
    "_se$": ", standard error",
    "_error$": ", sampling error in %",
    "_total$": ", whole tract",
    "_percent$": ", %",
    "(?<!over)_(lower|upper|mm|kg)$": r", \1",
}
SNAKE_CASE = re.compile(r"[a-z][a-z\d]*(?:_[a-z\d]+)+")
# A name in backticks or quotes is there to be typed or looked up.
IN_PROSE = re.compile(rf"`[^`]*`|(?<![\w'/.-]){SNAKE_CASE.pattern}(?![\w'/]|\.\w)")


def name_in_words(name: str) -> str:
    """The words for a quantity, or for a yearly model's class or flow."""
    return QUANTITIES.get(name) or _rewritten(name, PATTERNS)


class Words:
    """The words for one result, which tell the program's names from the user's."""

    def __init__(self, result: Result) -> None:
        self._users = _users_names(result)
        names = {*QUANTITIES, *_model_names(result)} - self._users
        self.names = {name: name_in_words(name) for name in names if "_" in name}
        self.names |= _effects(result)

    def name(self, name: str) -> str:
        """The words for a name, or for a sum of classes such as 'dead_1+dead_2_5'."""
        if name in self._users:
            return name
        return "+".join(self.names.get(part, part) for part in name.split("+"))

    def headings(self, columns: Sequence[str]) -> list[str]:
        """A heading for each column. One whose words are taken keeps its name."""
        headings: list[str] = []
        for column in columns:
            heading = self._heading(column)
            headings.append(column if heading in (*columns, *headings) else heading)
        return headings

    def cells(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The frame with words in the columns that name a quantity."""
        return frame.with_columns(
            pl.col(column).replace({n: self.name(n) for n in frame[column].drop_nulls().unique()})
            for column in ("variable", "parameter")
            if frame.schema.get(column) == pl.String and frame[column].count()
        )

    def table(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The frame with words in its cells and its headings."""
        headings = dict(zip(frame.columns, self.headings(frame.columns), strict=True))
        return self.cells(frame).rename(headings)

    def remark(self, text: str) -> str:
        """A note or a warning. Its options are left for each reader's own spelling."""

        def quoted(name: re.Match[str]) -> str:
            return f"“{self.names[name[0]]}”" if name[0] in self.names else name[0]

        return IN_PROSE.sub(quoted, template_of(text))

    def _heading(self, column: str) -> str:
        name, bracket, unit = column.partition(" (")
        if column in self._users or name in self._users:
            return column
        if words := HEADINGS.get(name) or self.names.get(name):
            return words + bracket + unit
        if SNAKE_CASE.fullmatch(name):
            return name_in_words(_rewritten(name, HEADING_PATTERNS)) + bracket + unit
        return column


def _users_names(result: Result) -> set[str]:
    """The headers that were read, and the groups' columns."""
    run = result.run
    names = {name for _, kind, name, role in run.reading if kind == "column" and role != NOT_USED}
    return names | {*getattr(result, "keys", ()), *map(str, several(run.options.get("by")))}


def _effects(result: Result) -> dict[str, str]:
    """The words for a growth fit's effects, which hold the user's covariates and their levels."""
    if not isinstance(result, GrowthResult):
        return {}
    words = {}
    for row in result.effects.to_dicts():
        parts = [row["covariate"], row["level"]] if row["against"] else [row["covariate"]]
        words["effect_" + "_".join(parts)] = "effect of " + " ".join(parts)
    return words


def _model_names(result: Result) -> set[str]:
    """The classes, flows and sums of the result's yearly models."""
    if isinstance(result, AnnualResult):
        model = result.about.model
        return {*model.classes, *model.flows, *model.sums}
    if isinstance(result, Comparison):
        return set(result.predictions["variable"])
    return set()


def _rewritten(name: str, patterns: dict[str, str]) -> str:
    for pattern, words in patterns.items():
        name = re.sub(pattern, words, name)
    return name
