"""The tuning of a chain: it climbs to where the posterior is, and shapes the joint steps."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from silvacast.core.arrays import FloatArray
from silvacast.growth.sampling.default.joint_steps import STEP_SIZE, Proposals
from silvacast.growth.sampling.default.state import State
from silvacast.growth.sampling.default.sweep import try_steps
from silvacast.growth.sampling.default.tree_data import TreeData

CLIMBS = 6  # the first tunings, which also take a Newton step
NUDGE = 1e-3
GOOD_LEAPS, WALKS = 0.7, 4  # where fewer leaps are accepted, so many walks follow each


@dataclass
class Tuner:
    data: TreeData
    state: State
    walk: float = 0.8
    walks: int = WALKS
    leaps: list[float] = field(default_factory=list)
    positions: list[FloatArray] = field(default_factory=list)
    curvatures: list[FloatArray] = field(default_factory=list)

    def proposals(self, accepted: FloatArray) -> Proposals:
        """By the later half of the tunings so far. `accepted` is of the leaps, and of the walks."""
        slope, curvature, position = self._derivatives()
        if len(self.positions) < CLIMBS:
            axes = self._axes(curvature)
            lengths = np.r_[0, 2.0 ** -np.arange(8)][:, None]
            steps = np.clip(lengths * (axes @ axes.T @ slope), -1, 1)
            position = try_steps(self.data, self.state, steps, True)[1]
        else:
            self.walk *= np.exp(accepted[1] - 0.25) if self.walks else 1
            self.leaps.append(accepted[0])
            failing = min(np.mean(self.leaps[-4:]), accepted[0] + 0.2) < GOOD_LEAPS
            self.walks = WALKS * bool(failing)
        self.positions.append(position)
        self.curvatures.append(curvature)
        recent = slice(len(self.positions) // 2, None)
        axes = self._axes(np.mean(self.curvatures[recent], axis=0))
        anchor = np.mean(self.positions[recent], axis=0)
        return Proposals(
            anchor, axes, np.linalg.inv(axes).astype(float), float(self.walk), self.walks
        )

    def _derivatives(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The log density's slope and its negative second derivatives, and the position."""
        single = np.vstack([np.zeros(STEP_SIZE), NUDGE * np.eye(STEP_SIZE)])
        first, second = np.triu_indices(len(single))
        found, position = try_steps(self.data, self.state, single[first] + single[second], False)
        values = np.zeros((len(single), len(single)))
        values[first, second] = values[second, first] = found - found[0]
        alone = values[0, 1:]
        return alone / NUDGE, (alone + alone[:, None] - values[1:, 1:]) / NUDGE**2, position

    def _axes(self, curvature: FloatArray) -> FloatArray:
        """No axis is longer than the prior's, wherever the density is flat or bends upwards."""
        prior_sds = np.r_[self.data.prior[1], 1, 0.5]
        sizes, axes = np.linalg.eigh(prior_sds * curvature * prior_sds[:, None])
        return np.ascontiguousarray(
            prior_sds[:, None] * axes / np.sqrt(np.maximum(np.abs(sizes), 1))
        )
