"""One group's fit: all that is needed to describe it and to project it, without its source."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.core.arrays import BoolArray, FloatArray, IntArray
from silvacast.growth.sampling.chains import Sampled
from silvacast.growth.sources.visits import Visits


@dataclass(frozen=True)
class Posterior:
    """`draws` is (chain, sweep, parameter); `prior` is (draw, parameter).

    The rest are the kept draws: `parameters`; each tree's mean `rate` and last `drift`; and
    `dbh`, its true diameter at the `knots`, which run from `knot_starts[tree]`. `faults` is, for
    each visit, the chance of a wrong value and that of a lasting step.
    """

    method: str
    names: tuple[str, ...]
    visits: Visits
    draws: FloatArray
    prior: FloatArray
    ess: FloatArray
    rhat: FloatArray
    parameters: FloatArray
    rate: FloatArray
    drift: FloatArray
    dbh: FloatArray
    knot_starts: IntArray
    knots: FloatArray
    faults: FloatArray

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
        """By visit. Of a tree's only two, either may be wrong, so the likelier stands for both."""
        chances, starts = self.faults.sum(axis=1), self.visits.starts
        pairs = starts[:-1][np.diff(starts) == 2, None] + np.arange(2)
        own = chances[pairs]
        likelier = (own[:, 1:] >= own[:, :1]) == [False, True]
        chances[pairs] = likelier * np.minimum(own.sum(axis=1, keepdims=True), 1)
        return np.asarray(chances)

    @property
    def suspect(self) -> BoolArray:
        """The visits that are more likely faulty than not."""
        return self.fault_chances > 0.5

    def kept(self, name: str) -> FloatArray:
        return self.parameters[:, self.names.index(name)].astype(float)
