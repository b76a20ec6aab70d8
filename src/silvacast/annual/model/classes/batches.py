"""Sorts groups into batches that one filter structure can fit together."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from silvacast.annual.model.measurements import Measurements, stack
from silvacast.annual.yearly_models.dynamics import Dynamics
from silvacast.annual.yearly_models.model import Model
from silvacast.annual.yearly_models.variables import class_membership, independent
from silvacast.core.arrays import any_along

BATCH_CELLS = 40_000  # series × years × states², which bounds a batch's memory


@dataclass(frozen=True)
class Batch:
    """`empty` groups never had a tree."""

    dynamics: Dynamics
    measurements: Measurements
    empty: bool


def batches(parts: Iterable[Measurements], model: Model) -> Iterator[Batch]:
    alike: dict[tuple[object, ...], list[Measurements]] = {}
    for part in parts:
        for empty, series in _by_kind(part, model):
            panels, cohorts = series.panels, series.cohorts
            arrays = panels.years, cohorts.state, cohorts.years, cohorts.measured[0]
            kind = empty, panels.variables, *(each.tobytes() for each in arrays)
            alike.setdefault(kind, []).append(series)
    for kind, members in alike.items():
        stacked = stack(members)
        groups, variables = len(stacked.panels.groups), stacked.panels.variables
        dynamics = Dynamics(model, variables)
        states = len(dynamics.means) + int(stacked.cohorts.lag.max(initial=0)) * len(variables)
        size = max(BATCH_CELLS // (len(stacked.years) * max(states, 6) ** 2), 1)
        for start in range(0, groups, size):
            chosen = range(start, min(start + size, groups))
            yield Batch(dynamics, stacked.of_groups(chosen), empty=bool(kind[0]))


def _by_kind(measurements: Measurements, model: Model) -> Iterator[tuple[bool, Measurements]]:
    """Only what a group itself holds decides how it is fitted, never its neighbours."""
    panels = measurements.panels
    known = ~np.isnan(panels.means)
    needed = independent(known, class_membership(model, panels.variables)).max(axis=1)
    needed |= np.isin(panels.variables, list(model.variables()))
    in_year, trees = any_along(known, 2), ~np.isin(panels.variables, model.areas)
    empty = ~any_along((np.abs(panels.means) + panels.variances > 0) & trees, (1, 2))
    patterns: dict[tuple[object, ...], list[int]] = {}
    for g in np.flatnonzero(in_year.any(axis=1)).tolist():
        pattern = (each[g].tobytes() for each in (in_year, needed, measurements.cohorts.measured))
        patterns.setdefault((empty[g], *pattern), []).append(g)
    for chosen in patterns.values():
        g = chosen[0]
        first, last = panels.years[in_year[g]][[0, -1]].tolist()
        series = measurements.of_groups(chosen).of_variables(np.flatnonzero(needed[g]).tolist())
        yield bool(empty[g]), series.between(first, last)
