"""A state whose stock, growth, deaths and harvest are known in every year and county.

It moves in half years. Plots are visited at midyear, and their trees are written as FIADB.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

YEARS, ACRES, TPA, TREES = np.arange(2004, 2022), 2_000_000, 6.0, 32
ALIVE, DEAD, CUT = 1, 2, 3
WIND, INSECTS = 52, 12
POUNDS, ROOTS, DECAY = 30, 0.2, 0.06  # of carbon in a cubic foot; below over above ground; a year


@dataclass(frozen=True)
class State:
    """`struck` and `logged` give the share of plots that a disturbance or a cut hits, by year.

    Crews record `dates`: none; each tree's year of 'death', which is wrong one time in five; the
    year of 'wind'; or that in which 'insects' attacked, a year before the deaths as a rule.
    `weather` is the standard deviation of the logarithm of each year's growth.
    """

    struck: dict = field(default_factory=dict)
    logged: dict = field(default_factory=dict)
    dates: str = ""
    plots: int = 1500
    cycle: int = 5
    weather: float = 0.06
    counties: int = 10
    size: int = 12_000
    seed: int = 0

    @cached_property
    def forest(self):
        """Each plot's county; and for each tree its volume by half year, and how it ended."""
        rng, shape = np.random.default_rng(self.seed), (self.size, TREES)
        county = rng.integers(0, self.counties, self.size)
        wooded = rng.random((self.size, 1)) < rng.uniform(0.5, 0.9, self.counties)[county, None]
        stocked = rng.random(shape) < rng.beta(3, 2, (self.size, 1))
        first = wooded * stocked * rng.gamma(2, 1, shape) * rng.gamma(5, 1.6, (self.size, 1))
        pace = (
            rng.gamma(8, 0.0017, (self.size, 1))
            * rng.lognormal(0, 0.1, self.counties)[county, None]
        )
        volume, ended = [first.astype(np.float32)], np.full(shape, 2 * len(YEARS) + 1)
        fate, sudden = np.full(shape, ALIVE), np.zeros(shape, bool)
        cutting = rng.lognormal(-0.08, 0.4, self.counties)[county, None]
        for year in YEARS:
            season, local = rng.lognormal(0, self.weather), rng.gamma(2, 0.5, self.counties)
            chances = (
                self.struck.get(year, 0.002) * local[county, None] / local.mean(),
                self.logged.get(year, 0.015) * cutting,
            )
            for _ in range(2):
                now = volume[-1] + season * pace * np.sqrt(8 * volume[-1])
                new = wooded & (now == 0) & (fate == ALIVE) & (rng.random(shape) < 0.01)
                struck, logged = (
                    (rng.random((self.size, 1)) < chance / 2)
                    & (rng.random(shape) < rng.uniform(0.3, 0.8, (self.size, 1)))
                    for chance in chances
                )
                lost = (now > 0) & (fate == ALIVE) & (struck | logged | (rng.random(shape) < 0.004))
                ended[lost], sudden[lost] = len(volume), struck[lost]
                fate[lost] = np.where(logged, CUT, DEAD)[lost]
                volume.append((now + 1.5 * new).astype(np.float32))
        return county, np.array(volume), ended, fate, sudden

    def truth(self, by_county=False):
        """Rows of variable, year and truth, named as the estimates of volume are."""
        county, volume, ended, fate, _ = self.forest
        county = county * by_county

        def total(values):
            return np.bincount(county, values.sum(axis=1)) * TPA * ACRES / self.size

        stock, rows = [total(own * (ended > half)) for half, own in enumerate(volume)], []
        last = np.take_along_axis(volume, np.minimum(ended, len(volume) - 1)[None], 0)[0]
        for n, year in enumerate(YEARS):
            died, cut = (total(last * ((ended - 1) // 2 == n) * (fate == k)) for k in (DEAD, CUT))
            change = stock[2 * n + 2] - stock[2 * n]
            values = {"volume": stock[2 * n + 1], "volume net-change": change}
            values |= {"volume gross-growth": change + died + cut}
            values |= {"volume mortality": died, "volume removals": cut}
            codes = [str(1 + 2 * each) for each in range(len(died))]
            rows += [
                pl.DataFrame({"county": codes, "variable": name, "year": int(year), "truth": own})
                for name, own in values.items()
            ]
        rows = pl.concat(rows).cast({"year": pl.Int64})
        return rows if by_county else rows.drop("county")

    @cached_property
    def dead_wood(self):
        """(half year, plot), in tons of carbon an acre. Killed trees join it, roots and all."""
        _, volume, ended, fate, _ = self.forest
        pool = [np.random.default_rng(self.seed).gamma(2, 2, self.size)]
        for half in range(1, len(volume)):
            killed = (volume[half] * (ended == half) * (fate == DEAD)).sum(axis=1)
            pool.append(pool[-1] * (1 - DECAY / 2) + killed * TPA * POUNDS * (1 + ROOTS) / 2000)
        return np.array(pool)

    def soil(self, plots):
        return 40.0 + plots % 41

    def carbon_truth(self):
        """Rows of year, stock and change, of all five pools."""
        _, volume, ended, _, _ = self.forest
        live = np.array([(own * (ended > half)).sum() for half, own in enumerate(volume)])
        tons = live * TPA * POUNDS * (1 + ROOTS) / 2000 + self.dead_wood.sum(axis=1)
        tons = (tons / self.size + self.soil(np.arange(self.size)).mean() + 3) * ACRES
        return pl.DataFrame({"year": YEARS, "stock": tons[1::2], "change": np.diff(tons[::2])})

    def with_carbon(self, seed=0):
        """The same sample, with the columns of every pool. All dead wood has fallen."""
        tables, key = self.tables(seed), pl.col("PLT_CN")
        visits = tables["COND"].select(year=key // 10**5, plot=key % 10**5)
        plots = np.random.default_rng([self.seed, seed]).integers(0, self.size, self.plots)
        own, half = plots[visits["plot"]], 2 * (visits["year"].to_numpy() - YEARS[0]) + 1
        tables["COND"] = tables["COND"].with_columns(
            CARBON_DOWN_DEAD=self.dead_wood[half, own],
            CARBON_SOIL_ORG=self.soil(own),
            CARBON_LITTER=2.0,
            CARBON_UNDERSTORY_AG=0.9,
            CARBON_UNDERSTORY_BG=0.1,
        )
        for name in ("TREE", "TREE_GRM_MIDPT", "TREE_GRM_BEGIN"):
            above = POUNDS * pl.col("VOLCFNET")
            tables[name] = tables[name].with_columns(CARBON_AG=above, CARBON_BG=ROOTS * above)
        tables["TREE"] = tables["TREE"].with_columns(STANDING_DEAD_CD=0)
        for name in ("COMPONENT", "SUBPTYP_GRM", "TPAGROW_UNADJ", "TPAMORT_UNADJ", "TPAREMV_UNADJ"):
            alike = pl.col(f"SUBP_{name}_AL_FOREST").alias(f"MICR_{name}_AL_FOREST")
            tables["TREE_GRM_COMPONENT"] = tables["TREE_GRM_COMPONENT"].with_columns(alike)
        return tables

    def with_land_change(self, seed=0, gain=0.006, loss=0.005):
        """Tables without trees, where each plot may become forest or cease to be in any half year.

        Also the truth. A plot that changes twice between visits is rare enough to leave aside.
        """
        tables, rng = self.tables(seed), np.random.default_rng([self.seed, seed, 1])
        forest, share = [rng.random(self.plots) < 0.6], [0.6]
        for _ in range(2 * len(YEARS)):
            turns = rng.random(self.plots) < np.where(forest[-1], loss, gain) / 2
            forest.append(forest[-1] ^ turns)
            share.append(share[-1] + (gain * (1 - share[-1]) - loss * share[-1]) / 2)
        key = tables["COND"]["PLT_CN"].to_numpy()
        status = 2 - np.array(forest)[2 * (key // 10**5 - YEARS[0]) + 1, key % 10**5]
        kinds = tables["POP_EVAL_TYP"]
        tables = {name: rows for name, rows in tables.items() if "TREE" not in name}
        tables["COND"] = tables["COND"].with_columns(COND_STATUS_CD=status)
        tables["PLOT"] = tables["PLOT"].with_columns(PLOT_STATUS_CD=status)
        tables["POP_EVAL_TYP"] = kinds.with_columns(
            pl.col("EVAL_TYP").replace("EXPGROW", "EXPCHNG")
        )
        tables["SUBP_COND_CHNG_MTRX"] = (
            tables["PLOT"]
            .drop_nulls("PREV_PLT_CN")
            .select(
                "PREV_PLT_CN", PLT_CN="CN", CONDID=1, PREVCOND=1, SUBPTYP=1, SUBPTYP_PROP_CHNG=1
            )
            .join(pl.DataFrame({"SUBP": [1, 2, 3, 4]}), how="cross")
        )
        acres = ACRES * np.array(share[1::2])
        truth = {"area": acres, "area gain": gain * (ACRES - acres), "area loss": loss * acres}
        truth["area net-change"] = truth["area gain"] - truth["area loss"]
        rows = pl.DataFrame({"year": YEARS, **truth})
        return tables, rows.unpivot(index="year", value_name="truth")

    def tables(self, seed=0):
        """One sample of it, as FIADB."""
        rng = np.random.default_rng([self.seed, seed])
        chosen = rng.integers(0, self.size, self.plots)
        visits, trees = zip(*(self._panel(chosen, n, rng) for n in range(len(YEARS))), strict=True)
        visits, trees = pl.concat(visits), pl.concat(trees)
        again = trees.filter("again").with_columns(TRE_CN="CN")
        yearly = {
            f"SUBP_TPA{name}_UNADJ_AL_FOREST": (pl.col("STATUSCD") == k) * TPA / self.cycle
            for name, k in (("MORT", DEAD), ("REMV", CUT))
        }
        ends = pl.DataFrame({"END_INVYR": YEARS[self.cycle - 1 :]})
        ends = ends.join(pl.DataFrame({"kind": [1, 3]}), how="cross").filter(
            (pl.col("kind") == 1) | (pl.col("END_INVYR") >= YEARS[2 * self.cycle - 1])
        )
        ends = ends.with_columns(
            EVALID=500_000 + pl.col("END_INVYR") % 100 * 100 + pl.col("kind"),
            ESTN_UNIT=1,
            STRATUMCD=1,
        )
        held = ends.join(visits, how="cross").filter(
            (pl.col("END_INVYR") - pl.col("INVYR")).is_between(0, self.cycle - 1)
        )
        kinds = {"kind": [1, 1, 3, 3, 3]}
        kinds["EVAL_TYP"] = ["EXPCURR", "EXPVOL", "EXPGROW", "EXPMORT", "EXPREMV"]
        return {
            "PLOT": visits.select(
                "CN",
                "PREV_PLT_CN",
                "INVYR",
                "COUNTYCD",
                STATECD=50,
                PLOT_STATUS_CD=1,
                REMPER=self.cycle,
            ),
            "COND": visits.select(
                "^(DSTRB|TRT).*$", PLT_CN="CN", CONDID=1, COND_STATUS_CD=1, CONDPROP_UNADJ=1
            ),
            "TREE": trees.select(
                "CN",
                "PLT_CN",
                "STATUSCD",
                "SPCD",
                "VOLCFNET",
                "MORTYR",
                CONDID=1,
                DIA=9,
                TPA_UNADJ=TPA,
            ),
            "TREE_GRM_COMPONENT": again.select(
                "TRE_CN",
                SUBP_COMPONENT_AL_FOREST="component",
                SUBP_SUBPTYP_GRM_AL_FOREST=1,
                SUBP_TPAGROW_UNADJ_AL_FOREST=TPA,
                **yearly,
            ),
            "TREE_GRM_MIDPT": again.select("TRE_CN", DIA=9, VOLCFNET="middle"),
            "TREE_GRM_BEGIN": again.select("TRE_CN", DIA=9, VOLCFNET="start"),
            "POP_EVAL": ends.with_columns(CN="EVALID", EVAL_DESCR=pl.lit("SIMULATED")),
            "POP_EVAL_TYP": ends.join(pl.DataFrame(kinds), on="kind").with_columns(
                EVAL_CN="EVALID"
            ),
            "POP_ESTN_UNIT": ends.with_columns(AREA_USED=ACRES, P1PNTCNT_EU=1),
            "POP_STRATUM": ends.with_columns(P1POINTCNT=1, ADJ_FACTOR_SUBP=1, ADJ_FACTOR_MICR=1),
            "POP_PLOT_STRATUM_ASSGN": held.select("EVALID", "ESTN_UNIT", "STRATUMCD", PLT_CN="CN"),
        }

    def _panel(self, chosen, n, rng):
        county, volume, ended, fate, sudden = self.forest
        plot = np.arange(n % self.cycle, self.plots, self.cycle)
        own, now, again = chosen[plot], 2 * n + 1, n >= self.cycle
        then, key = now - 2 * self.cycle * again, YEARS[n] * 10**5 + plot
        ended, gone = ended[own], (ended[own] > then) & (ended[own] <= now)
        status, year = np.where(gone, fate[own], ALIVE), YEARS[0] + (ended - 1) // 2
        earliest = YEARS[n] - self.cycle

        def recorded(which, early=0):
            latest = np.where(gone & which, year, 0).max(axis=1)
            dated = pl.Series(np.maximum(latest - early, earliest), dtype=pl.Int64)
            return pl.select(pl.when(pl.lit(pl.Series(latest > 0))).then(dated)).to_series()

        early = rng.choice(3, len(plot), p=[0.3, 0.45, 0.25]) * (self.dates == "insects")
        visits = pl.DataFrame(
            {
                "CN": key,
                "INVYR": YEARS[n],
                "COUNTYCD": 1 + 2 * county[own],
                "DSTRBYR1": recorded(sudden[own] & (self.dates in ("wind", "insects")), early),
                "TRTYR1": recorded((status == CUT) & bool(self.dates)),
            }
        ).with_columns(
            PREV_PLT_CN=pl.when(again).then(pl.col("CN") - self.cycle * 10**5),
            DSTRBCD1=pl.col("DSTRBYR1").is_not_null() * (WIND if self.dates == "wind" else INSECTS),
            TRTCD1=pl.col("TRTYR1").is_not_null() * 10,
        )
        listed = (volume[now, own] > 0) & (ended > then)
        row, slot = np.nonzero(listed)
        start, middle, end = (volume[half, own][listed] for half in (then, (then + now) // 2, now))
        names = np.array(
            [["", "SURVIVOR", "MORTALITY1", "CUT1"], ["", "INGROWTH", "MORTALITY2", "CUT2"]]
        )
        guess = year[listed] + rng.choice([-1, 0, 1], len(row), p=[0.1, 0.8, 0.1])
        trees = pl.DataFrame(
            {
                "CN": key[row] * 100 + slot,
                "PLT_CN": key[row],
                "STATUSCD": status[listed],
                "SPCD": np.array([833, 316, 129])[slot % 3],
                "VOLCFNET": end,
                "start": start,
                "middle": middle,
                "component": names[1 * (start == 0), status[listed]],
                "MORTYR": guess.clip(earliest, YEARS[n]),
                "again": again,
            }
        )
        dated = (pl.col("STATUSCD") == DEAD) & (self.dates == "death")
        return visits, trees.with_columns(MORTYR=pl.when(dated).then("MORTYR"))


STORM = State({2015: 0.08}, {2016: 0.04}, dates="wind")
DEFOLIATION = State({2017: 0.02, 2018: 0.1, 2019: 0.06}, dates="insects")
BEETLE = State(
    dict(zip(range(2011, 2018), (0.01, 0.04, 0.1, 0.14, 0.1, 0.04, 0.01), strict=True)),
    dates="death",
    cycle=7,
)
RISING_HARVEST = State(logged={year: 0.01 + 0.002 * n for n, year in enumerate(YEARS)})
