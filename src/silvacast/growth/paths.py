"""Draws of every tree's diameter in any year: between its visits, and on beyond them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from silvacast.compiled import inner, kernel, on_all_cores
from silvacast.growth.default import DRIFT_YEARS
from silvacast.growth.posterior import Posterior
from silvacast.record import FloatArray, IntArray

VALUES_AT_ONCE = 3_000_000
SHARED_SD = 0.15  # an allowance for changes in a whole forest's growth that its record lacks
SHARED_MEMORY = 0.85  # of that, from year to year
DRIFT, YEARLY, POWER, SIZE_POWER = range(4)
FADE = math.exp(-1 / DRIFT_YEARS)


@inner
def _around(rng: Generator, mean: float, variance: float) -> float:
    """A gamma draw: the mean and variance that the fit used, and never negative."""
    mean = max(mean, 1e-6)
    return rng.standard_gamma(mean**2 / variance) * variance / mean if variance > 0 else mean


@inner
def _year(
    rng: Generator, rate: float, current: float, rules: FloatArray, lognormal: bool
) -> tuple[float, float]:
    """A year's increment, and the drifting rate at its end."""
    if lognormal:
        return rate * math.exp(rules[YEARLY] * (rng.standard_normal() - rules[YEARLY] / 2)), rate
    scale = rate ** (2 * rules[POWER])
    mean = rate + FADE * (current - rate)
    new = _around(rng, mean, scale * rules[DRIFT] ** 2 * (1 - FADE**2))
    return _around(rng, (current + new) / 2, scale * rules[YEARLY] ** 2), new


@kernel
def _simulate(
    rng: Generator,
    knots: Any,
    dbh: Any,
    trees: Any,
    rules: FloatArray,
    shared: FloatArray,
    lognormal: bool,
    out: FloatArray,
) -> None:
    """Fills out[tree, year, draw]. `trees` is (first and end knot, time of year 0, middle size,
    rate, drift); years before a tree's first visit are NaN."""
    spans, origins, middles, rates, drifts = trees
    level, rough = np.zeros(len(knots)), np.zeros(out.shape[1] + 3)
    for i in range(len(out)):
        first, last = spans[i, 0], spans[i, 1] - 1
        begin, seen = (
            max(math.ceil(knots[first] - origins[i] - 0.5), 0),
            round(knots[last] - origins[i]),
        )
        for s in range(out.shape[2]):
            # Midway between the running maximum and the minimum from the end, so never falling.
            high, low = -np.inf, np.inf
            for k in range(first, last + 1):
                level[k] = high = max(high, dbh[s, k])
            for k in range(last, first - 1, -1):
                low = min(low, dbh[s, k])
                level[k] = max((level[k] + low) / 2, 0.1)
            rate, k, year = rates[s, i], first, begin
            while year <= min(seen, out.shape[1] - 1):
                while k + 1 < last and knots[k + 1] < origins[i] + year:
                    k += 1
                if k == last or origins[i] + year <= knots[k]:
                    out[i, year, s], year = level[k], year + 1
                    continue
                # The years of a gap share its growth unevenly, as the model's noise would.
                time, total, count, current = knots[k], 0.0, 0, rate
                while time < knots[k + 1] - 1e-6 and count < len(rough):
                    until = min(origins[i] + year + count, knots[k + 1])
                    increment = 1.0
                    if knots[k + 1] - knots[k] > 1.01:
                        increment, current = _year(rng, rate, current, rules[s], lognormal)
                    total += (until - time) * (increment + 1e-9)
                    rough[count], time, count = total, until, count + 1
                for j in range(count):
                    if year < out.shape[1] and origins[i] + year <= knots[k + 1] + 1e-6:
                        out[i, year, s] = level[k] + (level[k + 1] - level[k]) * rough[j] / total
                        year += 1
                k += 1
            size, current = level[last], -1.0
            for year in range(seen + 1, out.shape[1]):
                own = rate * min(size / middles[i], 3.0) ** rules[s, SIZE_POWER]
                if current < 0:
                    current = max(own + drifts[s, i], 0.0)
                increment, current = _year(rng, own, current, rules[s], lognormal)
                size += increment * shared[s, max(year, 0) % shared.shape[1]]
                if year >= 0:
                    out[i, year, s] = size


@dataclass(frozen=True)
class Paths:
    """A tree's year is taken at the season of its last visit.

    `noise` and `effects` switch off the yearly variation and the trees' own rates.
    """

    posterior: Posterior
    years: IntArray
    seed: int
    draws: slice = field(default_factory=lambda: slice(None))
    noise: bool = True
    effects: bool = True

    def chunks(self, trees: IntArray) -> Iterator[tuple[IntArray, FloatArray]]:
        """Some of the trees at a time, with their (tree, year, draw) diameters in millimetres."""
        fit, draws = self.posterior, self.draws
        rules, shared = self._rules()[draws], self._shared()[draws]
        middles = median_by_tree(fit.visits.dbh, fit.visits.starts)
        origins = self.years[0] + fit.visits.last_time % 1
        dbh = np.ascontiguousarray(fit.dbh[draws], np.float32)

        def simulate(own: IntArray) -> tuple[IntArray, FloatArray]:
            rate, drift = (
                np.ascontiguousarray(each[draws][:, own], float) for each in (fit.rate, fit.drift)
            )
            if not self.effects:
                rate[:] = fit.rate[draws][:, trees].mean(axis=1, keepdims=True)
            given = (
                np.c_[fit.knot_starts[own], fit.knot_starts[own + 1]],
                origins[own],
                middles[own],
                rate,
                drift * (self.noise and self.effects),
            )
            out = np.full((len(own), len(self.years), len(rules)), np.nan)
            rng = np.random.default_rng([self.seed, int(own[0])])
            _simulate(
                rng,
                fit.knots.copy(),
                dbh,
                given,
                rules.copy(),
                shared.copy(),
                fit.method == "published",
                out,
            )
            return own, out

        parts = (
            np.array_split(
                trees,
                min(1 + len(trees) * len(self.years) * len(rules) // VALUES_AT_ONCE, len(trees)),
            )
            if len(trees)
            else []
        )
        for start in range(0, len(parts), 4):
            yield from on_all_cores(simulate, parts[start : start + 4])

    def _rules(self) -> FloatArray:
        fit = self.posterior
        rules = np.zeros((len(fit.parameters), 4))
        if fit.method == "published":
            rules[:, YEARLY] = np.sqrt(fit.kept("var_process"))
        else:
            names = ("sd_drift", "sd_yearly", "scatter_power", "size_power")
            rules[:] = np.column_stack([fit.kept(name) for name in names])
        rules[:, [DRIFT, YEARLY]] *= self.noise
        return rules

    def _shared(self) -> FloatArray:
        """Good and bad years that all trees share, which no number of trees averages out."""
        shape = len(self.posterior.parameters), len(self.years)
        if self.posterior.method == "published" or not (self.noise and self.effects):
            return np.ones(shape)
        spread, logs = (
            shared_sd(self.posterior),
            np.random.default_rng(self.seed).standard_normal(shape[::-1]),
        )
        for year in range(1, len(logs)):
            logs[year] = (
                SHARED_MEMORY * logs[year - 1] + math.sqrt(1 - SHARED_MEMORY**2) * logs[year]
            )
        return np.asarray(np.exp(spread * logs.T - spread**2 / 2))


def median_by_tree(values: FloatArray, starts: IntArray) -> FloatArray:
    ordered = values[np.lexsort((values, np.repeat(np.arange(len(starts) - 1), np.diff(starts))))]
    return np.asarray(
        (ordered[(starts[:-1] + starts[1:] - 1) // 2] + ordered[(starts[:-1] + starts[1:]) // 2])
        / 2
    )


def shared_sd(fit: Posterior) -> float:
    """How far the forest's growth strayed from its trees' own rates, among five-year periods."""
    visits = fit.visits
    within = np.diff(visits.tree_of) == 0
    period = ((visits.time[1:] + visits.time[:-1]) / 2 - visits.time.min())[within] // 5
    expected = (fit.rate.mean(axis=0)[visits.tree_of[1:]] * np.diff(visits.time))[within]
    grown, due = (
        np.bincount(period.astype(int), each)
        for each in (np.diff(fit.dbh.mean(axis=0))[within], expected)
    )
    strays = (grown[due > 0] / due[due > 0]) / (grown.sum() / due.sum()) - 1
    return float(min(np.sqrt(np.average(strays**2, weights=due[due > 0]) + SHARED_SD**2), 0.6))
