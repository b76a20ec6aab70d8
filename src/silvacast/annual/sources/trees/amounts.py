"""What each tree of a tree table amounts to, by its own column or by an equation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from silvacast.annual.options import PopulationOptions
from silvacast.annual.sources.trees.histories import ENDED, LIVE, SAME_TREE, between_visits
from silvacast.census.species import Region
from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.errors import InputError, count, listing
from silvacast.core.units import (
    BASAL_AREA,
    CM_PER_INCH,
    KILOGRAMS_PER_POUND,
    METRES_PER_FOOT,
    POUNDS_PER_TON,
)
from silvacast.fia.codes.measures import MEASURES
from silvacast.tables.reading.sheet import Sheet
from silvacast.trees.biomass import CARBON_SHARE, biomass_equation
from silvacast.trees.biomass_coefficients import JENKINS_BY_SPECIES, JENKINS_GROUPS, NATIONAL
from silvacast.trees.heights import TOTAL_HEIGHT, fit_heights
from silvacast.trees.national_equations import ANY_TREE, BREAST_HEIGHT, Equations

US_UNITS = {name: MEASURES[name].unit for name in ("trees", "basal-area", "biomass", "carbon")}
US_UNITS["volume"] = "gross cubic feet"
METRIC_UNITS = {
    "trees": "trees",
    "basal-area": "square metres",
    "biomass": "dry tonnes",
    "carbon": "tonnes",
    "volume": "gross cubic metres",
}
FEWEST_HEIGHTS = 3


def basal_area(dbh: pl.Expr, metric: bool) -> pl.Expr:
    """Square metres from centimetres, or square feet from inches."""
    return BASAL_AREA["cm" if metric else "in"] * dbh**2


def column_amounts(sheet: Sheet, rows: pl.DataFrame, column: str, header: str) -> pl.Series:
    """Each row's amount from the table's own `column`, with its blanks filled in.

    A blank follows the tree's other values, or else other trees', along a power of diameter.
    """
    given, dbh = pl.col(column), pl.col("dbh")
    known = rows.filter(LIVE, given > 0, "taped")
    if known.is_empty():
        raise InputError(f"{sheet.name}: no live tree has any '{header}'. Check it.", "measure")
    sizes, amounts = np.log(known["dbh"].to_numpy()), np.log(known[column].to_numpy())
    power = max(np.polyfit(sizes, amounts, 1)[0], 0) if np.ptp(sizes) else 0
    # Trees smaller than any that has an amount have none, as saplings have no timber.
    too_small = dbh < known["dbh"].min()
    rows = rows.with_columns(given.fill_null(pl.when(too_small).then(0)), size=dbh**power)
    tree_ratio = between_visits(pl.when(LIVE, ~too_small).then(given / pl.col("size")))
    usual_ratio = float(known[column].sum()) / float((known["dbh"] ** power).sum())
    if len(blank := rows.filter(LIVE, "taped", pl.col("trees") > 0, given.is_null())["row"]):
        sheet.log.warn(
            f"{sheet.name}: '{header}' is blank for live trees in {count(len(blank), 'row')} "
            f"({listing(blank, 5)}), and is worked out from their diameters. Write 0 for none."
        )
    # What is recorded of a dead stem may be only what is left of it.
    is_whole = given >= pl.when(SAME_TREE).then(given.shift()).fill_null(0)
    usable = pl.when(LIVE | (ENDED & is_whole)).then(given)
    return rows.select(
        usable.fill_null(tree_ratio.fill_null(usual_ratio) * pl.col("size"))
    ).to_series()


@dataclass(frozen=True)
class TreeAmounts:
    """Amounts by equations, with one value for each of the `rows`.

    Those are the trees' histories, with `dbh` in centimetres if `metric`, or else in inches.
    """

    sheet: Sheet
    rows: pl.DataFrame
    region: Region
    metric: bool
    options: PopulationOptions

    def of(self, measure: str) -> FloatArray:
        """Each row's amount, in the unit of METRIC_UNITS or US_UNITS."""
        if measure == "trees":
            return np.ones(self.rows.height)
        if measure == "basal-area":
            return self.rows.select(basal_area(pl.col("dbh"), self.metric)).to_series().to_numpy()
        if measure == "volume":
            return self._national(Equations.bole_wood) * (METRES_PER_FOOT**3 if self.metric else 1)
        ton = 1000 if self.metric else POUNDS_PER_TON * KILOGRAMS_PER_POUND
        if measure == "biomass":
            return self._kilograms / ton
        if self._equation != NATIONAL:
            return np.asarray(CARBON_SHARE * self._kilograms / ton)
        codes, species = np.unique(self._codes, return_inverse=True)
        shares = np.array([Equations(code).carbon_share for code in codes.tolist()])
        return np.asarray(shares[species] * self._kilograms / ton)

    @cached_property
    def _inches(self) -> FloatArray:
        return (self.rows["dbh"].fill_null(1) / (CM_PER_INCH if self.metric else 1)).to_numpy()

    @cached_property
    def _equation(self) -> str:
        has_heights = (self.rows["height"] > BREAST_HEIGHT).sum() >= FEWEST_HEIGHTS
        usual = NATIONAL if has_heights else JENKINS_BY_SPECIES
        return self.options.biomass or ("chave2014" if self.options.wood_density else usual)

    @cached_property
    def _kilograms(self) -> FloatArray:
        name, options, log = self._equation, self.options, self.sheet.log
        log.note(f"Biomass is above ground, by the equations '{name}' (`biomass` overrides).")
        if name == NATIONAL:
            return KILOGRAMS_PER_POUND * self._national(Equations.dry_weight)
        centimetres = self._inches * CM_PER_INCH
        if name == "chave2014" and not options.stress:
            log.warn("Each 0.1 of `stress` takes 9% off chave2014's biomass. Give your site's E.")
        if name != JENKINS_BY_SPECIES:
            return biomass_equation(name, options.wood_density, options.stress).of(centimetres)
        kilograms = np.zeros(len(centimetres))
        for code in np.unique(self._codes).tolist():
            name = f"jenkins-{JENKINS_GROUPS[Equations(code).jenkins_group]}"
            of_species = self._codes == code
            kilograms[of_species] = biomass_equation(name, None, 0).of(centimetres[of_species])
        return kilograms

    @cached_property
    def _codes(self) -> IntArray:
        """Each row's FIA species code."""
        known = {label: each.code for label, each in self.region.species.items()}
        codes = self.rows["species"].replace_strict(known, default=ANY_TREE, return_dtype=pl.Int64)
        unknown = self.rows.filter(codes == ANY_TREE)
        if unknown.height:
            share = np.sum(self._inches[codes == ANY_TREE] ** 2) / np.sum(self._inches**2)
            (self.sheet.log.warn if share > 0.05 else self.sheet.log.note)(
                f"{self.sheet.name}: {share:.0%} of the basal area is of species that FIA does not "
                f"list ({listing(unknown['species'].fill_null('blank').unique().sort(), 5)}), and "
                "has the equations of North America's mixed hardwoods. Give `species_code`, "
                "`biomass` or a column of your own amounts."
            )
        return codes.to_numpy()

    @cached_property
    def _feet(self) -> FloatArray:
        """Each row's height. Where unmeasured, a tree keeps its multiple of its species' curve."""
        rows = self.rows.with_columns(height=pl.when(LIVE).then(pl.col("height") - BREAST_HEIGHT))
        above = rows["height"].to_numpy()
        if (above > 0).sum() < FEWEST_HEIGHTS:
            raise InputError(
                f"{self.sheet.name} has no heights, which FIA's equations need. Add a column "
                "'height' for some trees, or a column 'volume' or 'biomass' for all.",
                "measure",
            )
        species = np.unique(self._codes, return_inverse=True)[1]
        curve = fit_heights(TOTAL_HEIGHT, self._inches, above, species)
        measured = pl.when(pl.col("height") > 0).then(pl.Series(curve.multiples))
        rows, ratio = rows.with_columns(ratio=measured), pl.col("ratio")
        multiple = rows.select(ratio.fill_null(ratio.mean().over("tree")).fill_null(1)).to_series()
        return np.asarray(BREAST_HEIGHT + curve.usual(self._inches, species) * multiple.to_numpy())

    def _national(
        self, amount: Callable[[Equations, FloatArray, FloatArray], FloatArray]
    ) -> FloatArray:
        """Each row's `amount`, by FIA's national equations for its species."""
        amounts, feet = np.zeros(self.rows.height), self._feet
        for code in np.unique(self._codes).tolist():
            of_species = self._codes == code
            equations = Equations(code, str(self.options.ecodivision or ""))
            amounts[of_species] = amount(equations, self._inches[of_species], feet[of_species])
        return amounts
