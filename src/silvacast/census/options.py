"""The options that several jobs take for a tree list: its plots, visits and equations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Protocol

from silvacast.core.options import Option
from silvacast.tables.reading.options import Source
from silvacast.trees.biomass_coefficients import WOOD_DENSITIES


def _plot_size(text: str) -> Option:
    return Option(text, limits=(0.0001, 1000), hint=", in acres or hectares")


Baf = Annotated[
    float | None, Option("A prism's basal area factor.", limits=(0.1, 200), label="BAF")
]
PlotSize = Annotated[float | str | None, _plot_size("A fixed plot's area, as 0.1 or 1/10.")]
SmallPlotSize = Annotated[
    float | str | None, _plot_size("That of a nested plot, for the trees below `break_dbh`.")
]
BreakDbh = Annotated[
    float | None,
    Option("Smaller trees are on the nested plot.", limits=(0.1, 500), label="Break DBH"),
]
CensusYears = Annotated[
    str | Sequence[str] | None,
    Option("The years of visits that the file only numbers, as DBH1 and DBH2.", "YEAR,YEAR"),
]
WoodDensity = Annotated[
    float | None, Option("In g/cm³, for Chave's equations.", limits=WOOD_DENSITIES, hint=" g/cm³")
]
Ecodivision = Annotated[
    str | int | None, Option("Bailey's, for FIA's national equations: such as 220.", "CODE")
]
Stress = Annotated[float, Option("For chave2014: the site's climate stress, E.", limits=(-0.5, 2))]
PlotTable = Annotated[
    Source | None,
    Option("A second table, of the plots or strata: their sizes, treatments and places.", "FILE"),
]
SpeciesCode = Annotated[
    str | Sequence[str] | None,
    Option("What a species of the file is, by FIA's code or name.", "CODE=SPECIES"),
]


class PlotOptions(Protocol):
    @property
    def baf(self) -> float | None: ...
    @property
    def plot_size(self) -> float | str | None: ...
    @property
    def small_plot_size(self) -> float | str | None: ...
    @property
    def break_dbh(self) -> float | None: ...
    def refuse_if(self, condition: object, name: str, why: str, /) -> None: ...


def check_plot_options(options: PlotOptions) -> None:
    options.refuse_if(
        options.baf and options.plot_size and not options.break_dbh,
        "baf",
        "is for prism plots and `plot_size` for fixed ones. Drop one, or give `break_dbh`",
    )
    options.refuse_if(
        options.small_plot_size and not options.break_dbh, "small_plot_size", "needs `break_dbh`"
    )
