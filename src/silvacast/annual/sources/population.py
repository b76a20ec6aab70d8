"""A population's plots, area by area: what small areas and covariates are fitted to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from silvacast.annual.survey.area_visits import AreaVisits
from silvacast.annual.survey.sample import Estimates, Sample
from silvacast.core.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Expansion:
    """From an area's mean to its estimate. Each is (area, variable), or broadcasts to that.

    `error` is the standard error of `factor`, as a share of it.
    """

    factor: FloatArray
    error: FloatArray


@dataclass(frozen=True)
class Population:
    """Without --small-areas there is one area. `values` are (entry of `visits`, variable).

    A value is NaN where it was not measured, and is the mean of a share `exposure` of its plot.
    `whole` is of all areas together, and `whole_visit` gives each entry's visit in it.
    `on_plots` is (entry, covariate). `aliases` are the other names that an area may go by.
    The variables in `shares` are of the land, so that an area's mean is at most 1.
    """

    areas: tuple[str, ...]
    variables: tuple[str, ...]
    visits: AreaVisits
    values: FloatArray
    exposure: FloatArray
    expansion: Expansion
    design_effects: FloatArray  # (area, variable): the share of a mean's variance that strata leave
    whole: Sample | Estimates
    whole_visit: IntArray
    on_plots: FloatArray | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)
    shares: frozenset[str] = frozenset()
