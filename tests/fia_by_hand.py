"""FIA's estimator written out plainly with pandas, as a second route to the official figures."""

from functools import cache

import numpy as np
import pandas as pd


@cache
def table(folder, name):
    (file,) = folder.glob(f"??_{name}.csv")
    return pd.read_csv(file, low_memory=False)


class Evaluation:
    """Its methods give a value an acre for each plot, or an estimate with its standard error."""

    def __init__(self, folder, evalid):
        self.folder, self.evalid = folder, evalid
        keys = ["EVALID", "ESTN_UNIT", "STRATUMCD"]
        plots = self.read("POP_PLOT_STRATUM_ASSGN").query(f"EVALID == {evalid}")[["PLT_CN", *keys]]
        units = self.read("POP_ESTN_UNIT")[[*keys[:2], "AREA_USED", "P1PNTCNT_EU"]]
        plots = plots.merge(self.read("POP_STRATUM"), on=keys).merge(units, on=keys[:2])
        self.plots = plots.set_index("PLT_CN").join(self.read("PLOT").set_index("CN")["REMPER"])

    def read(self, name):
        return table(self.folder, name)

    def by_plot(self, rows, values, factor="ADJ_FACTOR_SUBP"):
        sums = values.groupby(rows["PLT_CN"]).sum().reindex(self.plots.index, fill_value=0)
        return sums * (self.plots[factor] if factor else 1)

    def forest(self, amount="1", where="CONDID > 0"):
        rows = self.read("COND").query(f"COND_STATUS_CD == 1 and {where}")
        return self.by_plot(rows, rows.eval(f"CONDPROP_UNADJ * {amount}"))

    def trees(self, amount="1", where="STATUSCD == 1"):
        forest = self.read("COND").query("COND_STATUS_CD == 1")[["PLT_CN", "CONDID"]]
        rows = self.read("TREE").merge(forest).query(where)
        values = rows.eval(f"TPA_UNADJ * ({amount})")
        small = self.by_plot(rows, values * (rows["DIA"] < 5), "ADJ_FACTOR_MICR")
        return small + self.by_plot(rows, values * (rows["DIA"] >= 5))

    def land(self, before, now):
        """The share of each plot that went from a status `before` to one `now`."""
        status = self.read("COND").set_index(["PLT_CN", "CONDID"])["COND_STATUS_CD"]
        rows = self.read("SUBP_COND_CHNG_MTRX").query("SUBPTYP == 1")
        rows = rows.join(status.rename("now"), on=["PLT_CN", "CONDID"])
        rows = rows.join(status.rename("before"), on=["PREV_PLT_CN", "PREVCOND"])
        rows = rows[rows["before"].isin(before) & rows["now"].isin(now)]
        return self.by_plot(rows, rows["SUBPTYP_PROP_CHNG"] / 4)

    def yearly(self, values):
        return (values / self.plots["REMPER"]).fillna(0)

    def flow(self, name, kinds=".*"):
        """Of net volume: growth, mortality or removals, of the trees of some `kinds`."""
        rows = self.read("TREE_GRM_COMPONENT").set_index("TRE_CN")
        trees = self.read("TREE").set_index("CN")["VOLCFNET"]
        middle, start = (
            self.read(f"TREE_GRM_{time}").set_index("TRE_CN")["VOLCFNET"].reindex(rows.index)
            for time in ("MIDPT", "BEGIN")
        )
        start = start.fillna(rows["PREV_TRE_CN"].map(trees)).fillna(0)
        kind, middle = rows["SUBP_COMPONENT_AL_FOREST"].fillna(""), middle.fillna(0)
        closing = trees.reindex(rows.index).fillna(0) * kind.str.match("SURV|INGR|REVE")
        closing += middle * kind.str.match("CUT|DIVE")
        opening = start * kind.str.match("SURVIVOR|CUT1|DIVERSION1|MORTALITY1")
        values = {
            "growth": rows["SUBP_TPAGROW_UNADJ_AL_FOREST"] * (closing - opening),
            "mortality": rows["SUBP_TPAMORT_UNADJ_AL_FOREST"] * middle,
            "removals": rows["SUBP_TPAREMV_UNADJ_AL_FOREST"] * middle,
        }[name]
        tallied = kind.str.match(kinds) & (rows["SUBP_SUBPTYP_GRM_AL_FOREST"] == 1)
        sums = self.by_plot(rows, values * tallied)
        return self.yearly(sums) if name == "growth" else sums

    def down_wood(self):
        rows = self.read("COND_DWM_CALC").query(f"EVALID == {self.evalid}")
        rows = rows.merge(self.read("COND").query("COND_STATUS_CD == 1")[["PLT_CN", "CONDID"]])
        return self.by_plot(rows, rows.filter(like="_VOLCF_ADJ").sum(axis=1), factor=None)

    def total(self, values):
        estimate = variance = 0
        for _, unit in self.plots.assign(y=values).groupby("ESTN_UNIT"):
            strata, area, n = unit.groupby("STRATUMCD"), unit["AREA_USED"].iloc[0], len(unit)
            share = strata["P1POINTCNT"].first() / unit["P1PNTCNT_EU"].iloc[0]
            estimate += area * (share * strata["y"].mean()).sum()
            variance += area**2 * ((share / n + (1 - share) / n**2) * strata["y"].var()).sum()
        return estimate, np.sqrt(variance)

    def ratio(self, top, bottom):
        whole = self.total(bottom)[0]
        ratio = self.total(top)[0] / whole
        return ratio, self.total(top - ratio * bottom)[1] / whole
