"""A simulated state whose true counts are known, for the demo and for validation.

Insects work stand by stand, in patches that linger, and prefer large trees. The filter's model
knows none of this, so it cannot do well merely by matching the simulation.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray

ACRES = 20_000_000
TREES_AN_ACRE = 6.018046  # for one tree tallied on four FIA subplots
FIRST_YEAR = 2008
STANDS = 8000
HEALTHY, NEW, LONG, DEAD, OLD = 0, 1, 2, 3, 8  # DEAD is the first of five years
SMALL = 0  # the other size is large
CLASSES: Mapping[str, tuple[slice, slice]] = {  # of sizes, and of kinds
    "healthy": np.s_[:, HEALTHY:NEW],
    "damaged": np.s_[:, NEW:DEAD],
    "dead_1": np.s_[:, DEAD : DEAD + 1],
    "dead_2_5": np.s_[:, DEAD + 1 : OLD],
    "dead_old": np.s_[:, OLD:],
}
ENDEMIC = 0.03
LODGEPOLE, PINE_BEETLE = 108, 11006


@dataclass(frozen=True)
class Scenario:
    """`infested` is each year's share of host stands under attack."""

    infested: Sequence[float]
    plots: int = 800
    host_share: float = 0.1
    cycle: int = 7
    severity: float = 0.25


DEMO = Scenario((0.03, 0.03, 0.03, 0.04, 0.08, 0.16, 0.3, 0.42, 0.36, 0.2, 0.1, 0.05), plots=1200)


@dataclass(frozen=True)
class Forest:
    """`counts` is (year, stand, size, kind); `cover` is the forested share of each stand's plot."""

    scenario: Scenario
    counts: IntArray
    cover: FloatArray

    @property
    def years(self) -> IntArray:
        return FIRST_YEAR + np.arange(len(self.counts))

    def per_acre(
        self, classes: Mapping[str, tuple[slice, slice]] = CLASSES
    ) -> dict[str, FloatArray]:
        """Each variable as (year, stand)."""
        trees = {
            name: TREES_AN_ACRE * self.counts[:, :, *part].sum(axis=(2, 3))
            for name, part in classes.items()
        }
        return trees | {"area": np.tile(self.cover, (len(self.counts), 1))}

    def truth(self, classes: Mapping[str, tuple[slice, slice]] = CLASSES) -> pl.DataFrame:
        acres = ACRES * self.scenario.host_share
        totals = {
            name: acres * values.mean(axis=1) for name, values in self.per_acre(classes).items()
        }
        wide = pl.DataFrame({"year": self.years, **totals})
        return wide.unpivot(index="year", value_name="truth").select("variable", "year", "truth")

    def survey(self, seed: int, error: float) -> pl.DataFrame:
        """Aerial-survey acres: in step with the damaged trees, on their own scale, with errors."""
        damaged = self.truth().filter(variable="damaged")["truth"].to_numpy()
        errors = np.random.default_rng([seed, 2]).normal(0, error, len(damaged))
        return pl.DataFrame(
            {"year": self.years, "acres": (0.2 * damaged**0.85 * np.exp(errors)).round()}
        )

    def visits(self, rng: np.random.Generator) -> tuple[IntArray, IntArray]:
        """Plot numbers and their stands, as (year, plot). A stand of -1 has no host trees."""
        shape = self.scenario.cycle, self.scenario.plots
        stands = np.where(
            rng.random(shape) < self.scenario.host_share, rng.integers(STANDS, size=shape), -1
        )
        panel = np.arange(len(self.counts)) % self.scenario.cycle
        return np.arange(stands.size).reshape(shape)[panel], stands[panel]

    def plot_table(
        self, seed: int, classes: Mapping[str, tuple[slice, slice]] = CLASSES
    ) -> pl.DataFrame:
        plots, stands = self.visits(np.random.default_rng([seed, 1]))
        values = {
            name: np.take_along_axis(v, stands, 1) * (stands >= 0)
            for name, v in self.per_acre(classes).items()
        }
        columns = {"plot": plots, "year": np.repeat(self.years, plots.shape[1]), **values}
        return pl.DataFrame({name: column.ravel() for name, column in columns.items()})


def grow(scenario: Scenario, seed: int) -> Forest:
    """Simulates the stands through the scenario's years, after 25 years of endemic attack."""
    rng = np.random.default_rng([seed, 0])
    stocking = rng.gamma(1.5, 8, (STANDS, 1)) * rng.dirichlet([3, 2], STANDS) * 2
    state = np.zeros((STANDS, 2, OLD + 1), np.int64)
    state[..., HEALTHY] = rng.poisson(stocking) + np.array([1, 0])
    exposure, history = rng.standard_normal(STANDS), []
    for share in [ENDEMIC] * 25 + list(scenario.infested):
        exposure = 0.7 * exposure + rng.normal(0, np.sqrt(1 - 0.7**2), STANDS)
        force = (exposure < NormalDist().inv_cdf(share)) * rng.gamma(
            2, scenario.severity / 2, STANDS
        )
        healthy, new, long = (state[..., kind] for kind in (HEALTHY, NEW, LONG))
        attacked = rng.binomial(healthy, 1 - np.exp(-force[:, None] * [0.6, 1.5]))
        died = rng.binomial(healthy - attacked, 0.007)
        early, late = rng.binomial(new, [0.15, 0.35]), rng.binomial(long, [0.4, 0.7])
        recovered = rng.binomial(long - late, 0.5)
        standing = rng.binomial(state[..., OLD - 1], 0.8) + rng.binomial(state[..., OLD], 0.93)
        healthy = healthy - attacked - died + recovered
        grown = rng.binomial(healthy[:, SMALL], 0.012)
        healthy = healthy + np.c_[rng.poisson(0.011 * stocking.sum(axis=1)) - grown, grown]
        kinds = [healthy, attacked, new - early + long - late - recovered, died + early + late]
        state = np.dstack([*kinds, state[..., DEAD : OLD - 1], standing])
        history.append(state)
    cover = np.minimum(rng.integers(1, 16, STANDS) / 4, 1)
    return Forest(scenario, np.array(history[25:]), cover)


def write_fiadb(forest: Forest, seed: int, folder: Path) -> None:
    """Writes the plots of `forest.plot_table(seed)` as FIADB: one stratum, an evaluation a year."""
    numbers, stands = forest.visits(np.random.default_rng([seed, 1]))
    cycle, year = forest.scenario.cycle, pl.col("INVYR")
    plots = pl.DataFrame(
        {
            "PLOT": numbers.ravel(),
            "INVYR": np.repeat(forest.years, numbers.shape[1]),
            "stand": stands.ravel(),
        }
    )
    plots = plots.with_columns(
        CN=year * 10**6 + pl.col("PLOT"),
        PREV_PLT_CN=pl.when(year - cycle >= year.min()).then(
            (year - cycle) * 10**6 + pl.col("PLOT")
        ),
        MEASYEAR=year,
        PLOT_STATUS_CD=pl.when(pl.col("stand") >= 0).then(1).otherwise(2),
    )
    wooded = plots.filter(PLOT_STATUS_CD=1)
    stand = wooded["stand"].to_numpy()
    counts = forest.counts[wooded["INVYR"].to_numpy() - forest.years[0], stand]
    row, size, kind = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
    trees = wooded[row].with_columns(kind=kind, DIA=7.0 + 5 * size)
    age, dead = pl.col("kind") - DEAD, pl.col("kind") >= DEAD
    ends = pl.DataFrame({"EVALID": forest.years}).with_columns(
        CN="EVALID", ESTN_UNIT=1, STRATUMCD=1
    )
    tables = {
        "PLOT": plots.drop("stand"),
        "COND": plots.select(
            PLT_CN="CN",
            CONDID=1,
            COND_STATUS_CD="PLOT_STATUS_CD",
            CONDPROP_UNADJ=pl.Series(np.where(stands >= 0, forest.cover[stands], 1).ravel()),
        ),
        "TREE": trees.select(
            "DIA",
            PLT_CN="CN",
            CONDID=1,
            SPCD=LODGEPOLE,
            TPA_UNADJ=TREES_AN_ACRE,
            STATUSCD=1 + dead,
            STANDING_DEAD_CD=pl.when(dead).then(1),
            DAMAGE_AGENT_CD1=pl.when(~dead).then(PINE_BEETLE * (pl.col("kind") >= NEW)),
            MORTYR=pl.when(dead, pl.col("kind") < OLD).then(year - age),
        ),
        "POP_EVAL": ends.select("CN", "EVALID", END_INVYR="EVALID", EVAL_DESCR=pl.lit("SIMULATED")),
        "POP_EVAL_TYP": ends.select(EVAL_CN="CN").join(
            pl.DataFrame({"EVAL_TYP": ["EXPVOL", "EXPCURR"]}), how="cross"
        ),
        "POP_ESTN_UNIT": ends.with_columns(AREA_USED=ACRES, P1PNTCNT_EU=1),
        "POP_STRATUM": ends.with_columns(P1POINTCNT=1, ADJ_FACTOR_SUBP=1, ADJ_FACTOR_MICR=1),
        "POP_PLOT_STRATUM_ASSGN": ends.drop("CN")
        .join(plots.select("INVYR", PLT_CN="CN"), how="cross")
        .filter((pl.col("EVALID") - year).is_between(0, cycle - 1)),
    }
    for name, table in tables.items():
        table.write_csv(folder / f"ZZ_{name}.csv")
