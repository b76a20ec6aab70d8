"""Above-ground biomass in kilograms, from diameter in centimetres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.core.arrays import FloatArray
from silvacast.core.errors import InputError, suggest
from silvacast.trees.biomass_coefficients import (
    BIOMASS_EQUATIONS,
    BIOMASS_NAMES,
    CHAVE_2005,
    JENKINS,
)

CARBON_SHARE = 0.47  # of dry weight: the IPCC's default
TERMS = 4  # every equation is a cubic of log biomass in log diameter


@dataclass(frozen=True)
class Equation:
    """A biomass equation. `sizes` is the range of diameters that it was fitted on."""

    name: str
    terms: FloatArray  # (power of log diameter,)
    sizes: tuple[float, float]

    def of(self, dbh: FloatArray) -> FloatArray:
        return of_terms(self.terms, dbh)


def of_terms(terms: FloatArray, dbh: FloatArray) -> FloatArray:
    """Biomass from (power, ...) `terms`, whose later axes broadcast with those of `dbh`."""
    highest_power = np.flatnonzero(terms.reshape(TERMS, -1).any(axis=1)).max(initial=0)
    used = terms[: highest_power + 1]
    return np.asarray(np.exp(np.polynomial.polynomial.polyval(np.log(dbh), used, tensor=False)))


def biomass_equation(name: str, wood_density: float | None, stress: float) -> Equation:
    """The equation of that name, or else the user's power law.

    Sources: Chave et al. (2005), Chave et al. (2014, eq. 7, with stress E), Jenkins et al. (2003).
    """
    kind = name.partition("-")[2]
    if name not in BIOMASS_EQUATIONS:
        return power_law(name, "biomass")
    if kind in JENKINS:
        return _polynomial(name, JENKINS[kind][:2], (2.5, JENKINS[kind][2]))
    if wood_density is None:
        raise InputError(
            f"`biomass` {name} needs `wood_density`, in g/cm³, such as 0.6.", "wood_density"
        )
    density = np.log(wood_density)
    if name == "chave2014":
        return _polynomial(
            name, (-1.803 - 0.976 * stress + 0.976 * density, 2.673, -0.0299), (5, 212)
        )
    level, slope = CHAVE_2005[kind]
    return _polynomial(
        name, (level + density, slope, 0.207, -0.0281), (5, 63.4 if kind == "dry" else 156)
    )


def power_law(text: str, option: str) -> Equation:
    """The equation a · D^b, from the user's text 'a,b'."""
    try:
        a, b = map(float, text.split(","))
    except ValueError:
        a = b = 0
    if not (0 < a < 1e6 and 0 < b <= 5):
        cure = f"{suggest(text, BIOMASS_NAMES)} Or give" if option == "biomass" else "Give"
        raise InputError(
            f"`{option}` '{text}' is unknown. {cure} two positive numbers, a,b, for a × DBH^b in "
            "cm.",
            option,
        )
    return _polynomial(f"{a:g} × DBH^{b:g}", (np.log(a), b), (0, np.inf))


def _polynomial(name: str, terms: tuple[float, ...], sizes: tuple[float, float]) -> Equation:
    return Equation(name, np.pad(terms, (0, TERMS - len(terms))), sizes)
