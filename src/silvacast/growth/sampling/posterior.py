"""One group's fit: all that is needed to describe it and to project it, without its source."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.core.arrays import BoolArray, FloatArray, IntArray
from silvacast.growth.sampling.chains import Sampled
from silvacast.growth.sources.visits import Visits


@dataclass(frozen=True)
class Posterior:
    """The parameters at every sweep in use, and the trees' states at a few kept draws.

    Knots are the times at which true diameters are held. Tree i's are those from knot_starts[i] to
    knot_starts[i + 1].
    """

    method: str
    names: tuple[str, ...]
    visits: Visits
    draws: FloatArray  # (chain, sweep, parameter)
    prior: FloatArray  # (prior draw, parameter)
    ess: FloatArray  # (parameter,)
    rhat: FloatArray  # (parameter,)
    parameters: FloatArray  # (draw, parameter)
    rate: FloatArray  # (draw, tree): its mean growth
    drift: FloatArray  # (draw, tree): at its last visit
    dbh: FloatArray  # (draw, knot)
    knot_starts: IntArray  # (tree + 1,)
    knots: FloatArray  # (knot,)
    faults: FloatArray  # (visit, 2): the chance of a wrong value, and that of a lasting step

    @classmethod
    def of(
        cls,
        method: str,
        names: tuple[str, ...],
        visits: Visits,
        sampled: Sampled,
        prior: FloatArray,
        knot_starts: IntArray,
        knots: FloatArray,
        faults: FloatArray,
    ) -> Posterior:
        return cls(
            method,
            names,
            visits,
            sampled.draws,
            prior,
            sampled.ess,
            sampled.rhat,
            parameters=np.array([draw.parameters for draw in sampled.kept]),
            rate=np.array([draw.rate for draw in sampled.kept]),
            drift=np.array([draw.drift for draw in sampled.kept]),
            dbh=np.array([draw.dbh for draw in sampled.kept]),
            knot_starts=knot_starts,
            knots=knots,
            faults=faults,
        )

    @property
    def fault_chances(self) -> FloatArray:
        """Each visit's chance of being faulty.

        If a tree has only two visits either may be wrong, so the likelier takes the chance of both.
        """
        chances, starts = self.faults.sum(axis=1), self.visits.starts
        pairs = starts[:-1][np.diff(starts) == 2, None] + np.arange(2)
        pair_chances = chances[pairs]
        likelier = (pair_chances[:, 1:] >= pair_chances[:, :1]) == [False, True]
        chances[pairs] = likelier * np.minimum(pair_chances.sum(axis=1, keepdims=True), 1)
        return np.asarray(chances)

    @property
    def suspect(self) -> BoolArray:
        """The visits that are more likely faulty than not."""
        return self.fault_chances > 0.5

    def kept(self, name: str) -> FloatArray:
        """One parameter's value at each kept draw."""
        return self.parameters[:, self.names.index(name)].astype(float)
