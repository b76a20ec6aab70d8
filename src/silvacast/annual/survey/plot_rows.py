"""The table `plots`: each visit's values, and its weight in the latest official estimate."""

from __future__ import annotations

import numpy as np
import polars as pl

from silvacast.annual.survey.sample import Sample
from silvacast.core.arrays import any_along
from silvacast.fia.groupings import TOTAL


def plot_rows(sample: Sample) -> pl.DataFrame:
    """A visit has a row for each group that it has any of, or else one row of 0.

    Where figures are an acre, the variable 'forest' is what they are divided by.
    """
    panels = list(sample.designs["panel"].values())
    latest = max((sample.designs.get("ti") or sample.designs["panel"]).items())[1]
    visits, variables = len(sample.visits.year), [*sample.variables, "forest"]
    factors, held = np.zeros((visits, latest.factors.shape[1])), np.zeros(visits, bool)
    for design in (*panels, latest):
        factors[design.visit], held[design.visit] = design.factors, True
    listed = np.append(np.ones(len(sample.variables), bool), sample.ratios.any())

    group, visit, basis, variable, value = (column.to_numpy() for column in sample.values)
    total = sample.groups.index(TOTAL) if TOTAL in sample.groups else len(sample.groups)
    kept = held[visit] & listed[variable] & (group != total) & (value != 0)
    bare = np.outer(listed, held)
    bare[variable[kept], visit[kept]] = False
    gaps = ~any_along(~sample.unmeasured_in(sample.years), 0)
    bare[:-1] &= ~gaps[np.searchsorted(sample.years, sample.visits.year)].T
    bare_variable, bare_visit = np.nonzero(bare)
    nowhere = np.full(len(bare_visit), 0 if len(sample.groups) == 1 else -1)

    shape = len(sample.groups) + 1, len(variables), visits
    places = (
        (group[kept] + 1, variable[kept], visit[kept]),
        (nowhere + 1, bare_variable, bare_visit),
    )
    keys = np.concatenate([np.ravel_multi_index(each, shape) for each in places])
    keys, row = np.unique(keys, return_inverse=True)
    adjusted = value[kept] * factors[visit[kept], basis[kept]]
    group, variable, visit = np.unravel_index(keys, shape)
    return pl.DataFrame(
        {
            "group": pl.Series([None, *sample.groups], dtype=pl.String).gather(group),
            "variable": pl.Series(variables).gather(variable),
            **{column.name: column.gather(visit) for column in sample.labels},
            "value": np.bincount(row[: len(adjusted)], adjusted, len(keys)).astype(np.float64),
            "weight": np.bincount(latest.visit, latest.expansion, visits)[visit],
        }
    )
