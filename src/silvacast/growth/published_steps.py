"""The compiled Gibbs sampler of Valle (2011), Appendix A.

D holds every tree's true diameter in every year, g the log of the increment that follows it,
and y the measurement or NaN. b is mu plus the tree's effect. The paper's conditionals for D omit
the log-normal's Jacobian, 1 / increment; it is included here.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from silvacast.compiled import inlined, inner, kernel
from silvacast.growth.chains import accept
from silvacast.record import FloatArray, IntArray

MU, VAR_PROCESS, VAR_TREE, VAR_MEASUREMENT = range(4)


@inner
def _misfit(y: float, d: float, variance: float) -> float:
    return 0.0 if math.isnan(y) else (y - d) ** 2 / (2 * variance)


@inlined
def _from_measurements(
    rng: Generator, y: FloatArray, D: FloatArray, g: FloatArray, b: float, vp: float, vm: float
) -> None:
    """Proposes each diameter from its measurement, which is best when that is precise."""
    last, spread = len(D) - 1, math.sqrt(vm)
    for t in range(len(D)):
        new = y[t] + spread * rng.standard_normal()
        if math.isnan(new) or (t > 0 and new <= D[t - 1]) or (t < last and new >= D[t + 1]):
            continue
        before = after = ratio = 0.0
        if t > 0:
            before = math.log(new - D[t - 1])
            ratio += (g[t - 1] - before) * (1 + (g[t - 1] + before - 2 * b) / (2 * vp))
        if t < last:
            after = math.log(D[t + 1] - new)
            ratio += (g[t] - after) * (1 + (g[t] + after - 2 * b) / (2 * vp))
        if accept(rng, ratio):
            D[t] = new
            if t > 0:
                g[t - 1] = before
            if t < last:
                g[t] = after


@inlined
def _between_neighbours(
    rng: Generator,
    y: FloatArray,
    D: FloatArray,
    g: FloatArray,
    b: float,
    vp: float,
    vm: float,
    every: bool,
) -> None:
    """A walk in the log ratio of two increments, their sum fixed. The Jacobians cancel."""
    for t in range(1, len(D) - 1):
        if every or math.isnan(y[t]):
            both = D[t + 1] - D[t - 1]
            precision = 1 / (2 * vp) + (0 if math.isnan(y[t]) else both**2 / (16 * vm))
            odds = g[t - 1] - g[t] + 2.4 * rng.standard_normal() / math.sqrt(precision)
            second = both / (1 + math.exp(odds))
            after = math.log(second)
            before, new = after + odds, D[t + 1] - second
            ratio = (
                (g[t - 1] - b) ** 2 + (g[t] - b) ** 2 - (before - b) ** 2 - (after - b) ** 2
            ) / (2 * vp)
            ratio += _misfit(y[t], D[t], vm) - _misfit(y[t], new, vm)
            if D[t - 1] < new < D[t + 1] and accept(rng, ratio):
                D[t], g[t - 1], g[t] = new, before, after


@inlined
def _residuals(y: FloatArray, D: FloatArray) -> tuple[float, float, float]:
    """Their number, sum and sum of squares."""
    n = total = squares = 0.0
    for t in range(len(D)):
        if not math.isnan(y[t]):
            n, total, squares = n + 1, total + y[t] - D[t], squares + (y[t] - D[t]) ** 2
    return n, total, squares


@inlined
def _scatter(y: FloatArray, D: FloatArray) -> float:
    """The residuals' sum of squares with the tree's level integrated out."""
    n, total, squares = _residuals(y, D)
    return squares - total**2 / n


@inlined
def _draw_level(rng: Generator, y: FloatArray, D: FloatArray, vm: float) -> None:
    n, total, _ = _residuals(y, D)
    shift = total / n + math.sqrt(vm / n) * rng.standard_normal()
    for t in range(len(D)):
        D[t] += shift


@inner
def _whole_trajectory(
    rng: Generator,
    y: FloatArray,
    D: FloatArray,
    g: FloatArray,
    b: float,
    theta: FloatArray,
    work: FloatArray,
) -> float:
    """Moves that carry all later diameters along, for noisy tapes. Returns the new b."""
    vp, vm = theta[VAR_PROCESS], theta[VAR_MEASUREMENT]
    n, total, _ = _residuals(y, D)
    later, later_total, shift, previous = n, total, 0.0, D[0]
    for t in range(len(D) - 1):  # each increment from its prior
        if not math.isnan(y[t]):
            later, later_total = later - 1, later_total - (y[t] - D[t])
        proposal = b + math.sqrt(vp) * rng.standard_normal()
        change = math.exp(proposal) - (D[t + 1] - previous)
        moved = total - later * change
        worse = change * (later * change - 2 * later_total) - (moved**2 - total**2) / n
        if accept(rng, -worse / (2 * vm)):
            g[t], total, later_total = proposal, moved, later_total - later * change
            shift += change
        previous = D[t + 1]
        D[t + 1] += shift
    for _ in range(2):  # all increments and the tree's effect by one factor
        width = min(
            math.sqrt(theta[VAR_TREE]), math.sqrt(12 * vm / n) / (math.exp(theta[MU]) * len(D))
        )
        step = 2 * width * rng.standard_normal()
        factor = math.exp(step)
        for t in range(len(D)):
            work[t] = D[0] + factor * (D[t] - D[0])
        ratio = (_scatter(y, D) - _scatter(y, work)) / (2 * vm)
        ratio -= step * (step + 2 * (b - theta[MU])) / (2 * theta[VAR_TREE])
        if accept(rng, ratio):
            b += step
            for t in range(len(D)):
                D[t], g[t] = work[t], g[t] + step
    _draw_level(rng, y, D, vm)
    return b


@inner
def _rescale_process(
    rng: Generator,
    starts: IntArray,
    y: FloatArray,
    state: tuple[FloatArray, ...],
    spare: tuple[FloatArray, ...],
    prior: FloatArray,
) -> None:
    """The non-centred step: scales var_process with every yearly deviation, keeping each tree's
    whole growth. Interwoven with the centred draw, it frees var_process when tapes are noisy."""
    (D, g, b, theta), (new_D, new_g, new_b) = state, spare
    vp, vm = theta[VAR_PROCESS], theta[VAR_MEASUREMENT]
    information = len(D) * (0.02 + vp * math.exp(2 * theta[MU]) / vm)
    step = min(2 / math.sqrt(information), 0.5) * rng.standard_normal()
    factor = math.exp(step)
    ratio = -2 * prior[2] * step - prior[3] * (1 / factor**2 - 1) / vp
    for i in range(len(b)):
        first, end = starts[i], starts[i + 1]
        new_D[first] = 0.0
        for t in range(first, end - 1):
            new_g[t] = b[i] + factor * (g[t] - b[i])
            new_D[t + 1] = new_D[t] + math.exp(new_g[t])
        stretch = (D[end - 1] - D[first]) / new_D[end - 1]
        lift = math.log(stretch)
        new_b[i] = b[i] + lift
        for t in range(first, end):
            new_D[t], new_g[t] = D[first] + stretch * new_D[t], new_g[t] + lift
        ratio += (
            _scatter(y[first:end], D[first:end]) - _scatter(y[first:end], new_D[first:end])
        ) / (2 * vm)
        ratio -= lift * (lift + 2 * (b[i] - theta[MU])) / (2 * theta[VAR_TREE])
    if accept(rng, ratio):
        theta[VAR_PROCESS] *= factor**2
        for i in range(len(b)):
            b[i] = new_b[i]
            for t in range(starts[i], starts[i + 1]):
                D[t], g[t] = new_D[t], new_g[t] if t < starts[i + 1] - 1 else 0.0
    for i in range(len(b)):
        _draw_level(rng, y[starts[i] : starts[i + 1]], D[starts[i] : starts[i + 1]], vm)


@inner
def _parameters(
    rng: Generator,
    starts: IntArray,
    y: FloatArray,
    state: tuple[FloatArray, ...],
    means: FloatArray,
    prior: FloatArray,
) -> None:
    """The Gibbs steps. mu is drawn with the tree effects integrated out."""
    D, g, b, theta = state
    precision, pulled = 1 / prior[1], prior[0] / prior[1]
    for i in range(len(b)):
        n, means[i] = starts[i + 1] - starts[i] - 1, 0.0
        for t in range(starts[i], starts[i + 1] - 1):
            means[i] += g[t] / n
        weight = 1 / (theta[VAR_TREE] + theta[VAR_PROCESS] / n)
        precision, pulled = precision + weight, pulled + weight * means[i]
    theta[MU] = pulled / precision + rng.standard_normal() / math.sqrt(precision)
    between = within = 0.0
    for i in range(len(b)):
        own = (starts[i + 1] - starts[i] - 1) / theta[VAR_PROCESS]
        precision = own + 1 / theta[VAR_TREE]
        b[i] = (
            own * means[i] + theta[MU] / theta[VAR_TREE]
        ) / precision + rng.standard_normal() / math.sqrt(precision)
        between += (b[i] - theta[MU]) ** 2
        for t in range(starts[i], starts[i + 1] - 1):
            within += (g[t] - b[i]) ** 2
    theta[VAR_TREE] = (prior[3] + between / 2) / rng.standard_gamma(prior[2] + len(b) / 2)
    theta[VAR_PROCESS] = (prior[3] + within / 2) / rng.standard_gamma(
        prior[2] + (len(D) - len(b)) / 2
    )
    seen, _, squares = _residuals(y, D)
    theta[VAR_MEASUREMENT] = (prior[5] + squares / 2) / rng.standard_gamma(prior[4] + seen / 2)


@kernel
def sweeps(
    rng: Generator,
    starts: IntArray,
    y: FloatArray,
    state: tuple[FloatArray, ...],
    prior: FloatArray,
    noisy: bool,
    trace: FloatArray,
) -> None:
    """`state` is (D, g, b, theta). `prior` is mu's mean and variance, then the shape and scale of
    the two growth variances' prior, and of var_measurement's."""
    D, g, b, theta = state
    spare = np.zeros(len(D)), np.zeros(len(D)), np.zeros(len(b))
    for sweep in range(len(trace)):
        for i in range(len(b)):
            own = slice(starts[i], starts[i + 1])
            vp, vm = theta[VAR_PROCESS], theta[VAR_MEASUREMENT]
            if not noisy or sweep % 4 == 0:
                _from_measurements(rng, y[own], D[own], g[own], b[i], vp, vm)
            _between_neighbours(rng, y[own], D[own], g[own], b[i], vp, vm, noisy or sweep % 8 == 0)
            if noisy or sweep % 8 == 0:
                b[i] = _whole_trajectory(rng, y[own], D[own], g[own], b[i], theta, spare[0])
        _parameters(rng, starts, y, state, spare[2], prior)
        for _ in range(2 * noisy):
            _rescale_process(rng, starts, y, state, spare, prior)
        for k in range(4):
            trace[sweep, k] = theta[k]
