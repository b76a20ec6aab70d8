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

SD_DRIFT, SD_YEARLY, DRIFT_YEARS, ERROR_BASE, ERROR_SLOPE, SCATTER_POWER, SIZE_POWER = range(7)
LOGGED = 5  # the first five are sampled as logarithms
SOUND, GROSS, WILD, STEP, MOVED = range(5)  # a wild value is a typing error; a step lasts
GROSS_SD = 25.6  # mm (Rüger et al. 2011)
GAP, SIZE, LEVEL, DBH = range(4)  # columns of `data`
FADE, CARRY, Q_DBH, Q_BOTH, Q_DRIFT, GROWTH, ERROR = range(7)  # columns of `terms`


@inner
def _prepare(data: FloatArray, rounding: float, theta: FloatArray, terms: FloatArray) -> None:
    """What the filter needs at each visit, for a tree that grows 1 mm a year."""
    drift, yearly = math.exp(2 * theta[SD_DRIFT]), math.exp(2 * theta[SD_YEARLY])
    life, base, slope = (
        math.exp(theta[DRIFT_YEARS]),
        math.exp(theta[ERROR_BASE]),
        math.exp(theta[ERROR_SLOPE]),
    )
    gap, fade, rapidity = 0.0, 0.0, 1 / life
    for k in range(len(data)):
        if data[k, GAP] != gap and data[k, GAP] > 0:
            gap = data[k, GAP]
            fade = math.exp(-gap * rapidity)
        terms[k, FADE], terms[k, CARRY] = fade, life * (1 - fade)
        integral = max(2 * gap * rapidity - 3 + fade * (4 - fade), 0.0)
        terms[k, Q_DBH] = drift * life**2 * integral + yearly * gap
        terms[k, Q_BOTH], terms[k, Q_DRIFT] = drift * life * (1 - fade) ** 2, drift * (1 - fade**2)
        if data[k, GAP] == 0:  # a tree's first visit, where the drift has its long-run variance
            terms[k, Q_DRIFT] = drift
        terms[k, GROWTH] = gap * math.exp(theta[SIZE_POWER] * data[k, SIZE])
        terms[k, ERROR] = (base + slope * data[k, LEVEL]) ** 2 + rounding


@inlined
def _filter(
    first: int,
    end: int,
    data: FloatArray,
    terms: FloatArray,
    flags: Any,
    log_rate: float,
    theta: FloatArray,
    kept: FloatArray,
) -> float:
    """One tree's log-likelihood. If `kept` has rows, each visit's moments are left in it."""
    rate, scale = math.exp(log_rate), math.exp(2 * theta[SCATTER_POWER] * log_rate)
    d, u = data[first, DBH], 0.0
    pdd, pdu, puu = 1e8, 0.0, scale * terms[first, Q_DRIFT]
    total, product = 0.0, 1.0
    for k in range(first, end):
        if k > first:
            fade, carry = terms[k, FADE], terms[k, CARRY]
            d, u = d + rate * terms[k, GROWTH] + carry * u, fade * u
            pdd += carry * (2 * pdu + carry * puu) + scale * terms[k, Q_DBH]
            pdu = fade * (pdu + carry * puu) + scale * terms[k, Q_BOTH]
            puu = fade**2 * puu + scale * terms[k, Q_DRIFT]
        noise = terms[k, ERROR]
        if flags[k] == GROSS:
            noise += GROSS_SD**2
        elif flags[k] == WILD:
            noise += GROSS_SD**2 + max(data[k, DBH], data[k, LEVEL]) ** 2
        elif flags[k] != SOUND:
            pdd += step_variance(data[k, LEVEL])
        if len(kept):
            kept[k, 0], kept[k, 1], kept[k, 2], kept[k, 3], kept[k, 4] = d, u, pdd, pdu, puu
        variance, residual = pdd + noise, data[k, DBH] - d
        share = 1 / variance
        d, u = d + pdd * share * residual, u + pdu * share * residual
        pdd, pdu, puu = pdd * noise * share, pdu * noise * share, puu - pdu**2 * share
        if len(kept):
            kept[k, 5], kept[k, 6], kept[k, 7], kept[k, 8], kept[k, 9] = d, u, pdd, pdu, puu
        total, product = total + residual**2 * share, product * variance
        if not 1e-200 < product < 1e200:
            total, product = total + math.log(product), 1.0
    return -0.5 * (total + math.log(product))


@inner
def step_variance(dbh: float) -> float:
    return GROSS_SD**2 + (0.15 * dbh) ** 2


@inner
def _all_trees(
    fixed: Any,
    terms: FloatArray,
    flags: Any,
    rates: FloatArray,
    theta: FloatArray,
    fits: FloatArray,
) -> float:
    starts, data, total = fixed[0], fixed[1], 0.0
    for i in range(len(rates)):
        fits[i] = _filter(starts[i], starts[i + 1], data, terms, flags, rates[i], theta, terms[:0])
        total += fits[i]
    return total


@inner
def _update_trees(
    rng: Generator, fixed: Any, state: Any, terms: FloatArray, fits: FloatArray, means: FloatArray
) -> None:
    starts, data = fixed[0], fixed[1]
    theta, rates, flags, _, _, spreads, chances = state
    odds = (
        math.log(chances[SOUND]),
        math.log(chances[GROSS]),
        math.log(chances[WILD]),
        math.log(chances[STEP]),
    )
    for i in range(len(rates)):
        first, end = starts[i], starts[i + 1]
        for attempt in range(2):  # from the prior, which suits a tree seen little; then a walk
            walk = rates[i] + 0.5 * rng.standard_normal()
            new = walk if attempt else means[i] + spreads[0] * rng.standard_normal()
            fit = _filter(first, end, data, terms, flags, new, theta, terms[:0])
            prior = (
                attempt
                * ((rates[i] - means[i]) ** 2 - (new - means[i]) ** 2)
                / (2 * spreads[0] ** 2)
            )
            if accept(rng, fit - fits[i] + prior):
                rates[i], fits[i] = new, fit
        for _ in range(2 + (end - first) // 4):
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
            fit = _filter(first, end, data, terms, flags, new, theta, terms[:0])
            if accept(rng, fit - fits[i] + prior):
                rates[i], fits[i] = new, fit
            else:
                flags[j], flags[k] = other, old


@inner
def _update_population(
    rng: Generator, fixed: Any, state: Any, means: FloatArray, sums: FloatArray
) -> None:
    """Gibbs steps for the regression of the trees' log rates, and for the chances of faults."""
    _, _, species, sizes, _, fault_prior = fixed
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

    A joint step moves the seven filter parameters by `walk`, and with its last two rows also
    shifts and spreads all the trees' log rates, which are tied to them.
    """
    data, rounding = fixed[1], fixed[4]
    theta, rates, flags, levels, slopes, spreads, chances = state
    terms, other_terms = np.zeros((len(data), 7)), np.zeros((len(data), 7))
    fits, other_fits, other_rates = np.zeros(len(rates)), np.zeros(len(rates)), np.zeros(len(rates))
    means, sums, step, other = (
        np.zeros(len(rates)),
        np.zeros((len(levels), 2)),
        np.zeros(9),
        np.zeros(7),
    )
    _prepare(data, rounding, theta, terms)
    _all_trees(fixed, terms, flags, rates, theta, fits)
    accepted, tries, span = 0.0, 6, data[:, GAP].sum() / (len(data) - len(rates))
    for sweep in range(len(trace)):
        _update_population(rng, fixed, state, means, sums)
        _update_trees(rng, fixed, state, terms, fits, means)
        for attempt in range(tries):
            step[:] = 0.0
            for j in range(9):
                normal = rng.standard_normal()
                for k in range(9):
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
            shift, stretch = step[7], math.exp(step[8])
            ratio = (
                -shift * (shift + 2 * slopes[0]) / 8
                - 4 * step[8]
                - 0.3 * (stretch**-2 - 1) / spreads[0] ** 2
            )
            for k in range(7):
                other[k] = theta[k] + step[k]
                ratio -= step[k] * (other[k] + theta[k] - 2 * prior[0, k]) / (2 * prior[1, k] ** 2)
            for i in range(len(rates)):
                other_rates[i] = means[i] + shift + stretch * (rates[i] - means[i])
                ratio -= fits[i]
            _prepare(data, rounding, other, other_terms)
            if accept(
                rng, ratio + _all_trees(fixed, other_terms, flags, other_rates, other, other_fits)
            ):
                terms, other_terms, fits, other_fits = other_terms, terms, other_fits, fits
                for k in range(7):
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
        for k in range(7):
            trace[sweep, k], trace[sweep, 7 + k] = theta[k], row[k]
    return accepted / ((tries - 1) * len(trace))


@kernel
def tree_fits(fixed: Any, flags: Any, rates: FloatArray, theta: FloatArray) -> FloatArray:
    terms, fits = np.zeros((len(flags), 7)), np.zeros(len(rates))
    _prepare(fixed[1], fixed[4], theta, terms)
    _all_trees(fixed, terms, flags, rates, theta, fits)
    return fits


@kernel
def draw_diameters(
    rng: Generator, fixed: Any, state: Any, dbh: FloatArray, drift: FloatArray
) -> None:
    """Each visit's true diameter at the latest point of measurement, and each tree's last drift."""
    starts, data = fixed[0], fixed[1]
    theta, rates, flags = state[:3]
    terms, kept = np.zeros((len(data), 7)), np.zeros((len(data), 10))
    _prepare(data, fixed[4], theta, terms)
    for i in range(len(rates)):
        first, last = starts[i], starts[i + 1] - 1
        _filter(first, last + 1, data, terms, flags, rates[i], theta, kept)
        d = u = steps = 0.0
        for k in range(last, first - 1, -1):
            md, mu, pdd, pdu, puu = kept[k, 5], kept[k, 6], kept[k, 7], kept[k, 8], kept[k, 9]
            if k < last:  # condition on the state just drawn
                fade, carry = terms[k + 1, FADE], terms[k + 1, CARRY]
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
                own = (
                    math.sqrt(terms[k + 1, Q_DBH] * math.exp(2 * theta[SCATTER_POWER] * rates[i]))
                    * rng.standard_normal()
                )
                steps += (
                    later
                    - d
                    - math.exp(rates[i]) * terms[k + 1, GROWTH]
                    - terms[k + 1, CARRY] * u
                    - own
                )
            dbh[k] = d + steps
