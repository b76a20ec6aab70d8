"""Which trees are still alive, and how fast they die."""

from __future__ import annotations

import numpy as np

from silvacast.core.arrays import BoolArray, FloatArray, IntArray
from silvacast.core.errors import InputError, count
from silvacast.core.record import Log
from silvacast.growth.sources.visits import Visits


def vanished(visits: Visits) -> BoolArray:
    """Trees never seen again, though most of those measured in the same year were."""
    year = np.unique(np.floor(visits.time), return_inverse=True)[1]
    again = np.r_[np.diff(visits.tree_of) == 0, False] | ~np.isnan(visits.died)[visits.tree_of]
    revisited = np.bincount(year, again) / np.bincount(year) > 0.5
    return np.asarray(np.isnan(visits.died) & revisited[year[visits.starts[1:] - 1]])


def draw_hazard(
    visits: Visits, given: float | None, draws: int, rng: np.random.Generator, whose: str, log: Log
) -> FloatArray:
    """Deaths for each tree-year. A death is taken to fall halfway through its gap."""
    if given is not None:
        return np.full(draws, -np.log1p(-given))
    dead, lost = ~np.isnan(visits.died), vanished(visits)
    lived = (visits.last_time - visits.time[visits.starts[:-1]]).sum() + np.nansum(
        visits.died - visits.last_time
    ) / 2
    if not dead.any():
        hint = f" The trees that went missing suggest {lost.sum() / lived:.1%} a year." * bool(
            lost.any()
        )
        log.warn(
            f"No deaths are recorded{whose}, so no mortality is assumed and totals run high. Give "
            f"--mortality, a yearly rate.{hint}"
        )
        return np.zeros(draws)
    log.note(
        f"Mortality{whose} is {-np.expm1(-dead.sum() / lived):.2%} a year, from "
        f"{count(int(dead.sum()), 'recorded death')}, for trees of all sizes (--mortality "
        "overrides)."
    )
    return np.asarray(rng.standard_gamma(dead.sum() + 0.5, draws) / lived)


def living_trees(visits: Visits, whose: str, log: Log) -> IntArray:
    lost = vanished(visits)
    if lost.any():
        log.warn(
            f"{count(int(lost.sum()), 'tree')}{whose} went unmeasured at a later census without a "
            "recorded death; they are not projected."
        )
    living = np.flatnonzero(np.isnan(visits.died) & ~lost)
    if unseen := int((visits.last_time[living] < visits.time.max() - 1).sum()):
        log.warn(
            f"{count(unseen, 'tree')}{whose} were not measured in the last year, nor were most of "
            "those measured with them. They are taken as alive; mark any that were cut or died in "
            "a status column."
        )
    if not len(living):
        raise InputError(
            f"No tree{whose} is alive at the last census, so there is nothing to project."
        )
    return living
