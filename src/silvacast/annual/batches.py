"""Sorts groups and variables into batches that one filter structure can fit together."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from silvacast.annual.dynamics import Dynamics, Flows, Trend
from silvacast.annual.linear import independent
from silvacast.annual.model import Model
from silvacast.annual.options import Options
from silvacast.annual.panels import Panels, stack
from silvacast.annual.sampling_error import LASTING_COMPONENTS
from silvacast.record import BoolArray

BATCH_CELLS = 40_000  # series × years × states², which bounds a batch's memory


@dataclass(frozen=True)
class Batch:
    """`names` gives each series' variables. `empty` series never saw anything but zeros."""

    dynamics: Dynamics
    panels: Panels
    names: list[tuple[str, ...]]
    empty: bool


def batches(parts: Iterable[Panels], options: Options) -> Iterator[Batch]:
    """A series is a group, or for the trend model one variable of a group."""
    model, tracked = options.model, options.auxiliary.tracks if options.auxiliary else None
    alike: dict[tuple[object, ...], list[Panels]] = {}
    for part in parts:
        singles = (
            [part]
            if model.classes
            else [part.of_variables([m]) for m in range(len(part.variables))]
        )
        for panels in singles:
            for kind, series in _by_kind(panels, model, tracked):
                alike.setdefault(kind, []).append(series)
    for (signed, empty, *_), found in alike.items():
        names = [each.variables for each in found for _ in each.groups]
        panels = stack(found)
        dynamics = Flows(model, panels.variables) if model.classes else Trend(model, bool(signed))
        links = int((panels.overlap[0] > 0).any(axis=0).sum())
        states = len(dynamics.means) + min(links, 10) * min(
            len(panels.variables), LASTING_COMPONENTS
        )
        size = max(BATCH_CELLS // (len(panels.years) * max(states, 6) ** 2), 1)
        for start in range(0, len(names), size):
            chosen = range(start, min(start + size, len(names)))
            yield Batch(
                dynamics, panels.of_groups(chosen), names[start : start + size], bool(empty)
            )


def _by_kind(
    panels: Panels, model: Model, tracked: str | None
) -> Iterator[tuple[tuple[object, ...], Panels]]:
    """Only what a series itself holds decides how it is fitted, never its neighbours."""
    known = ~np.isnan(panels.means)
    needed: BoolArray = np.ones(known.shape[::2], bool)
    if model.classes:
        needed = independent(known, Flows(model, panels.variables).parts).max(axis=1)
        needed |= np.isin(panels.variables, list(model.variables()))
    measured = known.max(axis=2)
    trees = ~np.isin(panels.variables, model.areas)
    kinds = np.column_stack(
        [
            panels.negative.any(axis=(1, 2)),
            ~(np.nan_to_num(np.abs(panels.means) + panels.variances) * trees).any(axis=(1, 2)),
            measured.argmax(axis=1),
            measured[:, ::-1].argmax(axis=1),
            needed,
        ]
    )
    for kind in np.unique(kinds[measured.any(axis=1)], axis=0):
        signed, empty, first, after, *kept = kind.tolist()
        chosen = np.flatnonzero((kinds == kind).all(axis=1) & measured.any(axis=1)).tolist()
        series = panels.of_groups(chosen).of_variables(np.flatnonzero(kept).tolist())
        series = series.between(panels.years[first], panels.years[-1 - after])
        structure = series.years.tobytes(), (series.overlap[0] > 0).tobytes()
        yield (
            (
                signed,
                empty,
                *structure,
                series.variables if model.classes else series.variables == (tracked,),
            ),
            series,
        )
