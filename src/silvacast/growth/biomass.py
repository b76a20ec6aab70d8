"""Above-ground biomass in kilograms, from diameter in centimetres."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from silvacast.errors import InputError, suggest
from silvacast.record import FloatArray

CHAVE_2005 = {"wet": (-1.239, 1.980), "moist": (-1.499, 2.148), "dry": (-0.667, 1.784)}
JENKINS = {  # Jenkins et al. (2003): exp(b0 + b1 ln D)
    "aspen": (-2.2094, 2.3867),
    "soft-maple-birch": (-1.9123, 2.3651),
    "mixed-hardwood": (-2.4800, 2.4835),
    "hard-maple-oak-hickory-beech": (-2.0127, 2.4342),
    "cedar-larch": (-2.0336, 2.2592),
    "douglas-fir": (-2.2304, 2.4435),
    "fir-hemlock": (-2.5384, 2.4814),
    "pine": (-2.5356, 2.4349),
    "spruce": (-2.0773, 2.3323),
    "woodland": (-0.7152, 1.7029),
}
NAMES = (
    "chave2014",
    *(f"chave2005-{name}" for name in CHAVE_2005),
    *(f"jenkins-{name}" for name in JENKINS),
)


@dataclass(frozen=True)
class Equation:
    """`sizes` is the range of diameters that it was fitted on."""

    name: str
    of: Callable[[FloatArray], FloatArray]
    sizes: tuple[float, float]


def _polynomial(name: str, terms: tuple[float, ...], sizes: tuple[float, float]) -> Equation:
    return Equation(
        name, lambda dbh: np.exp(np.polynomial.polynomial.polyval(np.log(dbh), terms)), sizes
    )


def power_law(text: str, option: str) -> Equation:
    """The user's 'a,b' for a · D^b."""
    try:
        a, b = map(float, text.split(","))
    except ValueError:
        a = b = 0
    if not (0 < a < 1e6 and 0 < b <= 5):
        known = f"{suggest(text, NAMES)} Or give" if option == "biomass" else "Give"
        raise InputError(
            f"--{option} '{text}' is unknown. {known} two positive numbers, a,b, for a × DBH^b in "
            "cm.",
            option,
        )
    return _polynomial(f"{a:g} × DBH^{b:g}", (np.log(a), b), (0, np.inf))


def biomass_equation(name: str, wood_density: float | None, stress: float) -> Equation:
    """Chave et al. (2005), Chave et al. (2014, eq. 7, with stress E), Jenkins et al. (2003)."""
    kind = name.partition("-")[2]
    if name not in NAMES:
        return power_law(name, "biomass")
    if kind in JENKINS:
        return _polynomial(name, JENKINS[kind], (2.5, np.inf))
    if wood_density is None:
        raise InputError(
            f"--biomass {name} needs --wood-density, in g/cm³, such as 0.6.", "wood_density"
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
