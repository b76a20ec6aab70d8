"""What every source gives: a population of plots for the model, and the tally on those plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

from silvacast.annual.quantities import Quantity
from silvacast.annual.survey import panels
from silvacast.annual.survey.areas import AreaVisits
from silvacast.annual.survey.intervals import PlotFlows
from silvacast.annual.survey.panels import Panels
from silvacast.annual.survey.sample import Sample
from silvacast.core.arrays import FloatArray, IntArray
from silvacast.fia.codes.names import Names


@dataclass(frozen=True)
class Areas:
    """The plots, area by area, for small areas and covariates. Without --small-areas there is one.

    `values` are (entry of `visits`, variable). A value is NaN where it was not measured, and is
    the mean of a share `exposure` of its plot. `on_plots` is (entry, covariate). `sample_visit`
    gives each entry's visit in the population's sample. `aliases` are the other names that an area
    may go by. The variables in `shares` are of the land, so that an area's mean is at most 1.
    Areas that are not `places`, such as owners, have only the plots that ever had any of them.
    """

    names: tuple[str, ...]
    variables: tuple[str, ...]
    visits: AreaVisits
    values: FloatArray
    exposure: FloatArray
    expansion: FloatArray  # (area, variable): from an area's mean to its estimate
    expansion_error: FloatArray  # (area, variable): as a share of it
    design_effects: FloatArray  # (area, variable): the share of a mean's variance that strata leave
    sample_visit: IntArray
    on_plots: FloatArray | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)
    shares: frozenset[str] = frozenset()
    places: bool = True


@dataclass(frozen=True)
class Population:
    """`plots` has one group, or several and then their TOTAL; published estimates are Panels.

    The groups add up in the `additive` variables. A table's small areas have no total, and are
    only `areas`. With `densities`, the parts of carbon pools but the live trees are an acre.
    """

    plots: Sample | Panels | None
    areas: Areas | None = None
    flows: PlotFlows | None = None
    additive: tuple[str, ...] = ()
    densities: bool = False

    @property
    def first_year(self) -> int:
        """Of its panels."""
        if self.plots is None and self.areas:
            return int(self.areas.visits.year.min())
        return int(self.panels.years[0])

    @cached_property
    def panels(self) -> Panels:
        if isinstance(self.plots, Panels):
            return self.plots
        assert self.plots is not None
        parts = self.plots.in_parts()
        return panels.stack([panels.from_sample(part, part.estimate("panel")) for part in parts])


# What was counted on plots that all groups share: FIADB's, or those of a user's own table.


@dataclass(frozen=True)
class Tally:
    """The groups add up in the `additive` variables. `names` are by the option's own words.

    `visits` has a row for each of the sample's, with its `group` if the groups are places, and
    any coordinates and covariates. `margins` are of each column of a crossed `by`.
    The model is fitted to `stock`, where that is not this very sample: components are of another
    sample, and a group may have `flows` and no stock. `quantities` are made of the variables; a
    flow over a stock also needs the `standing` sample.
    """

    sample: Sample
    visits: pl.DataFrame
    margins: Sample
    definition: str  # what is counted, in words
    units: dict[str, str]
    additive: tuple[str, ...]
    names: dict[str, Names] = field(default_factory=dict)
    flows: PlotFlows | None = None
    stock: Tally | None = None
    standing: Sample | None = None
    quantities: Sequence[Quantity] = ()
    densities: bool = False  # as in a Population

    @property
    def states(self) -> list[int]:
        """Of FIADB. A user's table has none."""
        codes = self.visits.get_column("STATECD", default=pl.Series())
        return codes.unique().cast(int).to_list()
