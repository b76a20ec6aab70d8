"""The compiled sampler of the default model.

A tree's growth is its own lasting rate, changed by its size, plus a drift that fades and yearly
noise. Given that rate and which visits are faulty, a two-state Kalman filter integrates out the
diameters and the drift. The variances are therefore sampled without them, and mix quickly.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from silvacast.compiled import inlined, inner, kernel
from silvacast.growth.chains import accept
from silvacast.record import FloatArray

SD_DRIFT, SD_YEARLY, ERROR_BASE, ERROR_SLOPE, SCATTER_POWER, SIZE_POWER = range(6)
LOGGED, FILTER = 4, 6  # of the filter's six parameters, the first four are held as logarithms
SHIFT, STRETCH = 6, 7  # a joint step's last two parts
SOUND, GROSS, WILD, STEP, MOVED = range(5)  # a wild value is a typing error; a step lasts
GROSS_SD = 25.6  # mm (Rüger et al. 2011)
# Columns of `data`. The last five are a unit drift's effect over the gap before the visit.
GAP, SIZE, LEVEL, DBH, FADE, CARRY, Q_DBH, Q_BOTH, Q_DRIFT = range(9)
Scales = tuple[float, float, float, float, float, float, float]


@inner
def _scales(theta: FloatArray, rounding: float) -> Scales:
    drift, yearly = math.exp(2 * theta[SD_DRIFT]), math.exp(2 * theta[SD_YEARLY])
    base, slope = math.exp(theta[ERROR_BASE]), math.exp(theta[ERROR_SLOPE])
    return drift, yearly, base, slope, theta[SCATTER_POWER], theta[SIZE_POWER], rounding


@inlined
def _growth(data: FloatArray, k: int, size_power: float) -> float:
    """Of a tree that grows 1 mm a year at its middle size. The series stands in for exp."""
    x = size_power * data[k, SIZE]
    return float(data[k, GAP] * (1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x / 24)))))


@inlined
def _filter(
    first: int, end: int, data: FloatArray, flags: Any, log_rate: float, scales: Scales, kept: Any
) -> float:
    """One tree's log-likelihood. Unless `kept` is None, each visit's moments are left in it."""
    drift, yearly, base, slope, power, size_power, rounding = scales
    rate, scale = math.exp(log_rate), math.exp(2 * power * log_rate)
    drift, yearly = drift * scale, yearly * scale
    d, u, pdd, pdu, puu = data[first, DBH], 0.0, 1e8, 0.0, drift
    total, product = 0.0, 1.0
    for k in range(first, end):
        fade, carry = data[k, FADE], data[k, CARRY]
        d, u = d + rate * _growth(data, k, size_power) + carry * u, fade * u
        pdd += carry * (2 * pdu + carry * puu) + (drift * data[k, Q_DBH] + yearly * data[k, GAP])
        pdu = fade * (pdu + carry * puu) + drift * data[k, Q_BOTH]
        puu = fade * fade * puu + drift * data[k, Q_DRIFT]
        noise = (base + slope * data[k, LEVEL]) ** 2 + rounding
        if flags[k] == GROSS:
            noise += GROSS_SD**2
        elif flags[k] == WILD:
            noise += GROSS_SD**2 + max(data[k, DBH], data[k, LEVEL]) ** 2
        elif flags[k] != SOUND:
            pdd += GROSS_SD**2 + (0.15 * data[k, LEVEL]) ** 2
        if kept is not None:
            kept[k, 0], kept[k, 1], kept[k, 2], kept[k, 3], kept[k, 4] = d, u, pdd, pdu, puu
        variance, residual = pdd + noise, data[k, DBH] - d
        share = 1 / variance
        d, u = d + pdd * residual * share, u + pdu * residual * share
        pdd, pdu, puu = pdd * noise * share, pdu * noise * share, puu - pdu * pdu * share
        if kept is not None:
            kept[k, 5], kept[k, 6], kept[k, 7], kept[k, 8], kept[k, 9] = d, u, pdd, pdu, puu
        total, product = total + residual**2 * share, product * variance
        if not 1e-200 < product < 1e200:
            total, product = total + math.log(product), 1.0
    return -0.5 * (total + math.log(product))


@inner
def _all_trees(
    fixed: Any, flags: Any, rates: FloatArray, theta: FloatArray, fits: FloatArray
) -> float:
    starts, data, scales, total = fixed[0], fixed[1], _scales(theta, fixed[4]), 0.0
    for i in range(len(rates)):
        fits[i] = _filter(starts[i], starts[i + 1], data, flags, rates[i], scales, None)
        total += fits[i]
    return total


@inner
def _update_trees(
    rng: Generator, fixed: Any, state: Any, fits: FloatArray, means: FloatArray
) -> None:
    starts, data = fixed[0], fixed[1]
    theta, rates, flags, _, _, spreads, chances = state
    odds = (
        math.log(chances[SOUND]),
        math.log(chances[GROSS]),
        math.log(chances[WILD]),
        math.log(chances[STEP]),
    )
    scales = _scales(theta, fixed[4])
    for i in range(len(rates)):
        first, end = starts[i], starts[i + 1]
        for attempt in range(2):  # from the prior, which suits a tree seen little; then a walk
            walk = rates[i] + 0.5 * rng.standard_normal()
            new = walk if attempt else means[i] + spreads[0] * rng.standard_normal()
            fit = _filter(first, end, data, flags, new, scales, None)
            prior = (
                attempt
                * ((rates[i] - means[i]) ** 2 - (new - means[i]) ** 2)
                / (2 * spreads[0] ** 2)
            )
            if accept(rng, fit - fits[i] + prior):
                rates[i], fits[i] = new, fit
        for _ in range(fixed[6][i]):
            k = first + int(rng.random() * (end - first))
            j = min(k + 1, end - 1)
            old, other, move = flags[k], flags[j], rng.random()
            if old == MOVED or (other == MOVED and move < 0.5):
                continue
            if move < 0.2:  # a fault passes to the next visit
                flags[k], flags[j] = other, old
            else:  # or one visit, or two, take new kinds
                flags[j] = int(rng.random() * 4) if move < 0.5 else other
                flags[k] = int(rng.random() * 4)
            prior = odds[flags[k]] - odds[old]
            prior += odds[flags[j]] - odds[other] if j > k and other != MOVED else 0.0
            # Another reading of the faults may need another rate.
            new = means[i] + spreads[0] * rng.standard_normal() if rng.random() < 0.3 else rates[i]
            if flags[k] == old and flags[j] == other:
                continue
            fit = _filter(first, end, data, flags, new, scales, None)
            if accept(rng, fit - fits[i] + prior):
                rates[i], fits[i] = new, fit
            else:
                flags[j], flags[k] = other, old


@inner
def _update_population(
    rng: Generator, fixed: Any, state: Any, means: FloatArray, sums: FloatArray
) -> None:
    """Gibbs steps for the regression of the trees' log rates, and for the chances of faults."""
    _, _, species, sizes, _, fault_prior, _ = fixed
    _, rates, flags, levels, slopes, spreads, chances = state
    variance = spreads[0] ** 2
    sums[:] = 0.0
    for i in range(len(rates)):
        sums[species[i], 0] += 1
        sums[species[i], 1] += rates[i] - slopes[1] * sizes[i, 0] - slopes[2] * sizes[i, 1]
    precision, pulled = 1 / 4.0, 0.0
    for s in range(len(levels)):  # the overall mean, with the species integrated out
        weight = 1 / (spreads[1] ** 2 * (len(levels) > 1) + variance / sums[s, 0])
        precision, pulled = precision + weight, pulled + weight * sums[s, 1] / sums[s, 0]
    slopes[0] = pulled / precision + rng.standard_normal() / math.sqrt(precision)
    between = 0.0
    for s in range(len(levels)):
        precision = 1 / spreads[1] ** 2 + sums[s, 0] / variance
        level = (
            slopes[0] / spreads[1] ** 2 + sums[s, 1] / variance
        ) / precision + rng.standard_normal() / math.sqrt(precision)
        levels[s] = level if len(levels) > 1 else slopes[0]
        between += (levels[s] - slopes[0]) ** 2
    spreads[1] = math.sqrt(
        (0.1 + between / 2) / rng.standard_gamma(2 + len(levels) / 2 * (len(levels) > 1))
    )
    for term in range(2):
        precision, pulled = 4.0, 0.0
        for i in range(len(rates)):
            rest = rates[i] - levels[species[i]] - slopes[2 - term] * sizes[i, 1 - term]
            precision, pulled = (
                precision + sizes[i, term] ** 2 / variance,
                pulled + sizes[i, term] * rest / variance,
            )
        slopes[1 + term] = pulled / precision + rng.standard_normal() / math.sqrt(precision)
    within = 0.0
    for i in range(len(rates)):
        means[i] = levels[species[i]] + slopes[1] * sizes[i, 0] + slopes[2] * sizes[i, 1]
        within += (rates[i] - means[i]) ** 2
    spreads[0] = math.sqrt((0.3 + within / 2) / rng.standard_gamma(2 + len(rates) / 2))
    total = 0.0
    for kind in range(4):
        seen = fault_prior[kind]
        for flag in flags:
            seen += flag == kind
        chances[kind] = max(rng.standard_gamma(seen), 1e-12)
        total += chances[kind]
    for kind in range(4):
        chances[kind] /= total


@kernel
def sweeps(
    rng: Generator, fixed: Any, state: Any, prior: FloatArray, walk: FloatArray, trace: FloatArray
) -> float:
    """Returns the share of joint steps that was accepted.

    A joint step moves the six filter parameters by `walk`, and with its last two rows also
    shifts and spreads all the trees' log rates, which are tied to them.
    """
    data = fixed[1]
    theta, rates, flags, levels, slopes, spreads, chances = state
    fits, other_fits, other_rates = np.zeros(len(rates)), np.zeros(len(rates)), np.zeros(len(rates))
    means, sums, step, other = (
        np.zeros(len(rates)),
        np.zeros((len(levels), 2)),
        np.zeros(FILTER + 2),
        np.zeros(FILTER),
    )
    _all_trees(fixed, flags, rates, theta, fits)
    accepted, tries, span = 0.0, 5, data[:, GAP].sum() / (len(data) - len(rates))
    for sweep in range(len(trace)):
        _update_population(rng, fixed, state, means, sums)
        _update_trees(rng, fixed, state, fits, means)
        for attempt in range(tries):
            step[:] = 0.0
            for j in range(len(step)):
                normal = rng.standard_normal()
                for k in range(len(step)):
                    step[k] += walk[k, j] * normal
            if attempt == 0:
                # Drift and yearly noise trade off along a curve that straight steps leave. This
                # one changes their ratio and keeps their sum; in logarithms its Jacobian is 1.
                turn = 1.2 * math.exp(-3 * rng.random() ** 2) * rng.standard_normal()
                drift, yearly = span * math.exp(2 * theta[SD_DRIFT]), math.exp(2 * theta[SD_YEARLY])
                step[:] = 0.0
                step[SD_DRIFT] = (
                    math.log((drift + yearly) / (drift + yearly * math.exp(2 * turn))) / 2
                )
                step[SD_YEARLY] = step[SD_DRIFT] + turn
            shift, stretch = step[SHIFT], math.exp(step[STRETCH])
            ratio = (
                -shift * (shift + 2 * slopes[0]) / 8
                - 4 * step[STRETCH]
                - 0.3 * (stretch**-2 - 1) / spreads[0] ** 2
            )
            for k in range(FILTER):
                other[k] = theta[k] + step[k]
                ratio -= step[k] * (other[k] + theta[k] - 2 * prior[0, k]) / (2 * prior[1, k] ** 2)
            for i in range(len(rates)):
                other_rates[i] = means[i] + shift + stretch * (rates[i] - means[i])
                ratio -= fits[i]
            if accept(rng, ratio + _all_trees(fixed, flags, other_rates, other, other_fits)):
                fits, other_fits = other_fits, fits
                for k in range(FILTER):
                    theta[k] = other[k]
                for i in range(len(rates)):
                    rates[i], means[i] = other_rates[i], means[i] + shift
                for s in range(len(levels)):
                    levels[s] += shift
                slopes[0], spreads[0], accepted = (
                    slopes[0] + shift,
                    spreads[0] * stretch,
                    accepted + (attempt > 0),
                )
        row = (
            slopes[0],
            math.log(spreads[0]),
            slopes[1],
            slopes[2],
            spreads[1],
            chances[GROSS] + chances[WILD],
            chances[STEP],
        )
        for k in range(FILTER):
            trace[sweep, k] = theta[k]
        for k in range(len(row)):
            trace[sweep, FILTER + k] = row[k]
    return accepted / ((tries - 1) * len(trace))


@kernel
def tree_fits(fixed: Any, flags: Any, rates: FloatArray, theta: FloatArray) -> FloatArray:
    fits = np.zeros(len(rates))
    _all_trees(fixed, flags, rates, theta, fits)
    return fits


@kernel
def draw_diameters(
    rng: Generator, fixed: Any, state: Any, dbh: FloatArray, drift: FloatArray
) -> None:
    """Each visit's true diameter at the latest point of measurement, and each tree's last drift."""
    starts, data = fixed[0], fixed[1]
    theta, rates, flags = state[:3]
    scales, kept = _scales(theta, fixed[4]), np.zeros((len(data), 10))
    for i in range(len(rates)):
        first, last = starts[i], starts[i + 1] - 1
        _filter(first, last + 1, data, flags, rates[i], scales, kept)
        d = u = steps = 0.0
        for k in range(last, first - 1, -1):
            md, mu, pdd, pdu, puu = kept[k, 5], kept[k, 6], kept[k, 7], kept[k, 8], kept[k, 9]
            if k < last:  # condition on the state just drawn
                fade, carry = data[k + 1, FADE], data[k + 1, CARRY]
                ndd, ndu, nuu = kept[k + 1, 2], kept[k + 1, 3], kept[k + 1, 4]
                scale = 1 / (ndd * nuu - ndu**2)
                idd, idu, iuu = nuu * scale, -ndu * scale, ndd * scale
                rd, ru = d - kept[k + 1, 0], u - kept[k + 1, 1]
                cdd, cdu, cud, cuu = pdd + carry * pdu, fade * pdu, pdu + carry * puu, fade * puu
                gdd, gdu = cdd * idd + cdu * idu, cdd * idu + cdu * iuu
                gud, guu = cud * idd + cuu * idu, cud * idu + cuu * iuu
                md, mu = md + gdd * rd + gdu * ru, mu + gud * rd + guu * ru
                pdd, pdu, puu = (
                    pdd - gdd * cdd - gdu * cdu,
                    pdu - gdd * cud - gdu * cuu,
                    puu - gud * cud - guu * cuu,
                )
            later, sd, normal = d, math.sqrt(max(pdd, 1e-12)), rng.standard_normal()
            d = md + sd * normal
            u = (
                mu
                + pdu / sd * normal
                + math.sqrt(max(puu - (pdu / sd) ** 2, 0.0)) * rng.standard_normal()
            )
            if k == last:
                drift[i] = u
            elif flags[k + 1] >= STEP:  # all but the expected growth was the step
                variance = scales[0] * data[k + 1, Q_DBH] + scales[1] * data[k + 1, GAP]
                luck = math.sqrt(variance) * math.exp(scales[4] * rates[i]) * rng.standard_normal()
                grown = math.exp(rates[i]) * _growth(data, k + 1, scales[5]) + luck
                steps += later - d - grown - data[k + 1, CARRY] * u
            dbh[k] = d + steps
