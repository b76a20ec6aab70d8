"""What a stand's report says of its methods and assumptions."""

from __future__ import annotations

from collections.abc import Iterator

from silvacast.report.page import Section
from silvacast.report.stand import tables
from silvacast.report.stand.view import View

PROJECTIONS = {
    "default": "Each tree is moved through a growth curve, with the scatter of single trees about "
    "it, so counts are never negative and no tree is lost. The intervals allow for the curve, for "
    "each tree's own growth, for deaths, for the doubt in their rate and in the heights, and in a "
    "cruise for the choice of plots. They take the volume equations and the prices as given.",
    "published": "Trees move between classes by their growth-index ratios, and the past table is "
    "the least-squares solution (Cao and McCarty 2006, USDA Forest Service GTR SRS-92: 301-304).",
    "nonnegative": "Trees move between classes by their growth-index ratios (Cao and McCarty "
    "2006). The past table is the closest fit that has no negative count.",
}
CRUISE = (
    "Each tallied tree is expanded to a unit of area and averaged over all plots, the empty ones "
    "too. Today's intervals are Student's t on the plots."
)
STRATA = "Each stand or stratum is weighted by its area, and the error is the stratified one."
BASIS = (
    "A purchase's cost is shared among land, timber, young growth and improvements by their market "
    "values on that date. Inherited timber takes its market value at death, and a gift the donor's "
    "basis. The lines are those of Form T (Timber), revision of 2013. This is not tax advice."
)
LOST_GROWTH = (
    "The stand is projected back with its own growth and forward with the unaffected stand's. The "
    "loss is that expected stand, less what stands now."
)
MARKED_LOSS = (
    "The loss is the stumpage value of the trees marked as killed, cut or damaged, as they stood "
    "before the event, less salvage. It has no cost of cleanup or replanting, no lost growth, and "
    "no multiple that a trespass statute may award."
)
WEIGHTS = (
    "Cubic volume, weight and carbon are by FIA's national equations (Westfall et al. 2024). "
    "Volume is of wood from a 1-foot stump, and a cord holds 79 cubic feet of it. Tons of a "
    "product are green, with the bark. Weights above ground leave out the foliage."
)


def method_section(view: View) -> Section:
    return Section("Method and assumptions", list(_paragraphs(view)), tables=[tables.prices(view)])


def _paragraphs(view: View) -> Iterator[str]:
    result, options = view.result, view.options
    if view.verb == "basis":
        yield BASIS
    elif view.verb == "damage":
        yield MARKED_LOSS if view.is_marked_loss else LOST_GROWTH
        yield "This is an appraisal figure. It is not the amount of a deductible casualty loss."
    if result.sampling.height:
        yield f"{CRUISE} {STRATA}" if view.tables.design.height > 1 else CRUISE
    if view.is_projected:
        yield PROJECTIONS[result.run.method]
    if "dry_tons" in result.totals["quantity"] or "dry_tonnes" in result.totals["quantity"]:
        yield WEIGHTS
    if view.is_projected and options.get("mortality") is not None:
        yield (
            f"Mortality is taken as {options['mortality']:.2%} of the trees a year, in every "
            f"size and species. The intervals allow for {options['mortality_error']:g} times "
            "more or less."
        )
    if view.is_projected and result.prices.height:
        yield (
            "Every value, then and now, is at the one set of prices below. A tree that was too "
            "small for its product counts as the best that it was large enough for."
        )
    if result.cores.height:
        yield (
            f"Growth rests on {result.cores.height:,} cores, which are taken to be a fair "
            "sample of the trees of their size."
        )
