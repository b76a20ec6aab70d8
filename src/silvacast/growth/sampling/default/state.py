"""What a chain of the default model holds between its sweeps."""

from __future__ import annotations

from typing import NamedTuple

from silvacast.core.arrays import FloatArray
from silvacast.growth.sampling.default.likelihood import Faults

MU, SIZE_SLOPE, SIZE_BEND = range(3)
AMONG_TREES, AMONG_SPECIES = range(2)


class State(NamedTuple):
    """The compiled updates change these arrays in place."""

    theta: FloatArray
    log_rates: FloatArray  # (tree,)
    faults: Faults  # (visit,)
    species_means: FloatArray  # of the log rates
    coefficients: FloatArray  # MU, SIZE_SLOPE and SIZE_BEND
    spreads: FloatArray  # standard deviations of the log rates: AMONG_TREES and AMONG_SPECIES
    fault_chances: FloatArray  # SOUND, GROSS, WILD and STEP
