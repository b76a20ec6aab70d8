"""The design-based estimators, as a design for each estimator and year."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from silvacast.annual.options import DESIGN_BASED
from silvacast.annual.survey.post_stratification import Design, Strata, stratify, weighted_sum
from silvacast.core.arrays import BoolArray, FloatArray, IntArray

WINDOW = 5
EMA_DECAY = 0.5
FEWEST_PAIRS = 10  # remeasured plots; with fewer, their standard error says little


@dataclass(frozen=True)
class Evaluation:
    """The visits that FIA uses for one year's figure.

    `panel` marks those in a whole panel, and `remeasured` those with a comparable visit before.
    Within a stratum, visits count in proportion to any `weight`.
    """

    visit: IntArray
    plot: IntArray
    year: IntArray
    stratum: IntArray
    panel: BoolArray
    remeasured: BoolArray
    strata: Strata
    whole: bool
    weight: FloatArray | None = None

    def design(self, chosen: BoolArray, fewest: int) -> tuple[Design, int]:
        """The design of the `chosen` visits, and how many strata of under `fewest` were merged."""
        parts = self.visit, self.plot, self.year, self.stratum
        visit, plot, year, stratum = (part[chosen] for part in parts)
        weight = None if self.weight is None else self.weight[chosen]
        return stratify(visit, plot, year, stratum, self.strata, fewest, weight)

    @cached_property
    def panel_years(self) -> list[int]:
        """The years that have a panel. A single plot gives no variance, and so is none."""
        years, plots = np.unique(self.year[self.panel], return_counts=True)
        return [int(year) for year in years[plots > 1]]


def average_weights(estimator: str, years: Sequence[int], sizes: Sequence[float]) -> FloatArray:
    """How a moving average weighs panels, oldest first. `ti` weighs them by their plots."""
    weights = {
        "ti": np.array(sizes, float),
        "sma": np.ones(len(years)),
        "lma": np.arange(1.0, len(years) + 1),
        "ema": EMA_DECAY ** (years[-1] - np.array(years, float)),
    }[estimator]
    return np.asarray(weights / weights.sum())


def designs(
    evaluations: Mapping[int, Evaluation], estimators: Sequence[str], window: int | None
) -> tuple[dict[str, dict[int, Design]], int]:
    """The designs by estimator and year, always with `panel`; and how many strata were merged.

    A panel takes its strata from the evaluation that ends in its year, or else from the
    earliest that holds it. With a `window`, averages span that many panels, not an evaluation.
    """
    homes: dict[int, Evaluation] = {}
    for _, evaluation in sorted(evaluations.items()):
        homes = dict.fromkeys(evaluation.panel_years, evaluation) | homes
    homes |= {year: each for year, each in evaluations.items() if year in each.panel_years}
    built = {year: home.design(home.year == year, fewest=2) for year, home in sorted(homes.items())}
    by_estimator = {"panel": {year: design for year, (design, _) in built.items()}}
    for estimator in (name for name in DESIGN_BASED[1:] if name in estimators):
        by_estimator[estimator] = {}
        if window:
            years = list(by_estimator["panel"])
            for end, year in enumerate(years, start=1):
                last = {y: by_estimator["panel"][y] for y in years[max(end - window, 0) : end]}
                by_estimator[estimator][year] = _average(estimator, last)
            continue
        for year, each in sorted(evaluations.items()):
            if each.whole and estimator == "ti" and len(each.visit) > 1:
                # As in FIA's own figure, a stratum of one plot stays, and adds no variance.
                by_estimator[estimator][year] = each.design(np.ones_like(each.panel), fewest=1)[0]
            elif each.whole and each.panel_years:
                panels = {y: each.design(each.year == y, fewest=2)[0] for y in each.panel_years}
                by_estimator[estimator][year] = _average(estimator, panels)
    return by_estimator, sum(merged for _, merged in built.values())


def paired_designs(evaluations: Mapping[int, Evaluation]) -> dict[int, Design]:
    """Each evaluation's remeasured plots, standing for all of its area."""
    return {
        year: each.design(each.remeasured, fewest=2)[0]
        for year, each in sorted(evaluations.items())
        if each.whole and each.remeasured.sum() >= FEWEST_PAIRS
    }


def _average(estimator: str, panels: Mapping[int, Design]) -> Design:
    sizes = [len(design.visit) for design in panels.values()]
    return weighted_sum(list(panels.values()), average_weights(estimator, list(panels), sizes))
