"""Each of a stand's species, with its national equations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.core.errors import listing
from silvacast.core.record import Log
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.options import TableOptions
from silvacast.trees.national_equations import ANY_TREE, Equations
from silvacast.trees.species import Species

CURE = "Give its FIA code or name, as in `species_code {}=red maple`."


@dataclass(frozen=True)
class StandSpecies:
    """By the stand's numbers. One that could not be told is None, and is taken for a hardwood."""

    stand: Stand
    options: TableOptions

    @property
    def known(self) -> list[Species | None]:
        return [self.stand.region.species.get(name) for name in self.stand.species_names]

    def equations(self) -> list[Equations]:
        division = self.stand.region.ecodivision or ""
        return [
            Equations(each.code if each else ANY_TREE, division, self.options.planted)
            for each in self.known
        ]

    def report(self, log: Log, valued: bool) -> None:
        """Says what the weights rest on. It is graver where the stand is `valued` by them."""
        stand, names = self.stand, self.stand.species_names
        if not stand.has_species:
            log.warn("There is no species column, so weights are those of mixed hardwoods.")
        elif unknown := [n for n, each in enumerate(self.known) if not each]:
            log.warn(
                f"Species {self._with_share(unknown)} is unknown, and has the cubic volume and "
                f"weight of mixed hardwoods. {CURE.format(names[unknown[0]])}"
            )
        if woodland := [n for n, each in enumerate(self.equations()) if each.is_woodland]:
            log.warn(
                f"Species {self._with_share(woodland)} is a woodland tree, which the national "
                "equations do not cover. It is left out of cubic volume, weight and carbon."
            )
        if not stand.region.ecodivision:
            (log.warn if valued else log.note)(
                "Cubic volume and weight are by FIA's nationwide equations. The regional ones "
                "often differ by 5%: give `ecodivision`."
            )

    def _with_share(self, numbers: list[int]) -> str:
        stand = self.stand
        share = np.average(np.isin(stand.species, numbers), weights=stand.trees * stand.dbh**2)
        names = listing(f"'{stand.species_names[number]}'" for number in numbers)
        return f"{names} ({share:.0%} of the basal area)"
