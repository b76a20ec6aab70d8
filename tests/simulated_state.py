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
