"""What the panels say of a yearly flow: sums of it over their plots' intervals.

See "Yearly components" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from silvacast.annual.survey.post_stratification import Design, weighted_sum
from silvacast.annual.survey.sample import Sample
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, diagonal, ratio

USUAL_CLUMPS = 4  # imagined in each measurement, of the stream's usual size


@dataclass(frozen=True)
class Exposure:
    """(panel, year): the share of each panel's yearly mean that is of each year."""

    years: IntArray
    shares: FloatArray
    plots: FloatArray


@dataclass(frozen=True)
class Counts:
    """One stream of one group. `clumps` is Poisson, with the mean `exposure` @ the yearly flow.

    Trees die and are cut in clumps. A clump's size is such that a count varies as the plots do.
    """

    clumps: FloatArray
    exposure: FloatArray


def exposure(
    panels: Mapping[int, Design], end: FloatArray, length: FloatArray, last: int
) -> Exposure:
    """Each visit's interval has an `end` and a `length`. The years reach at least to the `last`."""
    start = end - length
    years = np.arange(min(int(start.min()), min(panels)), max(int(end.max()), last) + 1)
    within = np.minimum(end[:, None], years + 1) - np.maximum(start[:, None], years)
    shares = np.maximum(within, 0) / length[:, None]
    designs = panels.values()
    return Exposure(
        years,
        np.array([np.average(shares[each.visit], 0, each.expansion) for each in designs]),
        np.array([len(each.visit) for each in designs], float),
    )


@dataclass(frozen=True)
class PanelMeans:
    """As (group, panel, variable). `shared` is (group, variable): the variance of the mean of all
    panels, over what it would be if no plot were in two of them."""

    means: FloatArray
    variances: FloatArray
    shared: FloatArray


def panel_means(sample: Sample, rare: BoolArray) -> PanelMeans:
    """A `rare` variable's ratio takes its numerator's variance: its own can vanish by chance."""
    designs = list(sample.designs["panel"].values())
    means, values = zip(*map(sample.weigh, designs), strict=True)
    values = tuple(map(np.nan_to_num, values))
    if sample.ratios.any():
        values = tuple(
            np.where(rare, sample.contributions(design) / design.expansion[:, None], own)
            for design, own in zip(designs, values, strict=True)
        )
    variances = [diagonal(d.covariance(own)) for d, own in zip(designs, values, strict=True)]
    together = weighted_sum(designs, np.ones(len(designs))).covariance(np.concatenate(values, 1))
    shared = np.maximum(ratio(diagonal(together), np.sum(variances, axis=0)), 1)
    return PanelMeans(np.stack(means, 1), np.stack(variances, 1), shared)


def undated_counts(found: PanelMeans, variable: int, seen: Exposure) -> Iterator[Counts | None]:
    """By group. Each panel measures the mean over its interval."""
    for means, variances, shared in zip(found.means, found.variances, found.shared, strict=True):
        known = ~np.isnan(means[:, variable])
        plots = seen.plots[known]
        yield _counts(
            plots * means[known, variable],
            plots**2 * variances[known, variable] * shared[variable],
            plots[:, None] * seen.shares[known],
        )


def dated_counts(
    found: PanelMeans, variables: Sequence[int], years: Sequence[int], seen: Exposure
) -> Iterator[Counts | None]:
    """By group. `variables` are dated to the `years`. Each panel that spans one tells of it."""
    placed = 1.0 * (np.array(years)[:, None] == seen.years)
    for means, variances in zip(found.means, found.variances, strict=True):
        plots = seen.plots * ~np.isnan(means[:, variables[0]])
        yield _counts(
            plots @ np.nan_to_num(means[:, variables]) @ placed,
            plots**2 @ variances[:, variables] @ placed,
            np.diag(plots @ seen.shares),
        )


def _counts(sums: FloatArray, variances: FloatArray, weights: FloatArray) -> Counts | None:
    """None where the stream was never seen."""
    used = weights.any(axis=1)
    sums, variances, weights = np.maximum(sums[used], 0), variances[used], weights[used]
    if not sums.any():
        return None
    usual = max(variances.sum() / sums.sum(), 1e-6 * sums.mean())
    size = (variances + USUAL_CLUMPS * usual**2) / (sums + USUAL_CLUMPS * usual)
    return Counts(sums / size, weights / size[:, None])
