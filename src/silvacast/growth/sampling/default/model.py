"""The default growth model's parameters, priors and state. See "Tree" in docs/methods.md.

A tree's growth is its own lasting rate, changed by its size, plus a drift that fades and yearly
noise. All is in millimetres and years.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from silvacast.core.arrays import FloatArray

# `theta` holds the parameters of one tree's likelihood, the first four as logarithms.
SD_DRIFT, SD_YEARLY, ERROR_BASE, ERROR_SLOPE, SCATTER_POWER, SIZE_POWER, CANOPY_POWER = range(7)
THETA_SIZE = 7
PARAMETERS = (
    *("sd_drift", "sd_yearly", "error_base", "error_slope", "scatter_power", "size_power"),
    "canopy_power",
    *("mu", "sd_tree", "size_slope", "size_bend", "sd_species", "gross_rate", "step_rate"),
)
LOGGED = [SD_DRIFT, SD_YEARLY, ERROR_BASE, ERROR_SLOPE, PARAMETERS.index("sd_tree")]
# Means and standard deviations of `theta`. The tape's error is centred on 0.927 mm + 0.0038 × DBH,
# with 2.76% of gross errors (Rüger et al. 2011).
PRIOR = np.array(
    [[*np.log([0.4, 0.5, 0.927, 0.0038]), 0.7, 0, 0], [0.8, 0.8, 0.7, 0.7, 0.15, 0.4, 0.5]]
)
MU_SD, SIZE_TERM_SD = 2.0, 0.5  # of the normal priors of mu, and of size_slope and size_bend
VARIANCE_SHAPE = 2  # of the inverse gamma priors of the variances among trees and among species
TREE_VARIANCE_SCALE, SPECIES_VARIANCE_SCALE = 0.3, 0.1
PLOT_SD_SCALE, PLOT_SD_FREEDOM = 0.3, 3  # of the half-t prior of the spread among plots
SOUND, GROSS, WILD, STEP, MOVED = range(5)  # a wild value is a typing error; a step lasts
FAULT_PRIOR = np.array([95.24, 2.76, 1, 1])  # as if of 100 visits: sound, gross, wild, step
GROSS_SD = 25.6  # mm (Rüger et al. 2011)
STEP_SHARE = 0.15  # the standard deviation of a step, as a share of the diameter
# How long a drift lasts. Estimating it hardly changed predictions, and slowed the chains.
DRIFT_YEARS = 25
MU, SIZE_SLOPE, SIZE_BEND = range(3)
AMONG_TREES, AMONG_SPECIES, AMONG_PLOTS = range(3)


def dominance(middle_dbh: FloatArray) -> FloatArray:
    """For each tree, the share of the summed diameters that smaller trees have.

    Suppressed trees slow down as the years pass, and those of the canopy need not. So a tree's
    growth follows its size to the power size_power + canopy_power × dominance.
    """
    sizes, which, trees = np.unique(middle_dbh, return_inverse=True, return_counts=True)
    shares = sizes * trees / middle_dbh.sum()
    return np.asarray((shares.cumsum() - shares / 2)[which])


def prior_of(tape_sd: float | None) -> FloatArray:
    """The (2, THETA_SIZE) means and standard deviations of `theta`.

    A tape's error that the user states is all but fixed, at every size.
    """
    prior = PRIOR.copy()
    if tape_sd:
        prior[:, [ERROR_BASE, ERROR_SLOPE]] = np.log([tape_sd, 1e-6 * tape_sd]), (0.05, 0.05)
    return prior


def natural_scale(trace: FloatArray) -> FloatArray:
    """A copy of the (..., parameter) `trace`, with no parameter left as a logarithm."""
    natural = trace.copy()
    natural[..., LOGGED] = np.exp(trace[..., LOGGED])
    return natural


def draw_prior(prior: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
    """(draw, parameter) values of PARAMETERS from their prior. `prior` is that of `theta`."""
    faults = rng.dirichlet(FAULT_PRIOR, count)
    scales = np.array([[TREE_VARIANCE_SCALE], [SPECIES_VARIANCE_SCALE]])
    sd_tree, sd_species = np.sqrt(scales / rng.standard_gamma(VARIANCE_SHAPE, (2, count)))
    mu, size_terms = rng.normal(0, MU_SD, count), rng.normal(0, SIZE_TERM_SD, (2, count))
    theta = rng.normal(prior[0], prior[1], (count, THETA_SIZE))
    rates = faults[:, GROSS] + faults[:, WILD], faults[:, STEP]
    return natural_scale(
        np.column_stack([theta, mu, np.log(sd_tree), *size_terms, sd_species, *rates])
    )


class State(NamedTuple):
    """What a chain holds between its sweeps. The compiled updates change it in place."""

    theta: FloatArray  # (THETA_SIZE,)
    log_rates: FloatArray  # (block, lane)
    scores: FloatArray  # (block, lane): the same, as the joint steps hold them
    expected: FloatArray  # (block, lane): the log rates by the regression
    faults: FloatArray  # (row, lane): SOUND, GROSS, WILD, STEP or MOVED
    species_means: FloatArray  # (species,): of the log rates
    plot_effects: FloatArray  # (plot,)
    coefficients: FloatArray  # MU, SIZE_SLOPE, SIZE_BEND, and then those of the covariates
    spreads: FloatArray  # standard deviations of the log rates, AMONG_TREES and so on
    fault_chances: FloatArray  # SOUND, GROSS, WILD and STEP
    random: FloatArray  # (4, lane): the lanes' own generator
