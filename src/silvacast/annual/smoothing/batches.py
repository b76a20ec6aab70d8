"""Sorts groups and variables into batches that one filter structure can fit together."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from silvacast.annual.smoothing.measurements import Measurements, stack
from silvacast.annual.sources.setup import Setup
from silvacast.annual.yearly_models.dynamics import Dynamics, Flows, Trend
from silvacast.annual.yearly_models.model import Model
from silvacast.annual.yearly_models.variables import independent
from silvacast.core.arrays import BoolArray, any_along

BATCH_CELLS = 40_000  # series × years × states², which bounds a batch's memory


@dataclass(frozen=True)
class Batch:
    """`names` gives each series' variables. `empty` series never saw anything but zeros."""

    dynamics: Dynamics
    measurements: Measurements
    names: list[tuple[str, ...]]
    empty: bool


@dataclass(frozen=True)
class Kind:
    """What the series of one batch have in common. Arrays are held as their bytes."""

    signed: bool
    empty: bool
    years: bytes
    cohorts: bytes
    variables: tuple[str, ...]


def batches(parts: Iterable[Measurements], setup: Setup) -> Iterator[Batch]:
    """A series is a group, or for the trend model one variable of a group."""
    model, tracked = setup.model, setup.auxiliary.tracks if setup.auxiliary else None
    alike: dict[Kind, list[Measurements]] = {}
    for part in parts:
        singles = (
            [part]
            if model.classes
            else [part.of_variables([m]) for m in range(len(part.panels.variables))]
        )
        for single in singles:
            for kind, series in _by_kind(single, model, tracked):
                alike.setdefault(kind, []).append(series)
    for kind, found in alike.items():
        names = [each.panels.variables for each in found for _ in each.panels.groups]
        stacked = stack(found)
        dynamics = Flows(model, names[0]) if model.classes else Trend(model, kind.signed)
        states = len(dynamics.means) + int(stacked.cohorts.lag.max(initial=0)) * len(names[0])
        size = max(BATCH_CELLS // (len(stacked.years) * max(states, 6) ** 2), 1)
        for start in range(0, len(names), size):
            chosen = range(start, min(start + size, len(names)))
            yield Batch(
                dynamics, stacked.of_groups(chosen), names[start : start + size], kind.empty
            )


def _by_kind(
    measurements: Measurements, model: Model, tracked: str | None
) -> Iterator[tuple[Kind, Measurements]]:
    """Only what a series itself holds decides how it is fitted, never its neighbours."""
    panels = measurements.panels
    known = ~np.isnan(panels.means)
    needed: BoolArray = np.ones(known.shape[::2], bool)
    if model.classes:
        needed = independent(known, Flows(model, panels.variables).membership).max(axis=1)
        needed |= np.isin(panels.variables, list(model.variables()))
    in_year, trees = any_along(known, 2), ~np.isin(panels.variables, model.areas)
    signed = any_along(panels.negative > 0, (1, 2))
    empty = ~any_along((np.abs(panels.means) + panels.variances > 0) & trees, (1, 2))
    patterns: dict[tuple[object, ...], list[int]] = {}
    for g in np.flatnonzero(in_year.any(axis=1)).tolist():
        pattern = (each[g].tobytes() for each in (in_year, needed, measurements.cohorts.measured))
        patterns.setdefault((signed[g], empty[g], *pattern), []).append(g)
    for chosen in patterns.values():
        g = chosen[0]
        first, last = panels.years[in_year[g]][[0, -1]].tolist()
        series = measurements.of_groups(chosen).of_variables(np.flatnonzero(needed[g]).tolist())
        series = series.between(first, last)
        cohorts, variables = series.cohorts, series.panels.variables
        kind = Kind(
            bool(signed[g]),
            bool(empty[g]),
            series.panels.years.tobytes(),
            b"".join(
                each.tobytes() for each in (cohorts.state, cohorts.years, cohorts.measured[0])
            ),
            variables if model.classes or variables == (tracked,) else (),
        )
        yield kind, series
