"""What was counted on plots that all groups share: FIADB's, or those of a user's own table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from silvacast.annual.quantities import Quantity
from silvacast.annual.survey.intervals import PlotFlows
from silvacast.annual.survey.sample import Sample
from silvacast.fia.names import Names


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
