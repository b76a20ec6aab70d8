"""Finds the panels that are no fair sample: unfinished ones, and those unlike the others."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from silvacast.annual.model.measurements import EarlierValues, Measurements, measure, measure_areas
from silvacast.annual.sources.population import Areas, Population
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.panels import Panels
from silvacast.core.errors import listing
from silvacast.core.record import Log
from silvacast.fia.groupings import TOTAL

RECENT_PANELS = 5
UNFINISHED = 0.6  # of the usual plots; a cycle stretched from five years to seven leaves 0.71
LEAST_EXCESS = 0.02  # a smaller one can be sure, as in the area of all land, but misleads no one
FEWEST_SEEN = 20  # plots with any of a variable; a mean of fewer is too skewed to test


@dataclass(frozen=True)
class UnfinishedPanel:
    group: str
    year: int
    plots: int
    usual_plots: int


@dataclass(frozen=True)
class UnlikePanel:
    """At their last visit, its plots held `excess` more than all plots of that time."""

    group: str
    variable: str
    year: int
    excess: float


@dataclass
class UnusualPanels:
    unfinished: list[UnfinishedPanel] = field(default_factory=list)
    unlike: list[UnlikePanel] = field(default_factory=list)

    def look_at(self, population: Population, setup: Setup) -> None:
        """Of one group."""
        self.unfinished += _unfinished_panels(population.panels)
        self.unlike += _unlike_panels(measure(population, setup))

    def look_at_areas(self, areas: Areas) -> None:
        """At the plots of all of a table's small areas together."""
        if areas.visits.variance is not None:
            return
        together = replace(areas.visits, areas=1, area=0 * areas.visits.area)
        together = replace(together, weight=np.ones(len(together.area)))
        for m, (name, values) in enumerate(zip(areas.variables, areas.values.T, strict=True)):
            if np.nansum(np.abs(values)):
                kept = ~np.isnan(values)
                own = measure_areas([TOTAL], name, together.only(kept), values[kept], signed=True)
                self.unfinished += _unfinished_panels(own.panels) if m == 0 else []
                self.unlike += _unlike_panels(own)

    def warn(self, log: Log) -> None:
        def where(group: str) -> str:
            return f" in {group}" if group not in ("", TOTAL) else ""

        if self.unfinished:
            sizes = (
                f"{each.year}{where(each.group)} has {each.plots:,} plots (usually "
                f"{each.usual_plots:,})"
                for each in dict.fromkeys(self.unfinished)
            )
            log.warn(
                f"The last panels look unfinished: {listing(sizes, 4)}. The plots that are "
                "measured first may be no fair sample, and a moving average takes them as one."
            )
        if self.unlike:
            excesses = (
                f"{abs(each.excess):.0%} {'more' if each.excess > 0 else 'less'} '{each.variable}' "
                f"on those of {each.year}{where(each.group)}"
                for each in self.unlike
            )
            log.warn(
                "Some panels are unlike the others. Their plots differed from the average at "
                f"their last visit already, with {listing(excesses, 4)}. Do not trust those years' "
                "single panels or moving averages. The default's smoothed estimate goes by each "
                "plot's own change, and allows for it."
            )


def _unfinished_panels(panels: Panels) -> list[UnfinishedPanel]:
    """Of one group: the last panels, if they have far fewer plots than those before."""
    has_plots = panels.plots[0] > 1
    years, plots = panels.years[has_plots].tolist(), panels.plots[0, has_plots]
    found = []
    for t in range(len(years) - 1, 0, -1):
        usual = np.median(plots[max(t - RECENT_PANELS, 0) : t])
        if plots[t] >= min(UNFINISHED * usual, usual - 3 * np.sqrt(usual)):
            break
        found.append(UnfinishedPanel(panels.groups[0], years[t], int(plots[t]), round(usual)))
    return found[::-1]


def _unlike_panels(measurements: Measurements) -> Iterator[UnlikePanel]:
    """Tested on the plots' earlier values, so that a real change is never taken for a fault."""
    earlier, years = EarlierValues(measurements), measurements.years
    unlike = (earlier.beyond_chance > 0) & (earlier.seen >= FEWEST_SEEN)
    unlike &= (years >= measurements.panels.years[0])[:, None]
    excess = earlier.excess
    for g, t, m in np.argwhere(unlike & (np.abs(excess) >= LEAST_EXCESS)).tolist():
        group, variable = measurements.panels.groups[g], measurements.panels.variables[m]
        yield UnlikePanel(group, variable, int(years[t]), float(excess[g, t, m]))
