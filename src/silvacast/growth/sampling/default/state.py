"""What a chain of the default model holds between its sweeps."""

from __future__ import annotations

from typing import NamedTuple

from silvacast.core.arrays import FloatArray

MU, SIZE_SLOPE, SIZE_BEND = range(3)
AMONG_TREES, AMONG_SPECIES, AMONG_PLOTS = range(3)


class State(NamedTuple):
    """The compiled updates change these arrays in place."""

    theta: FloatArray
    log_rates: FloatArray  # (block, lane)
    scores: FloatArray  # (block, lane): the same, as the joint steps hold them
    expected: FloatArray  # (block, lane): the log rates by the regression
    faults: FloatArray  # (row, lane): SOUND, GROSS, WILD, STEP or MOVED
    species_means: FloatArray  # of the log rates
    plot_effects: FloatArray
    coefficients: FloatArray  # MU, SIZE_SLOPE, SIZE_BEND, and then those of the covariates
    spreads: FloatArray  # standard deviations of the log rates, AMONG_TREES and so on
    fault_chances: FloatArray  # SOUND, GROSS, WILD and STEP
    random: FloatArray  # (4, lane): the lanes' own generator
