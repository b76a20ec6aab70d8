"""The joint draws of one variable, with their labels."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from silvacast.annual.result import AnnualTables
from silvacast.annual.survey.panels import Panels
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, any_along
from silvacast.fia.measures import COMPONENTS


@dataclass(frozen=True)
class Accounts:
    """The stock at the `turns` of the years, which are one more than the years; and the `flows`,
    as (group, flow, year, draw)."""

    turns: FloatArray
    flows: FloatArray
    plots_seen: FloatArray  # (group, flow)
    on_stock: BoolArray  # (group,): the flows are rates on the stock, and not on the land

    def component(self, name: str, groups: IntArray) -> FloatArray:
        signs = enumerate(COMPONENTS[name])
        return np.asarray(sum(sign * self.flows[groups, flow] for flow, sign in signs if sign))


@dataclass(frozen=True)
class Fit:
    """How the stock was fitted to the `panels`, whose pooled `variances` are (group, year)."""

    panels: Panels
    variances: FloatArray
    effective_draws: FloatArray
    unsettled: FloatArray


@dataclass(frozen=True)
class Posterior:
    """Arrays are (group, year, draw). The `stock` is that of midyear.

    The first draw is the point estimate, and no draw at all. So every sum or difference of the
    draws has a point estimate that adds up in the same way, and the rest give its interval.
    The years run from the earliest visit to the last forecast. `spans` (group, 2) are each
    group's first and last panel. `about` has the tables that describe the model and not a year.
    One that is worked out from others has no panels of its own, but `derived_from` so many plots
    of each group. If it `is_flow`, its `stock` is an amount a year.
    """

    variable: str
    groups: tuple[str, ...]
    years: IntArray
    stock: FloatArray
    spans: IntArray
    fit: Fit
    accounts: Accounts | None = None
    about: AnnualTables = field(default_factory=AnnualTables)
    derived_from: FloatArray | None = None
    is_flow: bool = False

    def plots_seen(self, component: str = "") -> FloatArray:
        """(group,): the visits that had any of the stock, or of a component."""
        if self.derived_from is not None:
            return self.derived_from
        if component and self.accounts:
            return np.asarray(
                (self.accounts.plots_seen * np.abs(COMPONENTS[component])).max(axis=1)
            )
        return np.asarray(np.nansum(self.fit.panels.seen, axis=(1, 2)))


@dataclass(frozen=True)
class Pool:
    """A pool of carbon: its `stock`, and as (group, year, draw) its yearly `change`, and the
    `uptake` that is left of that without what only came or went with land."""

    stock: Posterior
    change: FloatArray
    uptake: FloatArray


def spans_of(panels: Panels) -> IntArray:
    """(group, 2): the first and last year in which anything was measured."""
    measured = any_along(~np.isnan(panels.means), 2)
    ends = measured.argmax(axis=1), -1 - measured[:, ::-1].argmax(axis=1)
    return np.column_stack([panels.years[end] for end in ends])
