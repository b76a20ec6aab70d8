"""A simulated state with a known pulse of deaths, as the FIADB tables that components need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from silvacast.core.arrays import BoolArray, FloatArray

ACRES, FOREST_SHARE, TREES_A_PLOT, TPA = 1_000_000, 0.6, 25, 6.018
FIRST_PANEL, LAST_PANEL = 2008, 2022
KILLED = 0.3  # the mean share of its trees that a plot loses when it is hit


@dataclass(frozen=True)
class Pulse:
    """From its `first` year, it `hits` a share of the plots in each year.

    `dates` is what crews record: nothing, 'MORTYR' or 'DSTRBYR1'. Every dead tree is replaced by
    ingrowth, so the true yearly deaths are known exactly.
    """

    first: int = 2014
    hits: tuple[float, ...] = (0.06, 0.15, 0.08)
    background: float = 0.01
    plots: int = 2000
    cycle: int = 5
    dates: str = ""

    def hit_share(self, years: FloatArray) -> FloatArray:
        placed = years[:, None] == self.first + np.arange(len(self.hits))
        return np.asarray(placed @ np.array(self.hits, float))

    def true_deaths(self, years: FloatArray) -> FloatArray:
        rate = self.background + KILLED * self.hit_share(years)
        return ACRES * FOREST_SHARE * TREES_A_PLOT * TPA * rate


def component_tables(pulse: Pulse, seed: int) -> dict[str, pl.DataFrame]:
    rng, plot = np.random.default_rng(seed), np.arange(pulse.plots)
    forest = rng.random(pulse.plots) < FOREST_SHARE
    visits = pl.DataFrame(
        {"plot": plot, "forest": forest, "OWNGRPCD": rng.choice([30, 40], pulse.plots)}
    ).join(pl.DataFrame({"INVYR": range(FIRST_PANEL, LAST_PANEL + 1)}), how="cross")
    visits = visits.filter(pl.col("INVYR") % pulse.cycle == pl.col("plot") % pulse.cycle)
    visits = visits.with_columns(PLT_CN=pl.col("INVYR") * 10**6 + pl.col("plot"))
    deaths = _deaths(pulse, forest, rng).join(visits, on="plot")
    since = pl.col("INVYR") + 0.5 - pl.col("time")
    deaths = deaths.filter(since.is_between(0, pulse.cycle, closed="left"))
    hits = deaths.filter("hit").group_by("PLT_CN").agg(DSTRBYR1=pl.col("time").floor().max())
    status = pl.when("forest").then(1).otherwise(2)
    return {
        "PLOT": visits.select(
            "INVYR",
            CN="PLT_CN",
            PREV_PLT_CN=pl.col("PLT_CN") - pulse.cycle * 10**6,
            STATECD=44,
            PLOT_STATUS_CD=status,
            REMPER=pulse.cycle,
        ),
        "COND": visits.join(hits, on="PLT_CN", how="left").select(
            "PLT_CN",
            "OWNGRPCD",
            pl.when(pulse.dates == "DSTRBYR1").then("DSTRBYR1").alias("DSTRBYR1"),
            CONDID=1,
            COND_STATUS_CD=status,
            CONDPROP_UNADJ=1,
        ),
        **_trees(pulse, deaths),
        **_evaluations(pulse, visits),
    }


def _deaths(pulse: Pulse, forest: BoolArray, rng: np.random.Generator) -> pl.DataFrame:
    """One row for each tree. Plots differ in stocking, and in how readily their trees die."""
    years = np.arange(FIRST_PANEL - pulse.cycle, LAST_PANEL + 1.0)
    shape = len(forest), len(years)
    trees = (forest * rng.gamma(4, TREES_A_PLOT / 4, len(forest)))[:, None]
    usual = rng.poisson(trees * rng.gamma(2, pulse.background / 2, (len(forest), 1)), shape)
    hit = rng.random(shape) < pulse.hit_share(years)
    killed = rng.poisson(trees * hit * rng.beta(3 * KILLED, 3 * (1 - KILLED), shape))
    parts = []
    for counts, at_once in ((usual, False), (killed, True)):
        cell = np.repeat(np.arange(counts.size), counts.ravel())
        moment = rng.random(counts.size)[cell] if at_once else rng.random(len(cell))
        time = years[cell % len(years)] + moment
        parts.append(
            pl.DataFrame({"plot": cell // len(years), "time": time}).with_columns(hit=at_once)
        )
    return pl.concat(parts)


def _trees(pulse: Pulse, deaths: pl.DataFrame) -> dict[str, pl.DataFrame]:
    dead = deaths.with_columns(STATUSCD=2, kind=pl.lit("MORTALITY1"))
    new = deaths.with_columns(STATUSCD=1, kind=pl.lit("INGROWTH"))
    trees, died = pl.concat([dead, new]).with_row_index("CN", 1), pl.col("STATUSCD") == 2
    return {
        "TREE": trees.select(
            "CN",
            "PLT_CN",
            "STATUSCD",
            CONDID=1,
            SPCD=833,
            DIA=10,
            MORTYR=pl.when(died & (pulse.dates == "MORTYR")).then(pl.col("time").floor()),
        ),
        "TREE_GRM_COMPONENT": trees.select(
            TRE_CN="CN",
            SUBP_COMPONENT_AL_FOREST="kind",
            SUBP_SUBPTYP_GRM_AL_FOREST=1,
            SUBP_TPAGROW_UNADJ_AL_FOREST=TPA,
            SUBP_TPAMORT_UNADJ_AL_FOREST=died * TPA / pulse.cycle,
            SUBP_TPAREMV_UNADJ_AL_FOREST=0,
        ),
        "TREE_GRM_MIDPT": trees.select(TRE_CN="CN", DIA=10),
    }


def _evaluations(pulse: Pulse, visits: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """One for each year that ends a whole cycle."""
    ends = pl.DataFrame({"END_INVYR": range(FIRST_PANEL + pulse.cycle - 1, LAST_PANEL + 1)})
    ends = ends.with_columns(EVALID="END_INVYR", ESTN_UNIT=1, STRATUMCD=1)
    age = pl.col("END_INVYR") - pl.col("INVYR")
    held = ends.join(visits, how="cross").filter(age.is_between(0, pulse.cycle - 1))
    kinds = pl.DataFrame({"EVAL_TYP": ["EXPGROW", "EXPMORT", "EXPREMV"]})
    return {
        "POP_EVAL": ends.with_columns(CN="EVALID", EVAL_DESCR=pl.lit("SIMULATED")),
        "POP_EVAL_TYP": ends.select(EVAL_CN="EVALID").join(kinds, how="cross"),
        "POP_ESTN_UNIT": ends.with_columns(AREA_USED=ACRES, P1PNTCNT_EU=1),
        "POP_STRATUM": ends.with_columns(P1POINTCNT=1, ADJ_FACTOR_SUBP=1, ADJ_FACTOR_MICR=1),
        "POP_PLOT_STRATUM_ASSGN": held.select("EVALID", "ESTN_UNIT", "STRATUMCD", "PLT_CN"),
    }
