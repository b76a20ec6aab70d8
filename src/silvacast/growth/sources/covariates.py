"""What may explain the trees' growth, beside their size and species: a treatment, or any number."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.errors import InputError, count, listing, suggest
from silvacast.core.record import Log
from silvacast.tables.groups import in_order
from silvacast.tables.reading.sheet import Sheet

CONTROL = r"(?i)(control|ctrl|c|untreated|none|no|reference|ref|ambient|false)"
MOST_LEVELS = 60
MARK = "\x00"  # before a covariate's header, among the columns of the visits


class Effect(NamedTuple):
    """The effect of a covariate's `level`, `against` another. Both are empty for a number."""

    covariate: str
    level: str
    against: str

    @property
    def name(self) -> str:
        """Its name among the fit's parameters."""
        return f"effect_{self.covariate}_{self.level}" if self.level else f"effect_{self.covariate}"


@dataclass(frozen=True)
class Covariates:
    """The covariates' part in the regression of the trees' log rates."""

    effects: tuple[Effect, ...]
    terms: FloatArray  # (tree, effect), centred
    prior_sds: FloatArray  # (effect,)
    plots: IntArray  # (tree,); all 0, unless the model lets plots vary

    @classmethod
    def named(cls, effects: Sequence[Effect], trees: int) -> Covariates:
        """Covariates with names but no values, which is all that a finished fit needs."""
        terms, plots = np.zeros((trees, len(effects))), np.zeros(trees, np.int64)
        return cls(tuple(effects), terms, np.ones(len(effects)), plots)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(effect.name for effect in self.effects)


def control_among(levels: Sequence[str]) -> str | None:
    return next((level for level in levels if re.fullmatch(CONTROL, level)), None)


def covariate_headers(sheet: Sheet, names: Sequence[str]) -> list[str]:
    headers = []
    for name in names:
        header = sheet.named(name) or (sheet.find(name, ranked=True) if name == "plot" else None)
        if not header:
            cure = suggest(name, sheet.headers)
            raise InputError(
                f"{sheet.name} has no column '{name}' for `covariate`. {cure}", "covariate"
            )
        if header == sheet.find("species", ranked=True):
            raise InputError(
                f"`covariate` '{name}' is the species, which every fit has: see the table 'rates'. "
                "Drop the option.",
                "covariate",
            )
        sheet.read_as(header, "covariate")
        headers.append(header)
    return list(dict.fromkeys(headers))


def covariate_columns(sheet: Sheet, headers: Sequence[str]) -> list[pl.Series]:
    """Each covariate as numbers, or as text if it holds text or names the plots.

    Here 'none' is a treatment, not a blank.
    """
    columns = []
    for header in headers:
        cells, texts = sheet.cells[header], sheet.texts(header)
        if sheet.holds_text(header) or header == sheet.find("plot", ranked=True):
            values = cells.zip_with(cells.str.to_lowercase().eq_missing("none"), texts)
        else:
            values = sheet.numbers(header)
        columns.append(values.rename(MARK + header))
    return columns


def tree_covariates(rows: pl.DataFrame, place: str, log: Log) -> Covariates:
    """The trees' covariates, from `rows` of visits in the trees' order."""
    columns = [name for name in rows.columns if name.startswith(MARK)]
    trees = rows.group_by("tree", maintain_order=True).agg(
        *(_tree_value(rows[name], rows["tree"], place, log) for name in columns),
        pl.col("plot").drop_nulls().last().fill_null(""),
    )
    if not columns:
        return Covariates.named([], trees.height)
    parts = [part for name in columns for part in _terms(trees[name], trees["tree"], place)]
    terms = np.column_stack([values - values.mean() for _, values in parts])
    effects = tuple(effect for effect, _ in parts)
    if np.linalg.matrix_rank(terms / terms.std(axis=0)) < len(effects):
        raise InputError(
            f"{place}: the covariates {listing(name[1:] for name in columns)} repeat each other, "
            "so their effects cannot be told apart. Drop one.",
            "covariate",
        )
    prior_sds = np.where([bool(effect.level) for effect in effects], 1, 1 / terms.std(axis=0))
    return Covariates(effects, terms, prior_sds, _plots(trees, columns, terms, place, log))


def _tree_value(values: pl.Series, trees: pl.Series, place: str, log: Log) -> pl.Expr:
    """One value for each tree: the mean of a number, or the last of a text."""
    known = pl.col(values.name).drop_nulls()
    changing = values.to_frame().group_by(trees).agg(known.n_unique() > 1)[values.name].sum()
    if changing:
        used = "average" if values.dtype.is_numeric() else "last value"
        log.warn(
            f"{place}: '{values.name[1:]}' changes between the visits of "
            f"{count(int(changing), 'tree')}. Each tree's {used} is taken to hold throughout. For "
            "a treatment that began part of the way through, use `command growth treatment`."
        )
    return known.mean() if values.dtype.is_numeric() else known.last()


def _terms(values: pl.Series, trees: pl.Series, place: str) -> list[tuple[Effect, FloatArray]]:
    """A covariate's effects, each with its (tree,) term: the number itself, or 1 for a level."""
    name = values.name[1:]
    if len(blank := trees.filter(values.is_null())):
        problem = f"is blank for tree {listing(blank, 5)}. Fill it in, or remove those trees"
    elif values.n_unique() < 2:
        problem = "is the same for every tree, so it has no effect to find. Drop it"
    elif values.dtype.is_numeric():
        return [(Effect(name, "", ""), values.to_numpy())]
    elif len(levels := in_order(values)) > MOST_LEVELS:
        problem = f"has {len(levels)} values, and the limit is {MOST_LEVELS}. Merge some"
    else:
        base = control_among(levels) or levels[0]
        others = [level for level in levels if level != base]
        return [(Effect(name, level, base), 1.0 * (values == level).to_numpy()) for level in others]
    raise InputError(f"{place}: covariate '{name}' {problem}.", "covariate")


def _plots(
    trees: pl.DataFrame, columns: list[str], terms: FloatArray, place: str, log: Log
) -> IntArray:
    """Each tree's plot number, or all 0 if the plots are themselves a covariate.

    Trees of one plot are not independent evidence, so the model lets plots vary.
    """
    plots = trees["plot"].rank("dense").to_numpy().astype(np.int64) - 1
    if not plots.any():
        log.warn(
            f"{place} names no plots, so each tree counts as independent evidence. If whole plots "
            "were treated, the intervals are too narrow: give `column plot=HEADER`."
        )
    elif any((trees[name].cast(pl.String) == trees["plot"]).all() for name in columns):
        is_experiment = trees["plot"].str.contains(f"^{CONTROL}$").any()
        (log.warn if is_experiment else log.note)(
            f"{place}: these plots themselves are compared. If each had a treatment of its own, "
            "its effect cannot be told from the plot's soil and history."
        )
        return 0 * plots
    else:
        means = np.column_stack([np.bincount(plots, term) / np.bincount(plots) for term in terms.T])
        of_whole_plots = np.isclose(means[plots], terms).all(axis=0).sum()
        if of_whole_plots and plots.max() - of_whole_plots < 2:
            log.warn(
                f"{place} has too few plots to tell the covariates from the plots' own "
                "differences. The intervals rest on a guess at those: about 25% in growth."
            )
    return plots
