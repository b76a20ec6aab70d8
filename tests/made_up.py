"""Small simulated inputs that tests share."""

from functools import cache

import numpy as np
import polars as pl

from silvacast.annual.simulate import Scenario, grow

RISE = (0.03, 0.05, 0.1, 0.2, 0.35, 0.3)


@cache
def forest(infested=RISE, plots=500, cycle=4):
    return grow(Scenario(infested, plots=plots, cycle=cycle), seed=3)


def plots(seed=0, years=6, size=30, cycle=3, growth=0.05):
    """A plot table of one variable, `stock`, whose true mean is 10 · (1 + growth)^year."""
    rng = np.random.default_rng(seed)
    own = rng.gamma(2, 5, (cycle, size))
    rows = [
        (
            t % cycle * size + i,
            2010 + t,
            own[t % cycle, i] * (1 + growth) ** t * rng.gamma(50, 0.02),
        )
        for t in range(years)
        for i in range(size)
    ]
    return pl.DataFrame(rows, ["plot", "year", "stock"], orient="row")


def fiadb(state=44, years=(2011, 2012), per_stratum=3):
    """1,000 acres in two strata (600 and 400), with one evaluation, as a dict of tables.

    In each year a stratum's plots hold 0, 1, 2, ... live 10-inch white pines of 6 trees an
    acre; the plot with none is not forest. Stratum 2 has the adjustment factor 1.5.
    """
    evalid, rows, trees = state * 100, [], []
    for year in years:
        for stratum in (1, 2):
            for n in range(per_stratum):
                cn = f"{state}{year}{stratum}{n:011}"
                rows.append((cn, year, stratum, 1 if n else 2, 40 if stratum == 1 else 10))
                trees += [(f"{cn}{i}", cn) for i in range(n)]
    base = pl.DataFrame(rows, ["CN", "INVYR", "STRATUMCD", "status", "OWNGRPCD"], orient="row")
    keys = {"EVALID": evalid, "ESTN_UNIT": 1}
    return {
        "PLOT": base.select(
            "CN",
            "INVYR",
            STATECD=state,
            PLOT_STATUS_CD="status",
            COUNTYCD="STRATUMCD",
            PLOT=pl.int_range(pl.len()),
        ),
        "COND": base.select(
            "OWNGRPCD", PLT_CN="CN", CONDID=1, COND_STATUS_CD="status", CONDPROP_UNADJ=1.0
        ),
        "TREE": pl.DataFrame(trees, ["CN", "PLT_CN"], orient="row").with_columns(
            CONDID=1,
            STATUSCD=1,
            SPCD=129,
            DIA=10.0,
            TPA_UNADJ=6.0,
            VOLCFNET=12.0,
            DRYBIO_AG=500.0,
            CARBON_AG=250.0,
            STANDING_DEAD_CD=pl.lit(None, pl.Int32),
        ),
        "POP_EVAL": pl.DataFrame({"CN": "1", "EVALID": evalid, "END_INVYR": years[-1]}),
        "POP_EVAL_TYP": pl.DataFrame({"EVAL_CN": ["1", "1"], "EVAL_TYP": ["EXPVOL", "EXPCURR"]}),
        "POP_ESTN_UNIT": pl.DataFrame(keys | {"AREA_USED": 1000, "P1PNTCNT_EU": 10}),
        "POP_STRATUM": pl.DataFrame(
            keys
            | {
                "STRATUMCD": [1, 2],
                "P1POINTCNT": [6, 4],
                "ADJ_FACTOR_SUBP": [1.0, 1.5],
                "ADJ_FACTOR_MICR": 2.0,
                "ADJ_FACTOR_MACR": 3.0,
                "STRATUM_DESCR": ["open", "closed"],
            }
        ),
        "POP_PLOT_STRATUM_ASSGN": base.select("STRATUMCD", PLT_CN="CN", **keys),
    }


def save(tables, folder, prefix="ZZ"):
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.write_csv(folder / f"{prefix}_{name}.csv")
    return folder
