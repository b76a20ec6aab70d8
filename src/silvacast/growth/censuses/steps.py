"""What became of each tree from one census of its plot to the next.

The rules are stated under "Deaths and recruits" in docs/growth.md.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from silvacast.census.read import Census
from silvacast.census.sizes import CENTIMETRES, FASTEST_GROWTH, TAPE_SLACK
from silvacast.census.visits import census_numbers
from silvacast.core.errors import InputError, count, listing
from silvacast.core.record import Log
from silvacast.growth.options import CensusOptions
from silvacast.growth.sources.unread_columns import judge_columns
from silvacast.growth.sources.visits import MEASURED, NAMELESS, read_rows, without_repeats
from silvacast.tables.groups import CROSSED, class_width, classes
from silvacast.tables.reading.file_kinds import is_saved_fit
from silvacast.tables.reading.options import Source
from silvacast.tables.reading.sheet import Sheet

FATE, DBH, TIME, CENSUS = (pl.col(name) for name in ("fate", "dbh", "time", "census"))
LIVE, ENDED = FATE.eq_missing("live"), FATE.is_in(["dead", "cut"]).fill_null(False)
SIZE_CLASSES = {"mm": 100, "cm": 10, "in": 4}
SAME_CENSUS = 0.2  # two years in a row are one census, if fewer of their trees are in both
FEW_TREES = 10  # in a plot: with fewer, most may well die between two censuses
MANY_LATE = 0.2  # of the recruits
MISSED = "vanished with no recorded death, which the rates leave out"
VANISHED = "vanished. As the file records no death, that is taken for one"
LATE = "turned up too large to have grown in, which is not counted as recruitment"
LARGEST_STEP = 75, 25  # millimetres: of growth in a year, and of shrinking (as Condit et al. 2004)


@dataclass(frozen=True)
class Steps:
    """`rows` has one for each tree that counts at either end of an interval of its plot.

    Its `outcome` is survived, died, cut or missed; or for a tree that is new, recruited or late.
    Diameters are in millimetres, `before` and `after`; they are `taped` if both were measured at
    one point, and `plausible` if a tree can grow so. One that was recorded without a diameter is
    not `sized`, so is not known to be large enough for the rates. `plots` has each plot's
    intervals, and its `hectares` if known.
    """

    rows: pl.DataFrame
    plots: pl.DataFrame
    sheet: Sheet
    units: str

    @property
    def millimetres(self) -> float:
        """The millimetres in one of the user's units."""
        return 10 * CENTIMETRES[self.units]


def read_steps(
    source: Source, options: CensusOptions, by: Sequence[str], min_dbh: float | None, log: Log
) -> Steps:
    if isinstance(source, str | Path) and is_saved_fit(Path(source)):
        raise InputError(
            f"{source} is a saved fit, which lacks the trees that were seen only once. Give the "
            "file of measurements that it was made from.",
            "source",
        )
    census, rows = read_rows(source, options, log)
    sheet, millimetres = census.sheet, 10 * CENTIMETRES[census.unit]
    widths = {name: width for name in by if (width := _size_width(sheet, name, census.unit))}
    named = {f"by {n}": sheet.groups(name)[1] for n, name in enumerate(by) if name not in widths}
    rows = rows.with_columns(**named, census=_census_years(census))
    judge_columns(census, rows)
    rows = rows.with_columns(pl.col("plot").fill_null(""))
    sites = rows.group_by("plot").agg(pl.max("hectares"), pl.col(list(named)).first())
    rows = _one_row_a_census(sheet, rows.filter(~NAMELESS, FATE.is_not_null()))
    census.record(rows["tree"].n_unique(), sites.height if sites.height > 1 else 0, rows["census"])
    has_deaths = rows.select(ENDED.any()).item()
    grid = _on_grid(_without_returns(sheet, rows))
    grid = _filled_in(sheet, _whole_censuses(sheet, grid))
    grid = grid.with_columns(
        pl.col("species", *named)
        .replace("(blank)", None)
        .forward_fill()
        .backward_fill()
        .over("stem")
    )
    steps = _outcomes(sheet, grid, has_deaths, (min_dbh or 0) * millimetres)
    size = pl.when(outcome_is("recruited", "late")).then("after").otherwise("before") / millimetres
    labels = [
        classes(size, widths[name]) if name in widths else pl.col(f"by {n}").fill_null("(blank)")
        for n, name in enumerate(by)
    ]
    steps = steps.with_columns(group=pl.concat_str(labels or pl.lit(""), separator=CROSSED))
    return Steps(steps, _plot_intervals(grid, sites, steps), sheet, census.unit)


def outcome_is(*outcomes: str) -> pl.Expr:
    return pl.col("outcome").is_in(outcomes)


def _size_width(sheet: Sheet, by: str, unit: str) -> float | None:
    """The width of the diameter classes that `by` asks for, or None if it names a column."""
    if sheet.named(by) and not re.fullmatch("(?i)dbh", by):
        return None
    column, width = class_width(by) or (by, SIZE_CLASSES[unit])
    return width if column.lower() in ("size", "dbh") else None


def _census_years(census: Census) -> pl.Expr:
    """Each row's census year. With dates alone, a census is a run of them without a long gap."""
    sheet, rows = census.sheet.quiet(), census.rows
    if census.is_wide:
        return pl.lit(sheet.numbers("year"))
    if header := census.columns.get("year"):
        plain = sheet.numbers(header, strict=False)
        return pl.lit(plain if plain.count() else sheet.years(header)).fill_null(TIME).floor()
    run = census_numbers(TIME)
    seen = rows.select("plot", "tree", run.alias("run")).drop_nulls(["tree", "run"])
    return TIME.median().over(run).floor() if seen.n_unique() > 0.98 * seen.height else TIME.floor()


def _one_row_a_census(sheet: Sheet, rows: pl.DataFrame) -> pl.DataFrame:
    """One row for each tree and census.

    A tree stays on its last plot. A census that ran into the next year has its main year.
    """
    measured = without_repeats(sheet, rows.filter(MEASURED).sort("tree", "time", "dbh"))
    rows = pl.concat(
        [measured.drop("visit"), rows.filter(~MEASURED).with_columns(dbh=None)],
        how="vertical_relaxed",
    )
    rows = rows.sort("tree", "time").with_columns(pl.col("plot").last().over("tree"))
    again = (CENSUS.diff() <= 1).over("tree").fill_null(False)
    years = rows.with_columns(again=again).group_by("plot", "census").agg(pl.len(), pl.sum("again"))
    fewer = pl.min_horizontal("len", pl.col("len").shift())
    continues = (CENSUS.diff() == 1) & (pl.col("again") < SAME_CENSUS * fewer)
    years = years.sort("plot", "census").with_columns(
        run=(~continues.fill_null(False)).cum_sum().over("plot")
    )
    main = CENSUS.sort_by("len", maintain_order=True).last().over("plot", "run")
    rows = rows.join(years.select("plot", "census", main=main), on=["plot", "census"])
    rows = rows.with_columns(census=pl.col("main").cast(pl.Int64))
    best_last = rows.sort("tree", "census", DBH.is_not_null(), "time")
    return best_last.unique(["tree", "census"], keep="last", maintain_order=True)


def _without_returns(sheet: Sheet, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows, numbered by `stem`, so that no stem comes back to life.

    A tree that lives on was not dead. One that was gone or cut comes back as another stem.
    """
    lives_later = CENSUS.filter(LIVE).max().over("tree") > CENSUS
    mistaken = (pl.col("life").eq_missing("dead") & lives_later).fill_null(False)
    _tell(sheet, rows.filter(mistaken), "lived on after being called dead, which is ignored")
    rows = rows.filter(~mistaken, FATE != "lost")
    returns = (LIVE & ENDED.shift(fill_value=False) & LIVE.cum_sum().gt(1)).over("tree")
    _tell(
        sheet,
        rows.filter(returns),
        "had a live stem after the first was gone: a death, and a new stem",
    )
    return rows.with_columns(stem=(returns | pl.col("tree").is_first_distinct()).cum_sum())


def _on_grid(rows: pl.DataFrame) -> pl.DataFrame:
    """A row for each stem at each census of its plot. Without a date it has the census' own."""
    dated = pl.when(TIME % 1 > 0).then(TIME)
    usual = pl.coalesce(dated.median(), TIME.median())
    censuses = rows.group_by("plot", "census").agg(usual=usual, is_dated=dated.count() > 0)
    stems = rows.filter(LIVE).group_by("stem").agg(pl.col("tree", "plot", "row").last())
    grid = stems.join(censuses, on="plot").join(
        rows.drop("tree", "plot"), on=["stem", "census"], how="left"
    )
    time = pl.coalesce(pl.when("is_dated").then(dated).otherwise(TIME), "usual")
    return grid.with_columns(time=time, row=pl.coalesce("row_right", "row")).sort("stem", "census")


def _whole_censuses(sheet: Sheet, grid: pl.DataFrame) -> pl.DataFrame:
    """The grid without the censuses that passed over most trees.

    A tree that such a census found dead is dead at the next.
    """
    last_known, next_known = FATE.forward_fill().shift(), FATE.backward_fill().shift(-1)
    grid = grid.with_columns(
        spanned=(last_known.eq_missing("live") & next_known.eq_missing("live")).over("stem"),
        due=LIVE.shift(fill_value=False).over("stem"),
        is_last=CENSUS.max().over("plot") == CENSUS,
    )

    def mostly_unseen(trees: pl.Expr, fewest: int) -> pl.Expr:
        return (trees.sum() >= fewest) & (2 * (trees & FATE.is_null()).sum() > trees.sum())

    partial = mostly_unseen(pl.col("spanned"), 3) | mostly_unseen(
        pl.col("due") & pl.col("is_last"), FEW_TREES
    )
    grid = grid.with_columns(partial=partial.over("plot", "census"))
    if (left := grid.filter("partial").select("plot", "census").unique().sort("*")).height:
        named = (f"{f'plot {plot} in ' if plot else ''}{year}" for plot, year in left.rows())
        sheet.log.warn(
            f"{sheet.name}: most trees have no record at {count(left.height, 'census', 'censuses')}"
            f", which is passed over: {listing(named, 5)}. If they died, record them as dead."
        )
    ended = pl.when(ENDED & last_known.eq_missing("live")).then(FATE).forward_fill().over("stem")
    return grid.with_columns(fate=pl.coalesce(ended, FATE)).filter(~pl.col("partial"))


def _filled_in(sheet: Sheet, grid: pl.DataFrame) -> pl.DataFrame:
    """The grid, with a fate and diameter where a tree was skipped and later found again.

    If it was dead by then, it is taken to have died halfway.
    """
    known = pl.when(FATE.is_not_null()).then(CENSUS)
    then, next_known = FATE.forward_fill().over("stem"), FATE.backward_fill().over("stem")
    is_early = (known.forward_fill() + known.backward_fill() >= 2 * CENSUS).over("stem")
    skipped = FATE.is_null() & then.eq_missing("live") & next_known.is_not_null()
    _tell(sheet, grid.filter(skipped), "went unrecorded at a census, so a later one gives the fate")
    fate = pl.when(skipped).then(pl.when(is_early).then(then).otherwise(next_known)).otherwise(FATE)
    grid = grid.with_columns(fate=fate, measured=DBH.is_not_null(), skipped=skipped)
    size = DBH.interpolate_by("time").forward_fill().over("stem")
    return grid.with_columns(
        dbh=pl.when(LIVE).then(size), pom=pl.col("pom").forward_fill().over("stem")
    )


def _outcomes(sheet: Sheet, grid: pl.DataFrame, has_deaths: bool, smallest: float) -> pl.DataFrame:
    """The rows of `Steps`. Trees count from the `smallest` diameter, in millimetres."""

    def following(name: str) -> pl.Expr:
        return pl.col(name).shift(-1)

    before, after, years = pl.col("before"), pl.col("after"), pl.col("years")
    moved = (pl.col("pom") != following("pom")).fill_null(False)
    steps = grid.with_columns(
        from_year=CENSUS,
        to_year=following("census"),
        years=following("time") - TIME,
        before=DBH,
        after=following("dbh"),
        end=following("fate"),
        taped=pl.col("measured") & following("measured") & ~moved,
        moved=moved,
        sized=pl.col("measured") | pl.col("skipped") | (smallest == 0),
        height=pl.coalesce(following("height"), "height"),
    ).filter(pl.col("stem") == following("stem"), years > 0)
    if steps.is_empty():
        raise InputError(f"{sheet.name}: no plot has two censuses. Add a later one.")
    growth = steps.filter("taped").select((after - before) / years).to_series()
    reach = max(growth.quantile(FASTEST_GROWTH) or 0, 0) * years + TAPE_SLACK * after
    threshold = max(smallest, grid["dbh"].quantile(1 - FASTEST_GROWTH) or 0)
    counted, end = (before >= smallest - 1e-6).fill_null(False), pl.col("end")
    outcome = (
        pl.when(counted & end.eq_missing("live")).then(pl.lit("survived"))
        .when(counted & end.eq_missing("cut")).then(pl.lit("cut"))
        .when(counted & (end.is_not_null() | (not has_deaths))).then(pl.lit("died"))
        .when(counted).then(pl.lit("missed"))
        .when(after.is_null() | (after < smallest - 1e-6)).then(None)
        .when(before.is_not_null() | (after - reach <= threshold)).then(pl.lit("recruited"))
        .otherwise(pl.lit("late"))
    )  # fmt: skip
    change = after - before
    plausible = (change <= LARGEST_STEP[0] * years.clip(1)) & (
        change >= -LARGEST_STEP[1] - TAPE_SLACK * before
    )
    steps = steps.with_columns(outcome=outcome, plausible=plausible).drop_nulls("outcome")
    if steps.filter(~outcome_is("recruited", "late")).is_empty():
        raise InputError(
            f"{sheet.name}: no tree is as large as `min_dbh`. Check its unit.", "min_dbh"
        )
    _tell(sheet, steps.filter(outcome="missed"), MISSED, warn=True)
    if not has_deaths:
        _tell(sheet, steps.filter(outcome="died"), VANISHED, warn=True)
    late, recruits = (steps.filter(outcome=name) for name in ("late", "recruited"))
    if late.height > MANY_LATE * recruits.height + FEW_TREES:
        cure = (
            " Recruitment may then be far too low. If the file lacks some small trees, give the "
            "size from which it has them all, as `min_dbh`."
        )
        _tell(sheet, late, LATE, warn=True, cure=cure)
    else:
        _tell(sheet, late, LATE)
    return steps


def _plot_intervals(grid: pl.DataFrame, sites: pl.DataFrame, steps: pl.DataFrame) -> pl.DataFrame:
    """Each plot's intervals between censuses.

    A plot that never had a tree is taken to be measured whenever any other was.
    """
    censuses = grid.select("plot", from_year="census").unique().sort("*")
    intervals = censuses.with_columns(
        to_year=pl.col("from_year").shift(-1).over("plot")
    ).drop_nulls()
    bare = sites.join(censuses, on="plot", how="anti").drop_nulls("hectares").select("plot")
    bare_intervals = bare.join(steps.select("from_year", "to_year").unique(), how="cross")
    return pl.concat([intervals, bare_intervals]).join(sites, on="plot")


def _tell(sheet: Sheet, rows: pl.DataFrame, what: str, warn: bool = False, cure: str = "") -> None:
    if rows.height:
        trees = rows["tree"].unique().sort()
        say = sheet.log.warn if warn else sheet.log.note
        say(f"{sheet.name}: {count(len(trees), 'tree')} {what} (tree {listing(trees, 5)}).{cure}")
