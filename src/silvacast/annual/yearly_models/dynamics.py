"""How a model's state moves on a year. Counts are held as logarithms, and rates as log odds.

So nothing is ever negative, intervals come out skewed, and all model error enters through the
rates: a tree that leaves one class enters another. See "Models with classes" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from silvacast.annual.yearly_models.model import Drift, Flow, Model, Span
from silvacast.annual.yearly_models.variables import class_membership
from silvacast.core.arrays import FloatArray

Z95 = 1.96
VAGUE = 2.0  # the standard deviation of a log count that only the panels can tell
LONGEST_LEAD = 8  # years run before the first visit, for the classes to settle
LARGEST_LOG = 40.0


@dataclass(frozen=True)
class Noise:
    """A state's yearly noise, with a 95% prior range for its size.

    A state that forgets has a `memory` below 1, and starts from its long-run spread.
    """

    state: int
    size: Span
    memory: float = 1.0
    sudden: float = 0.0
    sudden_size: Span = (0.0, 0.0)


class Dynamics:
    """Classes of trees and the flows between them. A year's rates lead to the next year.

    `states` are (..., state). The first `counts` of them are the logarithms of the classes'
    `cohorts`, one for each year that trees stay in a class. Then come the flows' `rates`, and any
    slopes. `means` and `spreads` are the states' priors, and `membership` is (variable, class).
    """

    def __init__(self, model: Model, variables: Sequence[str]) -> None:
        self.model = model
        self.lead = min(sum(each.years for each in model.classes.values()) + 1, LONGEST_LEAD)
        self.means: list[float] = []
        self.spreads: list[float] = []
        self.noises: list[Noise] = []
        self.slopes: list[tuple[int, int, float]] = []
        self.forgotten: list[int] = []  # states that are new noise each year
        self.cohorts = {
            name: [self.add(0, VAGUE) for _ in range(max(each.years, 1))]
            for name, each in model.classes.items()
        }
        self.counts = len(self.means)
        self.rates = {name: self.add(*self._prior(name)) for name in model.flows}
        for name, each in model.classes.items():
            self._add_drift(self.cohorts[name][0], each.drift)
        for name, flow in model.flows.items():
            self._add_drift(self.rates[name], flow.drift)
        self.membership = class_membership(model, variables)
        self.trees = np.array([name not in model.areas for name in variables])
        self._class_of = np.repeat(
            np.arange(len(self.cohorts)), [len(c) for c in self.cohorts.values()]
        )

    def add(self, mean: float, spread: float) -> int:
        """Adds a state with this prior, and gives its number."""
        self.means.append(mean)
        self.spreads.append(spread)
        return len(self.means) - 1

    def _add_drift(self, state: int, drift: Drift) -> None:
        if drift.yearly[1] or drift.sudden:
            self.noises.append(Noise(state, drift.yearly, 1, drift.sudden, drift.sudden_size))
        if drift.momentum[1] or drift.pace:
            slope = self.add(0, drift.pace)
            self.noises.append(Noise(slope, drift.momentum, min(drift.damping, 0.95)))
            self.slopes.append((state, slope, drift.damping))

    def advance(self, states: FloatArray) -> FloatArray:
        """Next year's states, without their noise."""
        moved = self._move(states)
        moved[..., self.forgotten] = 0
        for state, slope, damping in self.slopes:
            moved[..., state] += states[..., slope]
            moved[..., slope] *= damping
        return moved

    def start(self, levels: FloatArray) -> FloatArray:
        """The first states, from the variables' `levels`: a class's own, or its share of a
        sum's."""
        cohorts = self.membership[:, self._class_of]
        each = np.where(cohorts > 0, (levels / cohorts.sum(axis=1))[:, None], np.nan)
        return np.append(np.log(np.fmin.reduce(each)), self.means[self.counts :])

    def values(self, states: FloatArray) -> FloatArray:
        """(..., variable): the counts that the states give each variable."""
        return _exp(states[..., : self.counts]) @ self.membership[:, self._class_of].T

    def shares(self, states: FloatArray) -> dict[str, FloatArray]:
        """Each flow's yearly rate. The flows out of a class can never take more than all of it."""
        odds = {name: states[..., k] for name, k in self.rates.items()}
        for name, flow in self.model.flows.items():
            if flow.follows:
                odds[name] = odds[name] + odds[flow.follows] - self.means[self.rates[flow.follows]]
        return self._shares({name: _expit(each) for name, each in odds.items()})

    def flows(self, states: FloatArray) -> dict[str, FloatArray]:
        """The trees that each flow moves in the coming year."""
        counts = _exp(states[..., : self.counts])
        return {
            name: share * counts[..., self._drawn_on(self.model.flows[name])].sum(axis=-1)
            for name, share in self.shares(states).items()
        }

    def _move(self, states: FloatArray) -> FloatArray:
        """The states after a year's flows and ageing."""
        counts = np.ascontiguousarray(np.moveaxis(_exp(states[..., : self.counts]), -1, 0))
        staying, arriving = counts.copy(), np.zeros_like(counts)
        for name, share in self.shares(states).items():
            flow = self.model.flows[name]
            moved = share * counts[self._drawn_on(flow)]
            if flow.source:
                staying[self._drawn_on(flow)] -= moved
            if flow.target:
                arriving[self.cohorts[flow.target][0]] += moved.sum(axis=0)
        for name, each in self.model.classes.items():
            cohorts = self.cohorts[name]
            onward = cohorts
            if each.years:  # trees age by a year, and the oldest go to the class `then`, or leave
                onward = cohorts[1:] + (self.cohorts[each.then][:1] if each.then else [])
            for source, target in zip(cohorts, onward, strict=False):
                arriving[target] += staying[source]
        next_states = states.copy()
        next_states[..., : self.counts] = np.moveaxis(np.log(np.maximum(arriving, 1e-30)), 0, -1)
        return next_states

    def _drawn_on(self, flow: Flow) -> list[int]:
        """The states whose trees a flow is a share of."""
        cohorts = self.cohorts[flow.source or flow.per]
        return cohorts[-1:] if flow.on_leaving else cohorts

    def _shares(self, positions: dict[str, FloatArray]) -> dict[str, FloatArray]:
        """Each flow's rate, from its position between its lower bound and its ceiling."""
        shares: dict[str, FloatArray] = {}
        for name, position in positions.items():
            low = self.model.flows[name].bounds[0]
            shares[name] = low + (self._ceiling(name, shares) - low) * position
        return shares

    def _ceiling(self, name: str, earlier: dict[str, FloatArray]) -> FloatArray:
        """What earlier flows leave of the class, less the later ones' lower bounds."""
        flows = self.model.flows
        rivals = [
            n for n, f in flows.items() if n != name and f.source and f.source == flows[name].source
        ]
        room = 1 - sum(earlier.get(rival, flows[rival].bounds[0]) for rival in rivals)
        return np.asarray(np.minimum(flows[name].bounds[1], room))

    def _prior(self, name: str) -> tuple[float, float]:
        """The mean and standard deviation of a flow's log odds."""
        flows = self.model.flows
        usual = {n: np.asarray(flows[n].rate) for n in list(flows)[: list(flows).index(name)]}
        low, high = flows[name].bounds
        least, most = (log_odds(np.asarray(end), low, high) for end in flows[name].range)
        centre = log_odds(np.asarray(flows[name].rate), low, float(self._ceiling(name, usual)))
        return float(centre), float(most - least) / (2 * Z95)


def log_odds(share: FloatArray, low: float, high: float) -> FloatArray:
    return np.log(np.maximum(share - low, 1e-300) / np.maximum(high - share, 1e-300))


def _exp(logs: FloatArray) -> FloatArray:
    return np.exp(np.clip(logs, -LARGEST_LOG, LARGEST_LOG))


def _expit(odds: FloatArray) -> FloatArray:
    return 1 / (1 + _exp(-odds))
