"""The measurements that are more likely faulty than not, and why."""

from __future__ import annotations

import datetime
import math

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.units import CM_PER_INCH
from silvacast.growth.sampling.posterior import Posterior
from silvacast.growth.sources.visits import Visits


def suspects(fit: Posterior, millimetres: float) -> pl.DataFrame:
    visits, odd = fit.visits, np.flatnonzero(fit.suspect)
    if not len(odd):
        return pl.DataFrame()
    measured = _as_recorded(visits, millimetres)
    expected = np.array([_expected(fit, k) for k in odd.tolist()]) * (measured / visits.dbh)[odd]
    is_step = fit.faults[odd].argmax(axis=1) == 1
    reasons, tree_of = [], visits.tree_of
    for k, own, step in zip(odd, expected, is_step, strict=True):
        first, end = visits.starts[tree_of[k] :][:2]
        if end - first == 2:
            reasons.append(_why_a_pair(*measured[first:end]))
        else:
            change = measured[k] - measured[k - 1]
            reasons.append(_why_a_step(change) if step else _why_wrong(measured[k], own))
    columns = {
        "tree": pl.Series(visits.trees).gather(tree_of[odd]),
        "year": visits.time[odd].round(2),
        "row": visits.row[odd],
        "measured": measured[odd],
        "expected": expected,
        "chance": fit.fault_chances[odd],
        "kind": np.where(is_step, "lasting step", "wrong value"),
        "date": _dates(visits, odd),
        "why": reasons,
        "measure": visits.measure,
    }
    return pl.DataFrame(columns).sort("chance", descending=True, maintain_order=True)


def measurements(fit: Posterior, trees: IntArray, millimetres: float) -> pl.DataFrame:
    """Every visit of some trees. `measured` and `date` are as the field sheet gives them."""
    visits = fit.visits
    own = np.flatnonzero(np.isin(visits.tree_of, trees))
    columns = {
        "tree": pl.Series(visits.trees).gather(visits.tree_of[own]),
        "year": visits.time[own],
        "date": pl.Series(_dates(visits, own), dtype=pl.String),
        "row": visits.row[own],
        "measured": _as_recorded(visits, millimetres)[own],
        "dbh": visits.dbh[own] / millimetres,
        "suspect": fit.suspect[own],
    }
    return pl.DataFrame(columns).with_columns(measure=pl.lit(visits.measure))


def _as_recorded(visits: Visits, millimetres: float) -> FloatArray:
    """An older saved fit has only the diameters."""
    return np.where(np.isnan(visits.recorded), visits.dbh / millimetres, visits.recorded)


def _dates(visits: Visits, chosen: IntArray) -> list[str]:
    dated = bool((visits.time % 1).any())
    return [
        visits.when[k] or (_date(time) if dated and time > 1000 else f"{time:g}")
        for k, time in zip(chosen, visits.time[chosen], strict=True)
    ]


def _expected(fit: Posterior, visit: int) -> float:
    """Its true diameter. For a wrong value, that is among the draws that take it as wrong."""
    draws, (wrong, step) = fit.dbh[:, visit], fit.faults[visit]
    farthest = draws[np.argsort(-np.abs(draws - fit.visits.dbh[visit]))]
    return float(np.median(farthest[: math.ceil(wrong * len(draws))] if wrong > step else draws))


def _date(year: float) -> str:
    """Dates are read as the year, plus the days since New Year over 366."""
    return (
        datetime.date(math.floor(year), 1, 1) + datetime.timedelta(round(year % 1 * 366))
    ).isoformat()


def _why_a_step(change: float) -> str:
    way = "up" if change > 0 else "down"
    return f"{_rounded(change)} {way} from the visit before, and stays so: a moved tape?"


def _why_a_pair(first: float, second: float) -> str:
    return f"from {first:g} to {second:g}, and no third visit tells which is wrong" + _slip(
        first, second
    )


def _why_wrong(measured: float, expected: float) -> str:
    side = "above" if measured > expected else "below"
    text = f"{_rounded(measured - expected)} {side} what the tree's other visits suggest"
    return text + _slip(measured, expected)


def _slip(one: float, other: float) -> str:
    """Slips that have a usual size are named."""
    slips = {
        10: "a slipped decimal point",
        math.pi: "girth for diameter",
        CM_PER_INCH: "the other unit",
    }
    times = max(one / other, other / one) if other > 0 else 1
    return next((f": {name}?" for size, name in slips.items() if abs(times / size - 1) < 0.07), "")


def _rounded(change: float) -> str:
    return f"{float(f'{abs(change):.3g}'):g}"
