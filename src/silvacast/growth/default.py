"""The default growth model: its priors, its data, and its chains."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from silvacast.growth import chains
from silvacast.growth import default_steps as steps
from silvacast.growth.posterior import Posterior
from silvacast.growth.visits import Visits
from silvacast.record import FloatArray, Log

PARAMETERS = (
    *("sd_drift", "sd_yearly", "error_base", "error_slope", "scatter_power"),
    *(
        "size_power",
        "mu",
        "sd_tree",
        "size_slope",
        "size_bend",
        "sd_species",
        "gross_rate",
        "step_rate",
    ),
)
LOGGED = [*range(steps.LOGGED), PARAMETERS.index("sd_tree")]
# Means and standard deviations of the filter's parameters. The tape's error is centred on
# 0.927 mm + 0.0038 × DBH, with 2.76% of gross errors (Rüger et al. 2011).
PRIOR = np.array([[*np.log([0.4, 0.5, 0.927, 0.0038]), 0.7, 0], [0.8, 0.8, 0.7, 0.7, 0.15, 0.4]])
FAULT_PRIOR = np.array([95.24, 2.76, 1, 1])  # as if of 100 visits: sound, gross, wild, step
# How long a drift lasts. Estimating it hardly changed predictions, and slowed the chains.
DRIFT_YEARS = 25
MOST_VISIT_SWEEPS = 1.3e8  # a chain's work
QUICK_VISIT_SWEEPS = 3e7  # work so brief that a small file may run longer chains within it


def prepare(visits: Visits) -> tuple[Any, ...]:
    """(starts, data, species, sizes, rounding, fault prior, tries), for the compiled steps."""
    frame = pl.DataFrame({"tree": visits.tree_of, "time": visits.time, "dbh": visits.dbh})
    gap, dbh, time = pl.col("time").diff(), pl.col("dbh"), pl.col("time")
    # A line through the medians gives each visit a size that no faulty value can pull.
    slope = (dbh.diff() / gap).median().fill_null(0).clip(0, 50)
    line = (dbh.median() + slope * (time - time.median())).clip(dbh.median() / 3, dbh.median() * 3)
    frame = frame.with_columns(
        gap=gap.fill_null(0).over("tree"), level=line.over("tree"), middle=dbh.median().over("tree")
    )
    midway = (pl.col("level") + pl.col("level").shift(1)) / 2
    frame = frame.with_columns(size=(midway / pl.col("middle")).log().fill_null(0).over("tree"))
    size = np.log(frame["middle"].to_numpy()[visits.starts[:-1]])
    size = size - size.mean()
    bend = (
        size**2 - np.polyval(np.polyfit(size, size**2, 1), size)
        if np.ptp(size) > 1e-6
        else 0 * size
    )
    life, fade = DRIFT_YEARS, np.exp(-frame["gap"].to_numpy() / DRIFT_YEARS)
    integral = np.maximum(-2 * np.log(fade) - 3 + fade * (4 - fade), 0)  # Ornstein-Uhlenbeck
    drift = fade, life * (1 - fade), life**2 * integral, life * (1 - fade) ** 2, 1 - fade**2
    data = np.column_stack([*frame.select("gap", "size", "level", "dbh"), *drift])
    # Most tries at a fault go to the trees whose growth is least even.
    uneven = (dbh.diff() - slope * gap).abs() / (2 + 0.005 * dbh + (slope * gap).sqrt())
    rough = (
        frame.group_by("tree", maintain_order=True).agg(uneven.max().fill_null(0))["dbh"].to_numpy()
    )
    tries = np.diff(visits.starts) * np.where(rough > np.quantile(rough, 0.85), 3, 0.2)
    rounding = resolution(visits.dbh) ** 2 / 12
    return (
        visits.starts.copy(),
        np.ascontiguousarray(data),
        visits.species.copy(),
        np.c_[size, bend],
        rounding,
        FAULT_PRIOR,
        1 + tries.astype(np.int64),
    )


def resolution(dbh: FloatArray) -> float:
    """The coarsest usual mark of a tape that nearly all values lie on, in millimetres."""
    marks = np.array([10, 5, 2.54, 1, 0.5, 0.254, 0.1])
    for mark in sorted([*marks, *marks / np.pi, 25.4, 12.7], reverse=True):
        if (np.abs(dbh / mark - np.round(dbh / mark)) < 1e-3).mean() > 0.9:
            return float(mark)
    return 0.0


@dataclass
class Chain:
    """Its joint step adapts during the first call only, which is always discarded."""

    rng: np.random.Generator
    fixed: tuple[Any, ...]
    moved: Any

    def __post_init__(self) -> None:
        starts, data, species = self.fixed[:3]
        gaps = np.add.reduceat(data[:, steps.GAP], starts[:-1])
        grown = data[starts[1:] - 1, steps.LEVEL] - data[starts[:-1], steps.LEVEL]
        usual = max(grown.sum() / gaps.sum(), 0.1)
        rates = np.log((grown + 2 * usual) / (gaps + 2)) + self.rng.normal(0, 0.2, len(gaps))
        far = np.abs(data[:, steps.DBH] - data[:, steps.LEVEL]) > 4 * steps.GROSS_SD
        flags = np.where(self.moved, steps.MOVED, far * steps.WILD).astype(np.int8)
        theta = self.rng.normal(PRIOR[0], PRIOR[1] / 2)
        chances = FAULT_PRIOR / FAULT_PRIOR.sum()
        self.state = (
            theta,
            rates,
            flags,
            np.zeros(species.max() + 1),
            np.zeros(3),
            np.array([0.7, 0.3]),
            chances,
        )
        self.walk: FloatArray | None = None

    def _warm_up(self, trace: FloatArray) -> FloatArray:
        """Shapes the joint step by the likelihood's curvature, and tunes its length."""
        walk: FloatArray = np.diag(np.r_[PRIOR[1], 0.5, 0.5]) / np.sqrt(1 + len(self.fixed[1]) / 30)
        for done in range(5, len(trace) + 1, 5):
            accepted = steps.sweeps(
                self.rng, self.fixed, self.state, PRIOR, walk, trace[done - 5 : done]
            )
            walk *= np.exp(1.5 * (accepted - 0.25))
            if done % 40 == 0 and done < len(trace):
                walk = self._curvature_walk()
        return walk

    def _curvature_walk(self) -> FloatArray:
        """The curvature is the outer product of the trees' scores, found by differences."""
        theta, rates, flags, levels, slopes = self.state[:5]
        residuals = rates - levels[self.fixed[2]] - self.fixed[3] @ slopes[1:]
        fits = [
            steps.tree_fits(
                self.fixed, flags, rates + step[-2] + step[-1] * residuals, theta + step[:-2]
            )
            for step in 1e-5 * np.eye(len(theta) + 3, len(theta) + 2, -1)
        ]
        scores = (np.array(fits[1:]) - fits[0]).T / 1e-5
        precision = scores.T @ scores + np.diag(np.r_[PRIOR[1] ** -2, 1, 4])
        return np.asarray(0.8 * np.linalg.cholesky(np.linalg.inv(precision)))

    def advance(self, count: int, kept: int) -> tuple[FloatArray, dict[str, FloatArray]]:
        trace, (_, rates, flags, *_) = np.zeros((count, len(PARAMETERS))), self.state
        states: dict[str, list[Any]] = {
            name: [] for name in ("dbh", "rate", "drift", "parameters", "faults")
        }
        if self.walk is None:
            self.walk = self._warm_up(trace)
        for part in np.array_split(trace, kept) if kept else []:
            steps.sweeps(self.rng, self.fixed, self.state, PRIOR, self.walk, part)
            dbh, drift = np.zeros(len(flags)), np.zeros(len(rates))
            steps.draw_diameters(self.rng, self.fixed, self.state, dbh, drift)
            for name, value in zip(
                states, (dbh, np.exp(rates), drift, _natural(part[-1])), strict=False
            ):
                states[name].append(value.astype(np.float32))
            states["faults"].append(flags.copy())
        return _natural(trace), {name: np.array(values) for name, values in states.items()}


def _natural(trace: FloatArray) -> FloatArray:
    found = trace.copy()
    found[..., LOGGED] = np.exp(trace[..., LOGGED])
    return found


def draw_prior(count: int, rng: np.random.Generator) -> FloatArray:
    faults = rng.dirichlet(FAULT_PRIOR, count)
    sd_tree, sd_species = np.sqrt(np.array([[0.3], [0.1]]) / rng.standard_gamma(2, (2, count)))
    rest = [rng.normal(0, 2, count), np.log(sd_tree), *rng.normal(0, 0.5, (2, count)), sd_species]
    return _natural(
        np.column_stack(
            [
                rng.normal(PRIOR[0], PRIOR[1], (count, steps.FILTER)),
                *rest,
                faults[:, 1:3].sum(axis=1),
                faults[:, 3],
            ]
        )
    )


def fit_default(visits: Visits, seed: int, log: Log) -> Posterior:
    rng, fixed = np.random.default_rng(seed), prepare(visits)
    runs = [Chain(own, fixed, visits.moved) for own in rng.spawn(chains.CHAINS)]
    longest = np.clip(QUICK_VISIT_SWEEPS / len(visits.dbh), 10_000, 50_000)
    most = int(np.clip(MOST_VISIT_SWEEPS / len(visits.dbh), 400, longest))
    sampled = chains.run(runs, most, 0.1, chains.KEPT_DRAWS, log)
    return Posterior.of(
        "default", PARAMETERS, visits, sampled, draw_prior(4000, rng), visits.starts, visits.time
    )
