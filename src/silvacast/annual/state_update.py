"""Everything in one state's overview, from one reading of its tables.

Each part is an ordinary run, so its figures are those of the single command.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from silvacast.annual.analysis import Analysis, analyse_contents
from silvacast.annual.checks import BORROWING, MOSTLY_BORROWED
from silvacast.annual.options import EstimateOptions, OverviewOptions
from silvacast.annual.posterior.draws import Labels
from silvacast.annual.sources.series import Series, read_series
from silvacast.annual.sources.setup import read_setup
from silvacast.annual.survey.change import two_years
from silvacast.core.errors import InputError, listing
from silvacast.core.messages import template_of
from silvacast.core.record import Log
from silvacast.fia.codes.measures import ALL_CARBON, POOL_PARTS, POOLS, measure_named
from silvacast.fia.codes.names import county_names, state_names
from silvacast.fia.database.store import EXTRA_TABLES, TABLES, Store
from silvacast.fia.sums.design import evaluations_of_kind
from silvacast.fia.sums.flows import DATING_COLUMNS
from silvacast.fia.sums.tree_changes import COMPONENT, FIELDS, MATRIX, MIDPOINT
from silvacast.tables.groups import BLANK, TOTAL

YEARS_COMPARED = 5
FEW_PLOTS = 5  # in a county
STOCKS = ("volume", "trees", "biomass")
FLOWS = {"EXPGROW": ["net-growth"], "EXPMORT": ["mortality"], "EXPREMV": ["harvest", "diversion"]}
KINDS_OF_FOREST = {  # the `by` of each, and the column that it needs
    "forest type": ("FORTYPGRPCD", "FORTYPCD"),
    "stand size": ("STDSZCD", "STDSZCD"),
    "stand age": ("age", "STDAGE"),
    "owner": ("OWNGRPCD", "OWNGRPCD"),
}
AMOUNTS = ("DIA", "VOLCFNET", "CARBON_AG")
FORESEEN = dict.fromkeys((*TABLES, *EXTRA_TABLES), ()) | {
    "PLOT": ("COUNTYCD",),
    "COND": (
        *("RESERVCD", "SITECLCD", *DATING_COLUMNS),
        *(column for _, column in KINDS_OF_FOREST.values()),
        *(str(part.column) for part in POOL_PARTS.values() if part.of_land),
    ),
    "TREE": (
        *("CN", "PREV_TRE_CN", "PREVCOND", "SPCD", "MORTYR", "AGENTCD", "STANDING_DEAD_CD"),
        *(*AMOUNTS, "DRYBIO_AG", "CARBON_BG"),
    ),
    COMPONENT: tuple(
        f"{plot}_{name}_AL_{land}"
        for plot, land in (("SUBP", "FOREST"), ("SUBP", "TIMBER"), ("MICR", "FOREST"))
        for name in FIELDS
    ),
    MIDPOINT: AMOUNTS,
    "TREE_GRM_BEGIN": AMOUNTS,
}
Needs = Mapping[str, Sequence[str]]  # columns, by table
CHANGED_TREES: Needs = {"TREE": ["VOLCFNET"], COMPONENT: [], MIDPOINT: []}
TIMBERLAND: Needs = {"COND": ["RESERVCD", "SITECLCD"]}


@dataclass
class StateFigures:
    """One state's part of an overview.

    `official` has every evaluation's figures, each beside that of five years before. `yearly` has
    the modelled tables by name, and `missing` why each subject is left out.
    """

    name: str = ""
    codes: list[int] = field(default_factory=list)
    official: list[pl.DataFrame] = field(default_factory=list)
    yearly: dict[str, pl.DataFrame] = field(default_factory=dict)
    draws: list[pl.DataFrame] = field(default_factory=list)
    missing: dict[str, str] = field(default_factory=dict)
    log: Log = field(default_factory=Log)


class Lacking(Exception):
    """The files do not hold what a part needs."""


class StateUpdate:
    """Makes the runs of one state's overview, and gathers their `figures`.

    A state that `is_alone` needs only its latest evaluation. A sum may need an earlier one.
    """

    def __init__(self, store: Store, options: OverviewOptions, is_alone: bool) -> None:
        self.is_alone = is_alone
        self.store, self.options = store.remembering(FORESEEN), options
        self.figures = StateFigures()

    def work_out(self) -> StateFigures:
        self._run("standard", "area", {}, measure="area")
        for land in ("forest", "timberland"):
            self._standard_table(land)
        for kind, (by, column) in KINDS_OF_FOREST.items():
            with self._unless_lacking(subject := f"area by {kind}"):
                self._run("areas", subject, {"COND": [column]}, kind, measure="area", by=by)
        with self._unless_lacking("regeneration"):
            needs: Needs = {"SEEDLING": []}
            self._run("regeneration", "seedlings", needs, measure="seedlings", by="species")
        self._carbon()
        with self._unless_lacking("land gained and lost"):
            changes = "gain,loss,net-change"
            self._run("land", "land change", {MATRIX: []}, measure="area", component=changes)
        with self._unless_lacking("the yearly accounts"):
            self._accounts()
        with self._unless_lacking("county maps"):
            self._counties()
        return self.figures

    def _standard_table(self, land: str) -> None:
        """Adds one kind of land's figures. Forest land is read by species, whose total serves."""
        is_forest, words = land == "forest", "forest land" if land == "forest" else land
        land_needs: Needs = {} if is_forest else TIMBERLAND
        given: dict[str, Any] = {"by": "species"} if is_forest else {"land": land}
        if not is_forest:
            with self._unless_lacking("timberland"):
                self._run("standard", "timberland", land_needs, measure="area", **given)
        with self._unless_lacking(subject := f"trees on {words}"):
            needs = {"TREE": [], **land_needs}
            self._check(needs)
            measures = [name for name in STOCKS if self._has_column_of(name)]
            self._run("standard", subject, needs, measure=measures, **given)
            for name in (name for name in STOCKS if name not in measures):
                self.figures.missing[name] = f"TREE has no column {measure_named(name).column}."
        with self._unless_lacking(subject := f"growth, mortality and removals on {words}"):
            self._check({**CHANGED_TREES, **land_needs})
            for components in self._components_by_evaluation():
                self._run("standard", subject, {}, measure="volume", component=components, **given)

    def _has_column_of(self, measure: str) -> bool:
        return measure_named(measure).column in (None, *self.store.columns("TREE"))

    def _components_by_evaluation(self) -> list[list[str]]:
        """The components, in lists that share their evaluations, and so can share a run."""
        shared: dict[frozenset[str], list[str]] = {}
        for kind, components in FLOWS.items():
            shared.setdefault(evaluations_of_kind(self.store, kind), []).extend(components)
        return list(shared.values())

    def _carbon(self) -> None:
        """Adds the carbon pools. Unless all are there, it gives no total and no sink."""
        with self._unless_lacking("all carbon, and whether the forest is a sink"):
            needs = _needs_of(ALL_CARBON)
            fitted = self._run("carbon", "carbon", needs, modelled=True, measure=list(POOLS))
            assert fitted is not None
            if fitted.tables.sink.height:
                self._keep(fitted, "sink", fitted.tables.sink, "change", "uptake")
            return
        pools = [name for name in POOLS if not self._lacks(_needs_of(name))]
        if "carbon-aboveground" not in pools and not self._lacks(_needs_of("carbon")):
            pools.insert(0, "carbon")
        for pool in pools:
            with self._unless_lacking(pool.replace("-", " ")):
                self._run("carbon", "carbon", {}, measure=pool)

    def _accounts(self) -> None:
        fitted = self._run(None, "the accounts", CHANGED_TREES, modelled=True, measure="volume")
        assert fitted is not None
        tables = fitted.tables
        if tables.accounts.is_empty():
            raise Lacking("too few panels were remeasured.")
        smoothed = pl.concat([tables.estimates, tables.balance]).filter(estimator="smoothed")
        self._keep(fitted, "accounts", tables.accounts)
        self._keep(fitted, "balance", smoothed.drop("estimator"), "estimates", "balance")

    def _keep(self, fitted: Analysis, name: str, rows: pl.DataFrame, *drawn: str) -> None:
        """Keeps a modelled table under a `name`, and the draws of the tables that are `drawn`."""
        measure = rows["variable"][0].split()[0]
        yearly = pl.when(pl.col("variable").str.contains(" ")).then(pl.lit(" a year"))
        unit = pl.concat_str(pl.lit(fitted.units[measure]), yearly, ignore_nulls=True)
        self.figures.yearly[name] = rows.drop("group").with_columns(unit=unit)
        draws = fitted.tables._draws.filter(pl.col("_table").is_in(list(drawn)))
        self.figures.draws.append(draws.drop("group"))

    def _counties(self) -> None:
        needs = {"TREE": ["VOLCFNET"], "PLOT": ["COUNTYCD"]}
        fitted = self._run(
            None,
            "counties",
            needs,
            modelled=True,
            measure="volume",
            by="county",
            per_acre=True,
            small_areas=True,
        )
        assert fitted is not None
        self.figures.yearly["counties"] = _county_rows(fitted, self.figures.codes)

    def _run(
        self,
        table: str | None,
        subject: str,
        needs: Needs,
        kind: str = "",
        modelled: bool = False,
        **given: Any,
    ) -> Analysis | None:
        """Makes one run with the `given` options, and adds its official figures to any `table`.

        `kind` names the groups, unless they are species. A `modelled` run also gives its analysis.
        """
        self._check(needs)
        self.store.log.step(f"Estimating {subject}")
        log = Log()
        options = EstimateOptions(
            estimator="ti,smoothed" if modelled else "ti",
            co2e=self.options.co2e and table == "carbon",
            level=self.options.level,
            seed=self.options.seed,
            metric=self.options.metric,
            **given,
        )
        setup = read_setup(options, log)
        contents = read_series([self.store], setup, log, to_smooth=True)
        series = list(contents.series)
        if not self.figures.codes and (tally := series[0].tally):
            self.figures.codes = sorted(tally.states)
            self.figures.name = listing(state_names(self.figures.codes), 3) or self.store.name
        if table:
            kind = kind or "".join(options.groupings)
            about = {"table": table, "land": options.land or "forest", "by": kind}
            self.figures.official += [_official_rows(each, about, self.is_alone) for each in series]
        fitted = None
        if modelled:
            fitted = analyse_contents(replace(contents, series=series), setup, log)
        self._remember(log, subject if modelled or options.land else "")
        return fitted

    def _remember(self, log: Log, subject: str) -> None:
        """Keeps a run's new remarks, but for those that the report makes itself.

        Each section tells what it counts, and that of the counties how much they borrow.
        """
        kept = self.figures.log
        new = [t for t in log.warnings if t not in kept.warnings and not t.startswith(BORROWING)]
        log.warnings = [f"For {subject}: {template_of(text)}" if subject else text for text in new]
        log.notes = [text for text in log.notes if not text.startswith(("Counted:", "In single"))]
        if subject == "counties":
            log.notes = []
        log.reading = {} if kept.reading else log.reading
        log.reading = {key: text for key, text in log.reading.items() if key[2] != "counted"}
        kept.absorb(log, "")

    def _lacks(self, needs: Needs) -> str:
        """Why the files do not meet the `needs`, or '' if they do."""
        if tables := [name for name in needs if name not in self.store.files]:
            return f"the files have no table {listing(tables)}."
        for table, columns in needs.items():
            if absent := [name for name in columns if name not in self.store.columns(table)]:
                return f"{table} has no column {listing(absent, 3)}."
        return ""

    def _check(self, needs: Needs) -> None:
        if why := self._lacks(needs):
            raise Lacking(why)

    @contextmanager
    def _unless_lacking(self, subject: str) -> Iterator[None]:
        """Records the `subject` as missing if its runs fail.

        Tables that are there but unusable also get a warning, as they put the other figures in
        doubt.
        """
        try:
            yield
        except Lacking as why:
            self.figures.missing[subject] = f"{str(why)[0].upper()}{str(why)[1:]}"
        except InputError as error:
            self.figures.missing[subject] = error.message.template
            self.figures.log.warn(f"This report leaves out {subject}. {error.message.template}")


def _needs_of(pool: str) -> Needs:
    needs: dict[str, list[str]] = {}
    for part in map(measure_named, POOLS.get(pool, [pool])):
        columns = [str(part.column), *(["STANDING_DEAD_CD"] if part.snags else [])]
        of_table = needs.setdefault("COND" if part.of_land else "TREE", [])
        of_table += [name for name in columns if name not in of_table]
    return needs


def _official_rows(series: Series, about: Mapping[str, str], latest_only: bool) -> pl.DataFrame:
    """Each evaluation's figures, beside those of five years before or else of the first."""
    sample, tally = series.sample, series.tally
    assert sample is not None and tally is not None
    designs, frames = sample.designs["ti"], list[pl.DataFrame]()
    if not designs:
        raise Lacking("no evaluation is whole.")
    for year, design in sorted(designs.items(), reverse=True):
        earlier = max((y for y in designs if y <= year - YEARS_COMPARED), default=min(designs))
        both = two_years(sample, designs[earlier], design)
        plots = np.count_nonzero(sample.contributions(design), axis=1)
        columns = {name: a[:, None] for name, a in (vars(both) | {"plots": 1.0 * plots}).items()}
        rows = Labels("ti", sample.groups, sample.variables).frame(np.array([year]), columns)
        frames.insert(0, rows.with_columns(from_year=pl.lit(earlier, pl.Int64)))
        if latest_only and not np.isnan(both.after).any():
            break
    names = next((each.of_code for each in tally.names.values()), {})
    is_whole = pl.col("group").is_in(["", TOTAL])
    return (
        pl.concat(frames)
        .drop("estimator")
        .drop_nulls("after")
        .with_columns(
            **{name: pl.lit(text) for name, text in about.items()},
            group=pl.when(~is_whole).then(
                pl.col("group").replace({BLANK: "Not recorded", **names})
            ),
            unit=pl.col("variable").replace_strict(series.units),
        )
    )


def _county_rows(fitted: Analysis, states: list[int]) -> pl.DataFrame:
    """The latest stock; and the last five years' losses, in percent of it a year."""
    tables, year = fitted.tables, pl.col("year")
    smoothed = tables.estimates.filter(estimator="smoothed")
    rows = smoothed.filter(year == year.max()).join(
        tables.areas.select("group", "plots", "level_borrowed").unique("group"),
        on="group",
        maintain_order="left",
    )
    losses = {name: pl.lit(None, pl.Float64) for name in ("mortality", "removals")}
    if tables.accounts.height:
        recent = tables.accounts.filter(year > year.max() - YEARS_COMPARED).group_by("group")
        stock = (pl.col("opening") + pl.col("closing")).sum() / 2
        shares = recent.agg(pl.col(list(losses)).sum() * 100 / stock, since=year.min())
        rows = rows.join(shares, on="group", how="left", maintain_order="left").fill_nan(None)
    else:
        rows = rows.with_columns(**losses, since=pl.lit(None, pl.Int64))
    code = pl.col("group").cast(pl.Int64, strict=False)
    fips = (code % 1000 + 1000 * states[0] if len(states) == 1 else code).cast(pl.String)
    thin = MOSTLY_BORROWED | (pl.col("plots") < FEW_PLOTS)
    return rows.select(
        pl.col("group").replace(county_names(states).of_code).alias("county"),
        fips.str.zfill(5).alias("fips"),
        *("plots", thin.alias("thin"), "year", "estimate", "se", "lower", "upper"),
        pl.lit(fitted.units["volume"]).alias("unit"),
        pl.col("since").alias("losses_from_year"),
        pl.col(list(losses)).name.suffix("_percent"),
    ).sort("fips")
