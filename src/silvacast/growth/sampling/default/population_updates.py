"""Updates of the regression of the trees' log rates, and of the chances of faults."""

from __future__ import annotations

import math

from numpy.random import Generator

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.growth.sampling.chains import accept
from silvacast.growth.sampling.default.model import (
    AMONG_PLOTS,
    AMONG_SPECIES,
    AMONG_TREES,
    FAULT_PRIOR,
    GROSS,
    MOVED,
    MU,
    MU_SD,
    PLOT_SD_FREEDOM,
    PLOT_SD_SCALE,
    SPECIES_VARIANCE_SCALE,
    STEP,
    TREE_VARIANCE_SCALE,
    VARIANCE_SHAPE,
    WILD,
    State,
)
from silvacast.growth.sampling.default.tree_data import Design, TreeData
from silvacast.numerics.compiled import inlined, inner
from silvacast.numerics.lane_math import total
from silvacast.numerics.lanes import WIDTH, Lanes, if_above, splat, view

OVERSHOOT = 0.85  # of a fault's chance, past its centre


@inner
def update_population(
    rng: Generator,
    data: TreeData,
    design: Design,
    state: State,
    residuals: FloatArray,
    sums: FloatArray,
    system: FloatArray,
) -> None:
    """Draws the regression and the chances of faults, and sets the state's expected rates.

    The last three are scratch: `residuals` is (tree,), `sums` is (species or plot, 2), and `system`
    is (term, term + 1).
    """
    for i in range(len(residuals)):
        block, lane = divmod(design.places[i], WIDTH)
        residuals[i] = state.log_rates[block, lane] - state.expected[block, lane]
    _update_species(rng, design, state, residuals, sums[: len(state.species_means)])
    _update_terms_and_plots(rng, design, state, residuals, sums[: len(state.plot_effects)], system)
    squares = 0.0
    for i in range(len(residuals)):
        block, lane = divmod(design.places[i], WIDTH)
        state.expected[block, lane] = state.log_rates[block, lane] - residuals[i]
        squares += residuals[i] ** 2
    state.spreads[AMONG_TREES] = _draw_sd(rng, TREE_VARIANCE_SCALE, squares, len(residuals))
    _update_fault_chances(rng, data, state)


@inlined
def _draw_normal(rng: Generator, precision: float, weighted_sum: float) -> float:
    return weighted_sum / precision + rng.standard_normal() / math.sqrt(precision)


@inlined
def _draw_sd(rng: Generator, prior_scale: float, squares: float, count: int) -> float:
    return math.sqrt((prior_scale + squares / 2) / rng.standard_gamma(VARIANCE_SHAPE + count / 2))


@inner
def _set_aside(
    effects: FloatArray, groups: IntArray, residuals: FloatArray, sums: FloatArray
) -> None:
    """Adds the groups' effects back to the residuals. `sums` gets each one's trees and total."""
    sums[:] = 0.0
    for i in range(len(residuals)):
        residuals[i] += effects[groups[i]]
        sums[groups[i], 0] += 1
        sums[groups[i], 1] += residuals[i]


@inner
def _update_species(
    rng: Generator, design: Design, state: State, residuals: FloatArray, sums: FloatArray
) -> None:
    """Draws mu, with the species integrated out; then their means, and the spread of those."""
    means, has_several = state.species_means, len(state.species_means) > 1
    within, between = state.spreads[AMONG_TREES] ** 2, state.spreads[AMONG_SPECIES] ** 2
    _set_aside(means, design.species, residuals, sums)
    trees, totals = sums[:, 0], sums[:, 1]
    precision, weighted_sum = MU_SD**-2, 0.0
    for s in range(len(means)):
        weight = 1 / ((between if has_several else 0.0) + within / trees[s])
        precision += weight
        weighted_sum += weight * totals[s] / trees[s]
    state.coefficients[MU] = mu = _draw_normal(rng, precision, weighted_sum)
    squares = 0.0
    for s in range(len(means)):
        mean = _draw_normal(rng, 1 / between + trees[s] / within, mu / between + totals[s] / within)
        means[s] = mean if has_several else mu
        squares += (means[s] - mu) ** 2
    count = len(means) if has_several else 0
    state.spreads[AMONG_SPECIES] = _draw_sd(rng, SPECIES_VARIANCE_SCALE, squares, count)
    for i in range(len(residuals)):
        residuals[i] -= means[design.species[i]]


@inner
def _update_terms_and_plots(
    rng: Generator,
    design: Design,
    state: State,
    residuals: FloatArray,
    sums: FloatArray,
    system: FloatArray,
) -> None:
    """Draws the spread among plots and the terms, with the plots integrated out; then the plots.

    A treatment of whole plots is confounded with their effects, and would hardly move beside them.
    The constant moves mu and the species together.
    """
    effects, within = state.plot_effects, state.spreads[AMONG_TREES] ** 2
    _set_aside(effects, design.plots, residuals, sums)
    if len(effects) > 1:
        _update_plot_spread(rng, state, sums)
    between = state.spreads[AMONG_PLOTS] ** 2 if len(effects) > 1 else 0.0
    _normal_equations(design, state, residuals, sums, between, system)
    _draw_solution(rng, system)
    changes = system[:, -1]
    for j in range(len(changes)):
        state.coefficients[j] += changes[j]
    for s in range(len(state.species_means)):
        state.species_means[s] += changes[MU]
    if between > 0:
        for plot in range(len(effects)):
            left = sums[plot, 1]
            for j in range(len(changes)):
                left -= design.plot_sums[plot, j] * changes[j]
            effects[plot] = _draw_normal(rng, 1 / between + sums[plot, 0] / within, left / within)
    for i in range(len(residuals)):
        residuals[i] -= effects[design.plots[i]]
        for j in range(len(changes)):
            residuals[i] -= design.terms[i, j] * changes[j]


@inner
def _normal_equations(
    design: Design,
    state: State,
    residuals: FloatArray,
    sums: FloatArray,
    between: float,
    system: FloatArray,
) -> None:
    """Fills `system` for the coefficients' changes: their precision, and lastly their pull."""
    within, terms = state.spreads[AMONG_TREES] ** 2, len(system)
    for j in range(terms):
        pull = 0.0
        for i in range(len(residuals)):
            pull += design.terms[i, j] * residuals[i]
        system[j, terms] = pull / within - state.coefficients[j] / design.prior_sds[j] ** 2
        for k in range(terms):
            system[j, k] = design.products[j, k] / within
        system[j, j] += 1 / design.prior_sds[j] ** 2
        for plot in range(len(sums)):
            shared = (
                design.plot_sums[plot, j] * between / (within + sums[plot, 0] * between) / within
            )
            system[j, terms] -= shared * sums[plot, 1]
            for k in range(terms):
                system[j, k] -= shared * design.plot_sums[plot, k]


@inner
def _draw_solution(rng: Generator, system: FloatArray) -> None:
    """Leaves a normal draw in the last column, by elimination and noisy substitution."""
    terms = len(system)
    for j in range(terms):
        for row in range(j + 1, terms):
            share = system[row, j] / system[j, j]
            for k in range(j, terms + 1):
                system[row, k] -= share * system[j, k]
    for j in range(terms - 1, -1, -1):
        pull = system[j, terms]
        for k in range(j + 1, terms):
            pull -= system[j, k] * system[k, terms]
        system[j, terms] = _draw_normal(rng, system[j, j], pull)


@inner
def _update_plot_spread(rng: Generator, state: State, sums: FloatArray) -> None:
    within = state.spreads[AMONG_TREES] ** 2
    for length in (1.0, 0.5, 1 / math.sqrt(len(sums))):
        old = state.spreads[AMONG_PLOTS]
        new = old * math.exp(length * rng.standard_normal())
        if accept(rng, _plot_density(new, within, sums) - _plot_density(old, within, sums)):
            state.spreads[AMONG_PLOTS] = new


@inner
def _plot_density(sd: float, within: float, sums: FloatArray) -> float:
    """The log posterior of log `sd`, given the plots' mean residuals."""
    tail = math.log(1 + (sd / PLOT_SD_SCALE) ** 2 / PLOT_SD_FREEDOM)
    density = math.log(sd) - (PLOT_SD_FREEDOM + 1) / 2 * tail
    for plot in range(len(sums)):
        variance = sd**2 + within / sums[plot, 0]
        density -= (math.log(variance) + (sums[plot, 1] / sums[plot, 0]) ** 2 / variance) / 2
    return density


@inner
def _update_fault_chances(rng: Generator, data: TreeData, state: State) -> None:
    """Draws the chances from their Dirichlet posterior, by way of gammas.

    Each gamma's cube root is nearly normal, so that its step can overshoot the centre.
    """
    faults, real, chances = view(state.faults), view(data.real), state.fault_chances
    shapes, whole = _fault_counts(data, faults, real), 0.0
    scale = rng.standard_gamma(sum(shapes) + FAULT_PRIOR.sum())
    for kind in range(len(chances)):
        shape, old = shapes[kind] + FAULT_PRIOR[kind], (scale * chances[kind]) ** (1 / 3)
        centre, sd = (shape - 1 / 3) ** (1 / 3), (shape - 1 / 3) ** (-1 / 6) / 3
        noise = sd * math.sqrt(1 - OVERSHOOT**2) * rng.standard_normal()
        new = max(centre - OVERSHOOT * (old - centre) + noise, 1e-30)
        gain = (3 * shape - 1) * math.log(new / old) - new**3 + old**3
        taken = accept(rng, gain + ((new - centre) ** 2 - (old - centre) ** 2) / (2 * sd**2))
        chances[kind] = (new if taken else old) ** 3
        whole += chances[kind]
    for kind in range(len(chances)):
        chances[kind] /= whole


@inlined
def _fault_counts(data: TreeData, faults: Lanes, real: Lanes) -> tuple[float, float, float, float]:
    none = splat(0.0)
    visits = gross = wild = step = moved = none  # each counts that kind, and all after it
    for block in range(len(real)):
        for k in range(data.starts[block], data.starts[block + 1]):
            visits += real[block]
            gross += if_above(faults[k], splat(GROSS - 0.5), real[block], none)
            wild += if_above(faults[k], splat(WILD - 0.5), real[block], none)
            step += if_above(faults[k], splat(STEP - 0.5), real[block], none)
            moved += if_above(faults[k], splat(MOVED - 0.5), real[block], none)
    return total(visits - gross), total(gross - wild), total(wild - step), total(step - moved)
