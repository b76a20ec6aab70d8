"""Where the tests and the benchmarks find the real files. CONTRIBUTING.md lists them."""

import os
from pathlib import Path

import polars as pl

USUAL = Path(__file__).resolve().parents[2] / "shared" / "data"
DATA = Path(os.environ.get("SILVACAST_DATA") or USUAL).resolve()


def flattened_trees(state):
    """FIADB's trees as any inventory would keep them, with a row for each plot without any."""
    plots, trees = (
        pl.read_csv(next(state.glob(f"*_{name}.csv")), infer_schema_length=None)
        for name in ("PLOT", "TREE")
    )
    plots = plots.filter(pl.col("PLOT_STATUS_CD") < 3, DESIGNCD=1).select(
        PLT_CN="CN", plot=pl.concat_str("COUNTYCD", "PLOT", separator="-"), year="INVYR"
    )
    trees = trees.select(
        *("PLT_CN", "SPCD", "TPA_UNADJ"),
        tree=pl.concat_str("SUBP", "TREE", separator="-"),
        status=pl.when(STATUSCD=2, AGENTCD=80).then(3).otherwise("STATUSCD"),
        dbh_in="DIA",
        volume="VOLCFNET",
    )
    return plots.join(trees, on="PLT_CN", how="left").drop("PLT_CN")
