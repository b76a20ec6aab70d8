"""Each year's own estimates, and how many plots lie behind them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from silvacast.annual.survey.sample import Estimates, Sample
from silvacast.core.arrays import BoolArray, FloatArray, IntArray
from silvacast.core.limits import check_limit

PUBLISHED_PLOTS = 100  # how far to trust a standard error that comes without its plots


@dataclass(frozen=True)
class Panels:
    """Each year's own estimates, over consecutive years. They are NaN where nothing was measured.

    `seen` counts the plots that had any of a variable, and `smallest` is the least that one of them
    added; `negative` is 1 where a value was below zero.
    """

    groups: tuple[str, ...]
    variables: tuple[str, ...]
    years: IntArray
    means: FloatArray  # (group, year, variable)
    covariances: FloatArray  # (group, year, variable, variable)
    plots: FloatArray  # (group, year)
    seen: FloatArray  # (group, year, variable)
    smallest: FloatArray  # (group, year, variable)
    negative: FloatArray  # (group, year, variable)

    @property
    def variances(self) -> FloatArray:
        return Estimates(self.years, self.means, self.covariances).variances

    def of_groups(self, chosen: Sequence[int]) -> Panels:
        arrays = {name: getattr(self, name)[list(chosen)] for name in ARRAYS}
        return replace(self, groups=tuple(self.groups[g] for g in chosen), **arrays)

    def of_variables(self, chosen: Sequence[int]) -> Panels:
        arrays = {
            name: getattr(self, name)[..., chosen]
            for name in ("means", "seen", "smallest", "negative")
        }
        arrays["covariances"] = self.covariances[..., chosen][..., chosen, :]
        return replace(self, variables=tuple(self.variables[m] for m in chosen), **arrays)

    def between(self, first: int, last: int) -> Panels:
        kept = (self.years >= first) & (self.years <= last)
        arrays = {name: getattr(self, name)[:, kept] for name in ARRAYS}
        return replace(self, years=self.years[kept], **arrays)

    def without(self, hidden: BoolArray) -> Panels:
        """The panels without the measurements that `hidden` (year, variable) marks."""
        either_hidden = hidden[..., None] | hidden[..., None, :]
        return replace(
            self,
            means=np.where(hidden, np.nan, self.means),
            covariances=np.where(either_hidden, np.nan, self.covariances),
            seen=np.where(hidden, np.nan, self.seen),
            smallest=np.where(hidden, np.nan, self.smallest),
        )


ARRAYS = [field.name for field in fields(Panels)][3:]


def stack(parts: Sequence[Panels]) -> Panels:
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in ARRAYS
    }
    return replace(parts[0], groups=tuple(g for part in parts for g in part.groups), **arrays)


def from_estimates(groups: Sequence[str], variables: Sequence[str], given: Estimates) -> Panels:
    """Panels of equal size that share no plots, as far as anyone can tell."""
    years = np.arange(given.years[0], given.years[-1] + 1)
    check_limit("years", len(years), f"{years[0]} to {years[-1]}", "Check the years.")
    shape = len(groups), len(years), len(variables)
    means, covariances = np.full(shape, np.nan), np.full((*shape, shape[-1]), np.nan)
    means[:, given.years - years[0]] = given.means
    covariances[:, given.years - years[0]] = given.covariances
    return Panels(
        tuple(groups),
        tuple(variables),
        years,
        means,
        covariances,
        plots=np.ones(shape[:2]),
        seen=PUBLISHED_PLOTS * np.sign(np.abs(means)),
        smallest=np.full(shape, np.nan),
        negative=(means < 0).astype(float),
    )


def from_sample(sample: Sample, estimates: Estimates) -> Panels:
    """The panels of a sample, whose `panel` estimates are given."""
    panels = from_estimates(sample.groups, sample.variables, estimates)
    designs = {year - int(panels.years[0]): d for year, d in sample.designs["panel"].items()}
    for t, design in designs.items():
        added = sample.contributions(design)
        panels.negative[:, t], added = (added < 0).any(axis=1), np.abs(added)
        measured = ~np.isnan(panels.means[:, t])
        least = np.where(added > 0, added, np.inf).min(axis=1)
        panels.plots[:, t] = len(design.visit)
        panels.seen[:, t] = np.where(measured, (added > 0).sum(axis=1), np.nan)
        panels.smallest[:, t] = np.where(measured & np.isfinite(least), least, np.nan)
    return panels


def one_tree(panels: Panels, trees: BoolArray) -> FloatArray:
    """(group, 1, variable): what one tallied tree adds. A class never seen borrows another's."""
    unit = np.fmin.reduce(panels.smallest, axis=1, keepdims=True)
    # Without plots, a tenth of the smallest standard error stands in.
    errors = np.where(panels.variances > 0, np.sqrt(np.abs(panels.variances)), np.nan)
    unit = np.where(np.isnan(unit), np.fmin.reduce(errors, axis=1, keepdims=True) / 10, unit)
    borrowed = np.fmin.reduce(np.where(trees, unit, np.nan), axis=-1, keepdims=True)
    largest = np.fmax.reduce(np.abs(panels.means), axis=(1, 2), keepdims=True)
    largest = np.nan_to_num(largest, nan=1)  # of an area without plots
    return np.where(np.isnan(unit), np.where(np.isnan(borrowed), largest * 1e-3, borrowed), unit)
