"""Writes one sample of a simulated forest as FIADB tables."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import polars as pl

from silvacast.annual.simulation.forest import ACRES, DEAD, NEW, OLD, TREES_AN_ACRE, Forest

LODGEPOLE, PINE_BEETLE = 108, 11006


def write_fiadb(forest: Forest, seed: int, folder: Path) -> None:
    """The same plots as `forest.plot_table(seed)`, in one stratum, with an evaluation a year."""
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
