"""Says what a stand's volumes and values rest on, and warns where it is unlike a forest."""

from __future__ import annotations

import numpy as np

from silvacast.census.sizes import CENTIMETRES, HECTARES
from silvacast.core.arrays import FloatArray, ratio
from silvacast.core.errors import listing
from silvacast.core.limits import FEWEST_TREES, LEAST_BASAL_AREA, MOST_BASAL_AREA, MOST_TREES
from silvacast.core.record import Log
from silvacast.stand.cruise import products as names
from silvacast.stand.cruise.bucking import Bucker
from silvacast.stand.cruise.merchandising import Merchandiser
from silvacast.stand.cruise.stand import UNITS, Stand
from silvacast.stand.cruise.stems import StandSpecies
from silvacast.stand.cruise.tally import FIRST_CLASS, Tally
from silvacast.trees.log_rules import HARDWOOD_TOP, SOFTWOOD_TOP
from silvacast.trees.national_equations import SMALLEST_POLE

FEW_HEIGHTS = 8
FEWEST_STEMS = 8  # with fewer, every one is a large share
LARGE_SHARE, TIMES_THE_NEXT = 0.2, 3
FEWEST_PLOTS = 4
MANY_SEEDLINGS = 0.2  # of the trees
SIZE_GAP = 2  # between one diameter and the next smaller


def state_assumptions(merchandiser: Merchandiser, log: Log) -> None:
    options, stems, products = merchandiser.options, merchandiser.stems, merchandiser.products
    if merchandiser.stand.log_records and not merchandiser.bucker:
        log.warn(
            "The logs' lengths, grades and defects are not used. They need a log rule, a total "
            "'height' for some trees, and no `logs`."
        )
    if merchandiser.bucker:
        _state_bucking(merchandiser, merchandiser.bucker, log)
    elif merchandiser.rule:
        _state_board_feet(merchandiser, merchandiser.rule, log)
    else:
        options.warn_if_given(log, "without a log rule", "form_class")
    if any(each.part == "logs" for each in products):
        if not merchandiser.bucker:
            _state_logs(merchandiser, log)
        _warn_of_borrowed_logs(merchandiser, log)
    else:
        options.warn_if_given(log, "without a log rule", "sawtimber_dbh", "logs", "top_diameter")
    weighed = any(each.is_weighed for each in products)
    if weighed or stems.is_weighable or merchandiser.is_valued_by_weight:
        _state_weights(merchandiser, log)
    else:
        lack = "known species" if stems.has_total_heights else "total heights"
        options.warn_if_given(log, f"without {lack}", "ecodivision", "planted")
        if stems.has_total_heights:
            log.note("Cubic volume and weight need species that FIA lists (see `species_code`).")
    if products:
        merchandiser.ladders.warn_of_marks(log)
        merchandiser.ladders.prices.warn_of_unmatched(log)
    elif stems.has_total_heights:
        log.note("There is no timber volume, as no tree is large enough for any product.")
    else:
        log.note(
            "There is no volume without heights. Add a 'logs' or 'height' column, or give `logs` "
            "or `volumes`."
        )


def _state_board_feet(merchandiser: Merchandiser, rule: str, log: Log) -> None:
    stand = merchandiser.stand
    least, most = stand.form_class.min(), stand.form_class.max()
    kind = "net of defect, in" if stand.defect.any() else "gross"
    form_class = f"{least:g} to {most:g}" if most > least else f"{least:g}"
    log.note(
        f"Volume is {kind} board feet, {rule.title()} rule, form class {form_class} (`rule` "
        "overrides)."
    )


def _state_bucking(merchandiser: Merchandiser, bucker: Bucker, log: Log) -> None:
    options, rule = merchandiser.options, str(merchandiser.rule)
    options.warn_if_given(log, "in a cruise by log, which has each species' taper", "form_class")
    if bucker.is_called:
        how = (
            "Each log is scaled as it was called; a tree without any has those of the nearest in "
            "size."
        )
    else:
        stated = options.top_diameter
        top = f"{stated:g}" if stated else "40% of the diameter at 17 feet"
        how = (
            f"Trees are bucked to the preferred length, up to a top under bark of {top} "
            "(`top_diameter` overrides; `column log_length=` counts 16-foot logs instead)."
        )
    log.note(f"Volume is board feet by the {rule.title()} rule, at each log's small end. {how}")
    priced = {row.grade for row in merchandiser.ladders.prices.rows}
    if priced and (unpriced := sorted(set(bucker.grades) - priced - {""})):
        log.warn(
            f"Log grade {listing(map(repr, unpriced))} has no price of its own, and takes that of "
            "its species. Add a 'grade' column to the prices."
        )


def _state_logs(merchandiser: Merchandiser, log: Log) -> None:
    stand, options = merchandiser.stand, merchandiser.options
    if options.logs:
        if (stand.logs > 0).any() or merchandiser.stems.from_total.any():
            log.warn(
                f"`logs` {options.logs:g} is used for every tree, though the file has heights. "
                "Drop the option to use those."
            )
        log.note(f"Every sawtimber tree is taken to have {options.logs:g} logs, then as now.")
    elif merchandiser.stems.from_total.any():
        top = (
            f"{options.top_diameter:g} {stand.units.name}"
            if options.top_diameter
            else f"{SOFTWOOD_TOP} inches in softwoods and {HARDWOOD_TOP} in hardwoods, or of half "
            "the diameter if that is more"
        )
        log.note(
            f"Logs are worked out from total height by FIA's taper, in whole half logs, to a top "
            f"over bark of {top} (`top_diameter` overrides). A 'logs' column is more exact."
        )
    elif merchandiser.stems.has_total_heights:
        options.warn_if_given(log, "as the file gives the logs", "top_diameter")


def _warn_of_borrowed_logs(merchandiser: Merchandiser, log: Log) -> None:
    """Warns if most sawtimber takes its heights from other species, as a minor one may."""
    stand = merchandiser.stand
    measured = (stand.logs > 0) | merchandiser.stems.from_total
    is_sawtimber = merchandiser.stems.is_sawtimber
    borrows = is_sawtimber & ~np.isin(stand.species, stand.species[measured])
    basal_area = stand.trees * stand.dbh**2
    share = float(ratio(basal_area[borrows].sum(), basal_area[is_sawtimber].sum()))
    if share > 0.5 and measured.any() and not merchandiser.options.logs:
        names = listing((stand.species_names[n] for n in np.unique(stand.species[borrows])), 6)
        log.warn(
            f"No sawtimber of species {names} has a height or logs, and it makes {share:.0%} of "
            "the sawtimber's basal area. Its volume rests on the heights of other species. "
            "Measure some."
        )


def _state_weights(merchandiser: Merchandiser, log: Log) -> None:
    stand, valued = merchandiser.stand, merchandiser.is_valued_by_weight
    StandSpecies(stand, merchandiser.options).report(log, valued)
    measured = int((stand.height > 0).sum())
    if not merchandiser.stems.has_total_heights:
        (log.warn if valued else log.note)(
            "Tons and cords rest on total heights worked out from the logs, which is rough. Add a "
            "'height' column for some trees of all sizes."
        )
    elif measured < len(stand.dbh):
        (log.warn if measured < min(FEW_HEIGHTS, len(stand.dbh) / 2) else log.note)(
            f"Total height was measured on {measured:,} of {len(stand.dbh):,} trees. The rest take "
            "theirs from the stand's height curve, whose error today's intervals leave out."
        )
    kinds = {each.name for each in merchandiser.products}
    if names.TOPWOOD in kinds - merchandiser.ladders.prices.products and valued:
        log.note(
            "Tops, from the last sawlog to a 4-inch top, take the price of pulpwood. A price for "
            "'topwood' overrides, and may be 0."
        )


def warn_of_unvalued(merchandiser: Merchandiser, tally: Tally, log: Log) -> None:
    """Warns of trees and products in the tally that no price applies to."""
    layout, stand = merchandiser.layout, merchandiser.stand
    if not layout.priced:
        return
    cells = tally.cells[:, FIRST_CLASS:]
    volume = sum(account.gross.of(cells) for account in layout.accounts)
    sizes = stand.classes.midpoint(np.arange(cells.shape[1]) + FIRST_CLASS) * stand.units.inches
    bare = (volume == 0) & (layout.main[0].of(cells) > 1e-6) & (sizes > SMALLEST_POLE)
    if bare.any() and not any(each.part == "stem" for each in layout.products):
        log.warn(
            "Trees too small for any product are given no value. To value them, add a price for "
            "pulpwood, with its unit."
        )
    for product in (each for each in layout.products if each.part == "stem"):
        held = layout.sum_of("net", [product]).of(cells).sum(axis=1) > 0
        species = [
            n for n in np.flatnonzero(held).tolist() if not merchandiser.ladders.price(product, n)
        ]
        if species:
            has_some_price = product.name in merchandiser.ladders.prices.products
            whose = (
                f" of {listing(stand.species_names[n] for n in species)}" if has_some_price else ""
            )
            log.warn(
                f"The {product.name}{whose} has no price, and is given no value. To value it, add "
                "its price, with its unit."
            )


# Checks a stand against what a forest can be.


def warn_of_implausible(merchandiser: Merchandiser, file: str, whole: bool, log: Log) -> None:
    """Warns of odd stocking or stems. A part may be sparse, so that needs the `whole` stand."""
    stand = merchandiser.stand
    place = f"{file}, group {stand.name}" if stand.name else file
    if stand.per_area:
        _check_stocking(stand, place, whole, log)
    if stand.exact and len(stand.dbh) >= FEWEST_STEMS:
        _check_single_stems(merchandiser, place, whole, log)


def warn_of_seedlings(stand: Stand, projected: bool, log: Log) -> None:
    share = float(stand.trees[stand.dbh * stand.units.inches < 1].sum() / stand.trees.sum())
    if share > MANY_SEEDLINGS:
        seedlings = f"Seedlings, under an inch thick, are {share:.0%} of the trees."
        cure = "To leave them out, give `min_dbh`."
        if projected:
            log.warn(
                f"{seedlings} Cores say little of them, so the projected number of trees is rough. "
                f"{cure}"
            )
        else:
            log.note(f"{seedlings} {cure}")


def warn_of_few_plots(stand: Stand, log: Log) -> None:
    """Warns if the plots are too few for a projection to resample them."""
    if 1 < (plots := stand.plots.shape[0]) < FEWEST_PLOTS:
        log.warn(f"With only {plots} plots, the projected intervals are too narrow.")


def _check_stocking(stand: Stand, place: str, whole: bool, log: Log) -> None:
    units, trees = stand.units, stand.trees.sum()
    basal_area = stand.trees @ (units.basal_area * stand.dbh**2)
    per_hectare = stand.trees / HECTARES[units.land]
    metric_basal_area = per_hectare @ (
        UNITS["cm"].basal_area * (stand.dbh * CENTIMETRES[units.name]) ** 2
    )
    dense = metric_basal_area > MOST_BASAL_AREA or per_hectare.sum() > MOST_TREES
    sparse = whole and metric_basal_area < LEAST_BASAL_AREA and per_hectare.sum() < FEWEST_TREES
    if dense or sparse:
        log.warn(
            f"{place}: {_rough(trees)} trees and {_rough(float(basal_area))} {units.square} of "
            f"basal area per {units.land} are {'more' if dense else 'less'} than a forest holds. "
            f"Check the plots' size (in {units.land}, so a tenth is 0.1), their number (`plots`) "
            "and `units`."
        )


def _rough(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _check_single_stems(merchandiser: Merchandiser, place: str, whole: bool, log: Log) -> None:
    """Warns of stems that stand out. A slipped decimal makes a giant, or a swarm of saplings."""
    stand, stems = merchandiser.stand, np.arange(len(merchandiser.stand.dbh))
    amounts = {"trees": stand.trees, "basal area": stand.trees * stand.dbh**2}
    if accounts := [each for each in merchandiser.layout.accounts if each.main]:
        of_stems = np.concatenate(list(merchandiser.amounts(stand.dbh[None], stems))).T
        amounts["volume"] = stand.trees * accounts[0].volume.of(of_stems)
    shares = {name: ratio(each, each.sum()) for name, each in amounts.items()}
    odd = set(_far_above_the_rest(stand.dbh)) if whole else set()
    for share in shares.values():
        second, first = np.sort(share)[-2:]
        if (
            first > LARGE_SHARE
            and first > TIMES_THE_NEXT * second
            and (share > 0).sum() >= FEWEST_STEMS
        ):
            odd.add(int(share.argmax()))
    for stem in sorted(odd)[:5]:
        held = listing(f"{share[stem]:.0%} of the {name}" for name, share in shares.items())
        log.warn(
            f"{place}, row {stand.rows[stem]}: this tree of {stand.dbh[stem]:g} {stand.units.name} "
            f"stands out from the rest, and makes {held}. Check its diameter and count."
        )


def _far_above_the_rest(dbh: FloatArray) -> list[int]:
    """The numbers of the few stems, if any, that lie above a wide gap in the sizes."""
    order = np.argsort(dbh)[-(2 + len(dbh) // 20) :]
    gaps = np.flatnonzero(dbh[order[1:]] > SIZE_GAP * dbh[order[:-1]])
    return order[gaps[0] + 1 :].tolist() if len(gaps) else []
