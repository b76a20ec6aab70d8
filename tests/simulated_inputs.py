"""Small simulated inputs that tests share."""

from functools import cache

import numpy as np
import polars as pl

from silvacast.annual.simulation.forest import Scenario, grow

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


def reshuffled(seed=0, size=210, growth=0.02):
    """Plots on a five-year cycle from 2004 that is stretched to seven years, up to 2017.

    A plot's `volume` is its own level times (1 + growth)^(year - 2004), with a little noise.
    The levels average 100 in stratum 1, and 20 in stratum 2.
    """
    rng, plot = np.random.default_rng(seed), np.arange(size)
    stratum = 1 + plot % 2
    level = np.where(stratum == 1, 100, 20) * rng.gamma(4, 1 / 4, size)
    years = [2004 + plot * 5 // size, 2009 + plot * 7 // size, 2016 + plot * 7 // size]
    visits = pl.concat(
        pl.DataFrame({"plot": plot, "year": year, "stratum": stratum}).with_columns(
            volume=level * (1 + growth) ** (year - 2004) * rng.gamma(400, 1 / 400, size)
        )
        for year in years
    )
    return visits.filter(pl.col("year") <= 2017).sort("plot", "year")


def as_fiadb(visits, first_evaluation=2008, state=44):
    """A plot table as the FIADB of 1,000 acres, half in each stratum.

    A plot's volume is that of one tree an acre. Each evaluation holds every plot's latest visit.
    The columns `owner` and `sampled` are optional.
    """
    given = {"owner": pl.lit(40), "sampled": pl.lit(True)}
    visits = visits.with_columns(**{k: v for k, v in given.items() if k not in visits.columns})
    visits = visits.with_columns(CN=(state * 10**4 + pl.col("year")) * 10**5 + pl.col("plot"))
    visits = visits.with_columns(PREV_PLT_CN=pl.col("CN").shift().over("plot"))
    ends = pl.DataFrame({"END_INVYR": range(first_evaluation, visits["year"].max() + 1)})
    ends = ends.with_columns(EVALID=state * 10**4 + pl.col("END_INVYR"), ESTN_UNIT=1)
    held = ends.join(visits, how="cross").filter(pl.col("year") <= pl.col("END_INVYR"))
    return {
        "PLOT": visits.select(
            "CN",
            "PREV_PLT_CN",
            INVYR="year",
            STATECD=state,
            PLOT_STATUS_CD=pl.when("sampled").then(1).otherwise(3),
        ),
        "COND": visits.select(
            PLT_CN="CN",
            CONDID=1,
            COND_STATUS_CD=pl.when("sampled").then(1).otherwise(5),
            CONDPROP_UNADJ=1,
            OWNGRPCD="owner",
        ),
        "TREE": visits.filter("sampled").select(
            "CN", PLT_CN="CN", CONDID=1, STATUSCD=1, DIA=10, TPA_UNADJ=1, VOLCFNET="volume"
        ),
        "POP_EVAL": ends.with_columns(CN="EVALID"),
        "POP_EVAL_TYP": ends.select(EVAL_CN="EVALID").join(
            pl.DataFrame({"EVAL_TYP": ["EXPVOL", "EXPCURR"]}), how="cross"
        ),
        "POP_ESTN_UNIT": ends.with_columns(AREA_USED=1000, P1PNTCNT_EU=2),
        "POP_STRATUM": ends.join(pl.DataFrame({"STRATUMCD": [1, 2]}), how="cross").with_columns(
            P1POINTCNT=1, ADJ_FACTOR_SUBP=1, ADJ_FACTOR_MICR=1
        ),
        "POP_PLOT_STRATUM_ASSGN": held.unique(["EVALID", "plot"], keep="last").select(
            "EVALID", "ESTN_UNIT", PLT_CN="CN", STRATUMCD="stratum"
        ),
    }
