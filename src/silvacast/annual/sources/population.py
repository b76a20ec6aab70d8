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
    """The plots, area by area, for small areas and covariates. Without `small_areas` there is one.

    An entry is one of the `visits`: a plot's visit, within one area.
    """

    names: tuple[str, ...]
    variables: tuple[str, ...]
    visits: AreaVisits
    values: FloatArray  # (entry, variable): NaN where it was not measured
    plot_share: FloatArray  # (entry, variable): the share of its plot that a value is the mean of
    expansion: FloatArray  # (area, variable): from an area's mean to its estimate
    expansion_error: FloatArray  # (area, variable): as a share of it
    design_effects: FloatArray  # (area, variable): the share of a mean's variance that strata leave
    sample_visit: IntArray  # each entry's visit in the population's sample
    on_plots: FloatArray | None = None  # (entry, covariate)
    aliases: Mapping[str, str] = field(default_factory=dict)  # other names that areas may go by
    shares: frozenset[str] = frozenset()  # variables that are shares of the land, so at most 1
    places: bool = True  # if not, as with owners, an area has the plots that ever had any of it


@dataclass(frozen=True)
class Population:
    """What the model is fitted to.

    `plots` has one group, or several and then their TOTAL; published estimates are Panels.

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
        """The year of its first panel."""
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


@dataclass(frozen=True)
class Tally:
    """What was counted on plots that all groups share: FIADB's, or those of a user's own table.

    `visits` has a row for each of the sample's, with its `group` if the groups are places, and
    any coordinates and covariates. The model is fitted to `stock`, where that is not this very
    sample: components are of another sample, and a group may have `flows` and no stock.
    """

    sample: Sample
    visits: pl.DataFrame
    margins: Sample  # of each column of a crossed `by`
    definition: str  # what is counted, in words
    units: dict[str, str]
    additive: tuple[str, ...]  # the variables in which the groups add up
    names: dict[str, Names] = field(default_factory=dict)  # by each word of `by`, as it was typed
    flows: PlotFlows | None = None
    stock: Tally | None = None
    standing: Sample | None = None  # the stock that a flow is divided by
    quantities: Sequence[Quantity] = ()  # which are made of the variables
    densities: bool = False  # as in a Population

    @property
    def states(self) -> list[int]:
        """FIADB's state codes. A user's table has none."""
        codes = self.visits.get_column("STATECD", default=pl.Series())
        return codes.unique().cast(int).to_list()
