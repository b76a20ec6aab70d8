"""Checks a stand against what a forest can be."""

from __future__ import annotations

import numpy as np

from silvacast.census.sizes import CENTIMETRES, HECTARES
from silvacast.core.arrays import FloatArray, ratio
from silvacast.core.errors import listing
from silvacast.core.record import Log
from silvacast.stand.cruise.merchandising import Merchandiser
from silvacast.stand.cruise.stand import UNITS, Stand
from silvacast.trees.stocking import FEWEST_TREES, LEAST_BASAL_AREA, MOST_BASAL_AREA, MOST_TREES

FEWEST_STEMS = 8  # with fewer, every one is a large share
LARGE_SHARE, TIMES_THE_NEXT = 0.2, 3
FEWEST_PLOTS = 4
MANY_SEEDLINGS = 0.2  # of the trees
SIZE_GAP = 2  # between one diameter and the next smaller


def warn_of_implausible(merchandiser: Merchandiser, file: str, whole: bool, log: Log) -> None:
    """Only the `whole` stand can be too sparse: one kind of tree in it may well be rare."""
    stand = merchandiser.stand
    place = f"{file}, group {stand.name}" if stand.name else file
    if stand.per_area:
        _check_stocking(stand, place, whole, log)
    if stand.exact and len(stand.dbh) >= FEWEST_STEMS:
        _check_single_stems(merchandiser, place, whole, log)


def warn_of_seedlings(stand: Stand, projected: bool, log: Log) -> None:
    share = float(stand.trees[stand.dbh * stand.units.inches < 1].sum() / stand.trees.sum())
    if share > MANY_SEEDLINGS:
        (log.warn if projected else log.note)(
            f"Seedlings, under an inch thick, are {share:.0%} of the trees. "
            + "Cores say little of them, so the projected number of trees is rough. " * projected
            + "To leave them out, give `min_dbh`."
        )


def warn_of_few_plots(stand: Stand, log: Log) -> None:
    """A projection draws the plots anew, which says too little where they are few."""
    if 1 < (plots := stand.plots.shape[0]) < FEWEST_PLOTS:
        log.warn(f"With only {plots} plots, the projected intervals are too narrow.")


def _check_stocking(stand: Stand, place: str, whole: bool, log: Log) -> None:
    units, trees = stand.units, stand.trees.sum()
    basal_area = stand.trees @ (units.basal_area * stand.dbh**2)
    per_hectare = stand.trees / HECTARES[units.land]
    metric = per_hectare @ (UNITS["cm"].basal_area * (stand.dbh * CENTIMETRES[units.name]) ** 2)
    dense = metric > MOST_BASAL_AREA or per_hectare.sum() > MOST_TREES
    sparse = whole and metric < LEAST_BASAL_AREA and per_hectare.sum() < FEWEST_TREES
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
    """A slipped decimal point makes a giant, or under a prism a swarm of saplings."""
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
    """The few, if any, above a wide gap in the sizes."""
    order = np.argsort(dbh)[-(2 + len(dbh) // 20) :]
    gaps = np.flatnonzero(dbh[order[1:]] > SIZE_GAP * dbh[order[:-1]])
    return order[gaps[0] + 1 :].tolist() if len(gaps) else []
