"""One group's fit: all that is needed to describe it and to project it, without its source."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.growth.chains import Sampled
from silvacast.growth.visits import Visits
from silvacast.record import FloatArray, IntArray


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
    ) -> Posterior:
        states = sampled.states
        kinds = states.get("faults", np.zeros((1, len(visits.dbh))))
        faults = np.c_[((kinds == 1) | (kinds == 2)).mean(axis=0), (kinds == 3).mean(axis=0)]
        drift = states.get("drift", 0 * states["rate"])
        return cls(
            method,
            names,
            visits,
            sampled.draws,
            prior,
            sampled.ess,
            sampled.rhat,
            states["parameters"],
            states["rate"],
            drift,
            states["dbh"],
            knot_starts,
            knots,
            faults,
        )

    def kept(self, name: str) -> FloatArray:
        return self.parameters[:, self.names.index(name)].astype(float)
