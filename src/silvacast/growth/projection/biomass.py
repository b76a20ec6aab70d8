"""Each tree's biomass equation: the one chosen, its species' own, or FIA's with its height."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from silvacast.census.species import species_taken
from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.errors import InputError, count, listing
from silvacast.core.record import Log
from silvacast.core.units import KILOGRAMS_PER_POUND, MM_PER_FOOT, MM_PER_INCH
from silvacast.growth.options import TotalsOptions
from silvacast.growth.sampling.posterior import Posterior
from silvacast.growth.sources.species_equations import Choice, species_key
from silvacast.trees.biomass import TERMS, Equation, biomass_equation, of_terms
from silvacast.trees.biomass_coefficients import JENKINS_BY_SPECIES, JENKINS_GROUPS, NATIONAL
from silvacast.trees.heights import SLENDERNESS, TOTAL_HEIGHT, HeightCurve, fit_heights
from silvacast.trees.national_equations import ANY_TREE, BREAST_HEIGHT, Equations

USUAL_BIOMASS = "jenkins-mixed-hardwood"
LEAST_HEIGHT = BREAST_HEIGHT * MM_PER_FOOT
POINTS = 8


@dataclass(frozen=True)
class TreeSizes:
    """Each tree's sizes, in millimetres."""

    species: IntArray  # (tree,)
    species_names: Sequence[str]
    smallest: FloatArray  # (tree,): the least diameter that it has
    largest: FloatArray  # (tree,): the greatest that it has or may reach
    height: FloatArray  # (tree,): the latest, or NaN
    dbh_at_height: FloatArray  # (tree,): its diameter when that height was measured

    @classmethod
    def of_fit(cls, fit: Posterior, years: int) -> TreeSizes:
        """The sizes of a fit's trees over a projection of so many `years`."""
        visits, dbh = fit.visits, np.median(fit.dbh, axis=0).astype(float)
        usable = np.where(visits.height > LEAST_HEIGHT, np.arange(len(visits.height)), -1)
        latest = np.maximum.reduceat(usable, visits.starts[:-1])
        return cls(
            visits.species,
            visits.species_names,
            dbh[fit.knot_starts[:-1]],
            dbh[fit.knot_starts[1:] - 1] + 2 * years * fit.rate.mean(axis=0),
            np.where(latest >= 0, visits.height[latest], np.nan),
            visits.dbh[latest],
        )


@dataclass(frozen=True)
class TreeBiomass:
    species: IntArray  # (tree,)
    equations: list[Equation]  # by species
    terms: FloatArray  # (tree, term)

    def of(self, trees: IntArray, centimetres: FloatArray) -> FloatArray:
        """Kilograms, in the shape of the (tree, ...) diameters."""
        terms = self.terms[trees].T
        return of_terms(terms.reshape(*terms.shape, *[1] * (centimetres.ndim - 1)), centimetres)

    def warn_of_sizes(self, trees: IntArray, first: FloatArray, last: FloatArray, log: Log) -> None:
        """`first` and `last` are the trees' centimetres, at the two ends of the projection."""
        outside = Counter[tuple[str, float, float]]()
        for number, equation in enumerate(self.equations):
            low, high = equation.sizes
            beyond = (self.species[trees] == number) & ((first < low) | (last > high))
            outside[equation.name, low, high] += int(beyond.sum())
        for (name, low, high), number in (+outside).items():
            log.warn(
                f"{count(number, 'tree')} {'lies' if number == 1 else 'lie'} outside the diameters "
                f"that {name} was fitted on "
                f"({f'{low:g} to {high:g}' if high < np.inf else f'from {low:g}'} cm)."
            )


def check_equations(options: TotalsOptions, listed: Mapping[str, Choice], log: Log) -> None:
    """Refuses bad equations and warns of unused options, before the long wait for a fit."""
    names = set()
    for species, (equation, density) in (listed or {"": Choice(None, None)}).items():
        density = density or options.wood_density
        names.add(name := equation or _usual_equation(options, density))
        if name not in (NATIONAL, JENKINS_BY_SPECIES):
            try:
                biomass_equation(name, density, options.stress)
            except InputError as error:
                if not listed:
                    raise
                place = f"In the table of `equations`, for species '{species}'"
                raise InputError(f"{place}: {error.message.template}", "equations") from None
    if "chave2014" in names and not options.stress:
        log.warn(
            "chave2014 is used with a `stress` of 0. Each 0.1 more takes 9% off the biomass, so "
            "give your site's E, from Chave et al. (2014)."
        )
    on = f"on {listing(sorted(names))}"
    if not listed and not any(name.startswith("chave") for name in names):
        options.warn_if_given(log, on, "wood_density")
    for name, option in (("chave2014", "stress"), (NATIONAL, "ecodivision")):
        if name not in (*names, options.biomass):
            options.warn_if_given(log, on, option)


def tree_biomass(
    sizes: TreeSizes, options: TotalsOptions, listed: Mapping[str, Choice], log: Log
) -> TreeBiomass:
    choices = _choices(sizes, options, listed, log)
    by_name = {NATIONAL, JENKINS_BY_SPECIES}
    codes = _codes([name for name, choice in choices.items() if choice.equation in by_name], log)
    equations = []
    for species, (name, density) in choices.items():
        if name == JENKINS_BY_SPECIES:
            name = f"jenkins-{JENKINS_GROUPS[Equations(codes[species]).jenkins_group]}"
        equations.append(
            Equation(NATIONAL, np.zeros(TERMS), (2.5, np.inf))
            if name == NATIONAL
            else biomass_equation(str(name), density, options.stress)
        )
    terms = np.array([equation.terms for equation in equations])[sizes.species]
    national = {
        number: Equations(codes[species], str(options.ecodivision or ""))
        for number, (species, choice) in enumerate(choices.items())
        if choice.equation == NATIONAL
    }
    if national:
        terms += _national_terms(sizes, national, log)
    return TreeBiomass(sizes.species, equations, terms)


def _usual_equation(options: TotalsOptions, wood_density: float | None) -> str:
    return options.biomass or ("chave2014" if wood_density else USUAL_BIOMASS)


def _choices(
    sizes: TreeSizes, options: TotalsOptions, listed: Mapping[str, Choice], log: Log
) -> dict[str, Choice]:
    """Every species' equation and wood density, in the order of `species_names`."""
    given = {
        name: listed.get(species_key(name), Choice(None, None)) for name in sizes.species_names
    }
    densities = np.array([choice.wood_density or np.nan for choice in given.values()])[
        sizes.species
    ]
    known = densities[~np.isnan(densities)]
    usual_density = options.wood_density or (float(known.mean()) if len(known) else None)
    usual = _usual_equation(options, usual_density)
    unlisted = [name or "(blank)" for name, choice in given.items() if not any(choice)]
    if listed and unlisted:
        dense = ""
        if usual.startswith("chave"):
            dense = f", at a wood density of {usual_density or 0:.2f}"
        log.warn(f"`equations` lacks {listing(unlisted, 8)}, so they have {usual}{dense}.")
    elif not listed and options.biomass is None:
        heights = " With the file's heights, FIA's are `biomass national`."
        log.warn(
            f"No biomass equation was chosen, so {usual} is used. Give `biomass` for your species."
            + (heights if (sizes.height > 0).any() else "")
        )
    return {
        name: Choice(choice.equation or usual, choice.wood_density or usual_density)
        for name, choice in given.items()
    }


def _codes(names: list[str], log: Log) -> dict[str, int]:
    """FIA's code for each species name."""
    known = species_taken(names, log) if names else {}
    if known:
        pairs = (f"{name} is {species.printed}" for name, species in known.items())
        log.note(f"For biomass, {listing(pairs, 20)}.")
    if unknown := [name or "(blank)" for name in names if name not in known]:
        log.warn(
            f"FIA's list lacks species {listing(unknown, 8)}, so those trees have the biomass of "
            "mixed hardwoods. Give FIA's codes or names in the species column, or use `equations`."
        )
    return {name: known[name].code if name in known else ANY_TREE for name in names}


# FIA's national equations for trees that grow: each tree keeps its place on the height curve.


def _national_terms(sizes: TreeSizes, equations: Mapping[int, Equations], log: Log) -> FloatArray:
    """The (tree, term) coefficients of FIA's equations; 0 for species not among `equations`.

    The equations are too slow for every year and draw. So each tree gets the polynomial in log DBH
    that follows them over its own diameters.
    """
    curve, smallest = _height_curve(sizes, log), 0.9 * np.maximum(sizes.smallest, 10)
    millimetres = np.geomspace(smallest, np.maximum(sizes.largest, smallest) + 20, POINTS).T
    terms = np.zeros((len(sizes.species), TERMS))
    for species, equation in equations.items():
        trees = sizes.species == species
        inches = millimetres[trees] / MM_PER_INCH
        feet = BREAST_HEIGHT + curve.multiples[trees, None] * curve.usual(inches, species)
        pounds = equation.dry_weight(inches.ravel(), feet.ravel()).reshape(inches.shape)
        kilograms = KILOGRAMS_PER_POUND * pounds
        powers = np.polynomial.polynomial.polyvander(np.log(millimetres[trees] / 10), TERMS - 1)
        terms[trees] = (np.linalg.pinv(powers) @ np.log(kilograms)[..., None])[..., 0]
    return terms


def _height_curve(sizes: TreeSizes, log: Log) -> HeightCurve:
    dbh, height = sizes.dbh_at_height, sizes.height
    if not (measured := int((height > 0).sum())):
        raise InputError(
            "FIA's national equations need the total heights of some trees, and these have none. "
            "Use a file with a column 'height', or give `biomass jenkins`.",
            "biomass",
        )
    if not SLENDERNESS[0] < (usual := np.nanmedian(height / dbh)) < SLENDERNESS[1]:
        log.warn(
            f"The middle tree is {usual:.0f} times as tall as it is thick, where 40 to 120 is "
            "usual. Name the units in the headers, as 'height (m)'."
        )
    log.note(
        f"Heights follow a curve through those of {measured:,} of the {len(height):,} "
        "trees. The intervals leave out its error."
    )
    return fit_heights(
        TOTAL_HEIGHT, dbh / MM_PER_INCH, height / MM_PER_FOOT - BREAST_HEIGHT, sizes.species
    )
