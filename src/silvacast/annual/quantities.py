"""What a run reports: its measures or their components, pools of several, and ratios of two."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from silvacast.fia.codes.measures import ALL_CARBON, COMPONENTS, DEAD_WOOD, RECORDED, STOCK

TOTAL_OF_GROUPS = "total"
PER_WORDS = (*COMPONENTS, STOCK, TOTAL_OF_GROUPS)
WORDS = {
    "carbon-aboveground": "above-ground carbon",
    "carbon-belowground": "below-ground carbon",
    DEAD_WOOD: "carbon in dead wood",
    "carbon-litter": "carbon in litter",
    "carbon-soil": "carbon in soil",
    ALL_CARBON: "forest carbon",
    "DIA": "diameter",
    "HT": "height",
    "STDAGE": "stand age",
    "SICOND": "site index",
}


@dataclass(frozen=True)
class Term:
    """A measure's stock, or one of its components. A pool is the sum of its `parts`.

    One that is `differenced` has no measured flows: its net change is that of its stock.
    """

    measure: str
    component: str = ""
    parts: tuple[str, ...] = ()
    differenced: bool = False

    @property
    def name(self) -> str:
        return f"{self.measure} {self.component}" if self.component else self.measure

    @property
    def summands(self) -> list[str]:
        """The names of the plots' own variables."""
        return [Term(part, self.component).name for part in self.parts or [self.measure]]

    @property
    def words(self) -> str:
        measure = WORDS.get(self.measure, self.measure.replace("-", " "))
        if self.differenced:
            return f"change in {measure}"
        return f"{measure} {self.component.replace('-', ' ')}".strip()


@dataclass(frozen=True)
class Quantity:
    """`top`, over any `bottom`. The bottom of a share is that of all groups together."""

    name: str
    top: Term
    bottom: Term | None = None
    is_share: bool = False

    @property
    def terms(self) -> list[Term]:
        return [self.top, self.bottom] if self.bottom else [self.top]

    @property
    def is_derived(self) -> bool:
        """Whether it is worked out from what the model is fitted to."""
        return bool(self.bottom or self.top.parts or self.top.differenced)

    @property
    def is_mixed(self) -> bool:
        """Whether it is a flow over a stock, which FIA estimates from different plots."""
        return bool(self.top.component and self.bottom and not self.bottom.component)

    @property
    def is_mean(self) -> bool:
        return self.bottom == Term(RECORDED + self.top.measure)

    @property
    def words(self) -> str:
        top, bottom = self.top, self.bottom
        if bottom is None or self.name == top.name != top.measure:
            return top.words
        if self.is_mean:
            return f"mean {top.words}"
        if self.is_share:
            return f"share of all {top.words}"
        if bottom.measure != top.measure:
            return f"{top.words} per {_singular(replace(bottom, component='').words)}"
        if self.is_mixed:
            return f"{top.words} as a share of the stock"
        return f"{top.words} over {bottom.component.replace('-', ' ')}"

    def unit(self, units: Mapping[str, str], per_area: str) -> str:
        """The unit, from the measures' `units`. All but ratios get `per_area`, such as ' an
        acre'."""
        top, bottom = self.top, self.bottom
        yearly = " a year" if top.component else ""
        if bottom is None or (self.is_mixed and self.name == top.name):
            return units[top.measure] + per_area + yearly
        if self.is_mean:
            return units[top.measure]
        if bottom.measure != top.measure:
            return f"{units[top.measure]} per {_singular(units[bottom.measure])}"
        if self.is_share:
            return "share"
        return f"share{yearly}" if self.is_mixed else "ratio"


def _singular(unit: str) -> str:
    unit = re.sub(r"(tree|seedling|acre|ton|tonne|metre|pound|stem)s\b", r"\1", unit)
    return unit.replace("feet", "foot")


def divided(tops: Sequence[Term], per: str | Term | None) -> list[Quantity]:
    """Each of the `tops`, per another measure or one of the PER_WORDS.

    A component per another measure is per that measure's same component, as the volume of each
    tree that died is.
    """
    quantities = []
    for top in tops:
        if per is None:
            quantities.append(Quantity(top.name, top))
        elif isinstance(per, Term):
            bottom = replace(per, component=top.component, differenced=top.differenced)
            quantities.append(Quantity(f"{top.name} per {per.measure}", top, bottom))
        elif per == TOTAL_OF_GROUPS:
            quantities.append(Quantity(f"{top.name} per {per}", top, top, is_share=True))
        else:
            bottom = replace(top, component="" if per == STOCK else per, differenced=False)
            quantities.append(Quantity(f"{top.name} per {per}", top, bottom))
    return quantities
