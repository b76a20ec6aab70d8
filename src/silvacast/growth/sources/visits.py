"""A file's rows to the visits that a fit can use, and the reason for each tree that it cannot.

The visits also say when trees went missing from their plot's censuses, and when new ones entered.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from silvacast.census import sizes
from silvacast.census.plots import with_plot_table
from silvacast.census.read import Census, read_census
from silvacast.census.species import region_of
from silvacast.census.status import ALIVE, LOST, fates
from silvacast.core.arrays import BoolArray, FloatArray, IntArray
from silvacast.core.errors import InputError, count, listing
from silvacast.core.limits import check_limit
from silvacast.core.options import several, split_commas
from silvacast.core.record import Log
from silvacast.core.units import MM_PER_FOOT
from silvacast.growth.options import CensusOptions, FitOptions
from silvacast.growth.sources.columns import ROLES
from silvacast.growth.sources.covariates import (
    Covariates,
    covariate_columns,
    covariate_headers,
    tree_covariates,
)
from silvacast.growth.sources.unread_columns import judge_columns
from silvacast.tables.groups import in_order
from silvacast.tables.reading.find_table import read_table
from silvacast.tables.reading.options import Source
from silvacast.tables.reading.sheet import Sheet
from silvacast.tables.where import all_of, meeting

TREE = ["group", "tree"]
SAME_VISIT = 0.05  # years
FEW_TREES = 10
MOST_MOVED = 0.2  # share of trees whose plot can change by a correction
MEASURED = ALIVE & pl.col("dbh").is_not_null()
NAMELESS = pl.col("tree").is_null() | pl.col("time").is_null()
WHOLE_DATE = r"\d+\D+\d+\D+\d+|\d{1,2}\W+[A-Za-z]+\W+\d+|^\d{5,8}(\.\d+)?$"
PAPER_EXCLUDES = {
    "fewer than two increments": pl.len().over(TREE) < 3,
    "moved point of measurement": pl.col("moved").any().over(TREE),
}
FEWEST_IN_A_PLOT = 10  # smaller plots are taken together
FIRST_CENSUS_YEARS = 2  # that a plot's first census may last
TURNOVER = ("missed", "entry_gap", "years_followed")


@dataclass(frozen=True)
class Visits:
    """One group's measurements, in millimetres and years, sorted by tree and then by time.

    Tree i's visits are those from starts[i] to starts[i + 1]. `turnover` explains `missed`,
    `entry_gap` and `years_followed`.
    """

    trees: tuple[str, ...]
    species: IntArray  # (tree,): its place in `species_names`
    died: FloatArray  # (tree,): when it was first recorded dead, or NaN
    starts: IntArray  # (tree + 1,)
    time: FloatArray  # (visit,)
    dbh: FloatArray  # (visit,)
    moved: BoolArray  # (visit,): whether it has a new point of measurement
    row: IntArray  # (visit,): in the sheet
    species_names: tuple[str, ...]
    covariates: Covariates
    height: FloatArray  # (visit,), or NaN
    missed: FloatArray  # (tree,)
    entry_gap: FloatArray  # (tree,)
    years_followed: FloatArray  # (tree,)
    recorded: FloatArray  # (visit,): the size as the sheet has it, perhaps a girth, in any unit
    when: tuple[str, ...]  # each visit's time in the sheet's words; empty if that gave a day
    measure: str  # diameter or circumference

    @property
    def tree_of(self) -> IntArray:
        """The number of each visit's tree."""
        return np.repeat(np.arange(len(self.trees)), np.diff(self.starts))

    @property
    def last_time(self) -> FloatArray:
        """The time of each tree's last visit."""
        return self.time[self.starts[1:] - 1]


class Plots(NamedTuple):
    """The number of plots, and their whole area if the file gives each one's."""

    number: int
    hectares: float | None


class VisitGroups(NamedTuple):
    groups: dict[str, Visits]
    excluded: pl.DataFrame  # group, tree and reason
    units: str
    plots: dict[str, Plots]


def read_visits(source: Source, options: FitOptions, log: Log) -> VisitGroups:
    census, rows = read_rows(source, options, log, options.by, split_commas(options.covariate))
    sheet, by = census.sheet, options.by
    judge_columns(census, rows)
    plots = _plots(
        sheet, rows.filter(pl.col("tree").is_not_null() | pl.col("hectares").is_not_null()), by
    )
    rows = rows.filter(pl.col("tree").is_not_null())
    everyone, published = rows.select(TREE).unique(), options.method == "published"
    rows = rows.filter(~NAMELESS)
    untaped, rows = _alive_but_untaped(rows), _measured_alive(sheet, rows)
    if published:
        rows = rows.with_columns(
            pl.col("time").floor() if (rows["time"] > 1000).all() else pl.col("time").round()
        )
    rows = without_repeats(sheet, rows.sort(*TREE, "time", "dbh"))
    pom = pl.col("pom").forward_fill()
    rows = rows.with_columns(moved=(pom != pom.shift()).over(TREE).fill_null(False))
    rows = _with_turnover(rows, untaped)
    rows, excluded = _usable_trees(rows, everyone, PAPER_EXCLUDES if published else {}, log)
    parts, groups, unfitted_groups = rows.partition_by("group", as_dict=True), {}, []
    followed = rows.filter(pl.len().over(TREE) > 1)["group"]
    measure = "circumference" if census.is_girth else "diameter"
    for group in in_order(everyone["group"]) or [""]:
        if len(followed) and group not in followed:
            unfitted_groups.append(group)
            continue
        place = f"{sheet.name}, {by} {group}" if by else sheet.name
        groups[group] = _visits(parts.get((group,), rows.clear()), measure, place, options, log)
    if unfitted_groups:
        log.warn(
            f"Left out {by} {listing(unfitted_groups)}, where no tree has enough visits for a fit."
        )
        unfitted = (
            rows.filter(pl.col("group").is_in(unfitted_groups))
            .select(TREE)
            .unique(maintain_order=True)
        )
        reason = pl.lit("too few visits in its group")
        excluded = pl.concat([excluded, unfitted.with_columns(reason=reason)])
    census.record(rows.n_unique(TREE), rows["plot"].drop_nulls().n_unique(), rows["time"])
    return VisitGroups(groups, excluded, census.unit, plots)


def read_rows(
    source: Source,
    options: CensusOptions,
    log: Log,
    by: str | None = None,
    covariates: Sequence[str] = (),
) -> tuple[Census, pl.DataFrame]:
    """The census, and its rows in millimetres.

    The rows gain each tree's whole name, `fate`, group and covariates, and its plot's hectares.
    """
    sheet = with_plot_table(read_table(source, ROLES, options, log), options.plot_table, options)
    log.check_columns()
    headers = covariate_headers(sheet, covariates)
    sheet.groups(by)
    given = several(options.census_years)
    census = read_census(
        sheet, options.units, "mm", repeated=True, census_years=given, also_live=LOST
    )
    if not census.is_wide:
        options.warn_if_given(log, f"as {sheet.name} has its own years", "census_years")
    census = replace(census, rows=census.rows.with_columns(**_as_recorded(census)))
    if conditions := several(options.where):
        census = census.only(meeting(census.sheet, all_of(conditions))[0])
    sheet = census.sheet
    region_of(sheet, census.rows["species"])
    rows = census.rows.with_columns(
        *covariate_columns(sheet, headers),
        group=sheet.groups(by)[1],
        hectares=_hectares(sheet),
        height=pl.col("height") * MM_PER_FOOT,
        fate=fates(census.rows, census.columns.get("status", "")).cast(pl.String),
    )
    log.leave_out(
        sheet.name, "with a diameter but no tree or year", rows.filter(NAMELESS & MEASURED)["row"]
    )
    return census, _with_whole_names(sheet, rows)


def _as_recorded(census: Census) -> dict[str, pl.Series]:
    """Each size as the sheet gives it, and its `when` in the sheet's words unless that is a day."""
    sheet, size = census.sheet.quiet(), census.rows.height // len(census.layout)
    recorded, labels = [], []
    for number, (time, columns) in enumerate(census.layout.items()):
        part = replace(sheet, cells=sheet.cells.slice(number * size, size))
        header = columns.get("dbh") or columns["circumference"]
        recorded.append(part.numbers(header, strict=False).rename(""))
        cells = {
            role: pl.lit(part.texts(columns[role]))
            for role in ("year", "month", "day", "date")
            if role in columns
        }
        words = pl.lit(header if time % 1 else f"{time:g}")
        if "year" in cells:
            month = [cells["month"]] if "month" in cells else []
            words = pl.concat_str(cells["year"], *month, separator="-", ignore_nulls=True)
        words = pl.coalesce(cells.get("date"), words)
        is_day = words.str.contains(WHOLE_DATE) | cells.get("day", pl.lit(None)).is_not_null()
        labels.append(part.cells.with_columns(when=pl.when(~is_day).then(words))["when"])
    return {"recorded": pl.concat(recorded), "when": pl.concat(labels)}


def _hectares(sheet: Sheet) -> pl.Series | None:
    """Each row's plot size. Only totals need it, so a fault in the column stops no fit."""
    try:
        if header := sheet.find("plot_size", ranked=True):
            return sizes.plot_sizes(sheet, header, "ha")
    except InputError as error:
        sheet.log.warn(f"The plots' sizes are not used. {error.message.template}")
    return None


def _plots(sheet: Sheet, rows: pl.DataFrame, by: str | None) -> dict[str, Plots]:
    """Each group's plots. A kind of tree, such as a species, has all, even where it is absent."""
    shared = rows.select((pl.col("group").n_unique().over("plot") > 1).any()).item()
    shared |= by is not None and sheet.groups(by)[0] == sheet.find("species", ranked=True)
    by_group = {}
    for (group,), group_rows in rows.group_by("group"):
        plots = (rows if shared else group_rows).group_by("plot").agg(pl.col("hectares").max())
        known = plots["hectares"].null_count() == 0
        by_group[str(group)] = Plots(
            plots.height, float(plots["hectares"].sum()) if known else None
        )
    return by_group


def _measured_alive(sheet: Sheet, rows: pl.DataFrame) -> pl.DataFrame:
    """The visits of live, measured trees, with the time each `died`. The others are logged."""
    blank, has_text = pl.col("dbh").is_null() & ALIVE, pl.col("text").is_not_null()
    last_alive = pl.col("time").filter(MEASURED).max().over(TREE)
    dead_too_soon = pl.col("life").eq_missing("dead") & (pl.col("time") < last_alive)
    for reason, which, warn in (
        ("at visits where the diameter is not a number", blank & has_text, True),
        ("at visits without a diameter", blank & ~has_text, False),
        ("at visits that call a tree dead before it is measured alive", dead_too_soon, True),
    ):
        sheet.log.leave_out(sheet.name, reason, rows.filter(which)["row"], warn)
    ended = pl.col("fate").is_in(["dead", "cut"]) & (pl.col("time") > last_alive)
    return rows.with_columns(died=pl.col("time").filter(ended).min().over(TREE)).filter(MEASURED)


def _alive_but_untaped(rows: pl.DataFrame) -> pl.DataFrame:
    """The visits after a tree's last diameter at which its status says that it lived."""
    last_taped = pl.col("time").filter(MEASURED).max().over(TREE)
    later = pl.col("life").eq_missing("live") & (pl.col("time") > last_taped + SAME_VISIT)
    return rows.filter(later).select(*TREE, "plot", "time").unique([*TREE, "time"])


def _with_turnover(rows: pl.DataFrame, untaped: pl.DataFrame) -> pl.DataFrame:
    """The rows, with the columns of `turnover`.

    All groups are taken together, as a rare species alone would not show its plot's censuses.
    """
    rows = rows.with_columns(key=pl.struct(TREE).rank("dense"))
    untaped = untaped.join(rows.select(*TREE, "key", "died").unique(), on=TREE)
    seen = pl.concat(
        visits.select("plot", "time", "died", tree="key") for visits in (rows, untaped)
    )
    by_tree = turnover(seen.sort("tree", "time")).rename({"tree": "key"})
    return rows.join(by_tree, on="key", maintain_order="left")


def _usable_trees(
    rows: pl.DataFrame, everyone: pl.DataFrame, rules: Mapping[str, pl.Expr], log: Log
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The visits of the trees that no rule excludes, and the reason for each other tree."""
    reasons = [
        everyone.join(rows, on=TREE, how="anti").with_columns(reason=pl.lit("never measured alive"))
    ]
    for reason, rule in rules.items():
        reasons.append(rows.filter(rule).select(TREE).unique().with_columns(reason=pl.lit(reason)))
        rows = rows.filter(~rule)
    excluded = pl.concat(reasons).sort("group", "reason", "tree")
    for reason, number in excluded.group_by("reason", maintain_order=True).len().rows():
        log.warn(f"Left out {count(number, 'tree')}: {reason} (see the table 'excluded').")
    return rows, excluded


def _with_whole_names(sheet: Sheet, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows, with trees named plot/tree if their numbers start again on each plot."""
    measured, plots = rows.filter(MEASURED), pl.col("plot").drop_nulls().n_unique()
    at_once = measured.select(plots.over(*TREE, "time").max() > 1).item()
    # Plots may be measured in different years. A few trees only have their plot corrected.
    followed = measured.filter(pl.len().over(*TREE, "plot") > 1)
    if at_once or followed.select((plots.over(TREE) > 1).mean() > MOST_MOVED).item():
        sheet.log.note(
            f"{sheet.name}: tree numbers repeat between plots, so a tree is named plot/tree."
        )
        return rows.with_columns(tree=pl.col("plot").fill_null("") + "/" + pl.col("tree"))
    return rows


def without_repeats(sheet: Sheet, rows: pl.DataFrame) -> pl.DataFrame:
    """One row for each visit, from rows sorted by tree and time. Many clashes are an error."""
    new = (pl.col("time").diff().over(TREE) > SAME_VISIT).fill_null(True)
    rows = rows.with_columns(visit=new.cum_sum())
    clash = rows.filter(pl.col("dbh").n_unique().over("visit") > 1)
    cure = (
        "Keep one row for each visit; if they are different stems, name the column that "
        "tells them apart, with `column tree=HEADER`, plot=HEADER or stem=HEADER."
    )
    if clash.height > max(0.02 * rows.height, 4):
        sheet.fail(
            f"rows {clash['row'][0]} and {clash['row'][1]}: tree {clash['tree'][0]} has duplicate "
            f"visits, as do {clash.height - 2:,} more rows. {cure}",
            "column",
        )
    sheet.log.leave_out(
        sheet.name, "of duplicate visits that disagree; keep one row for each", clash["row"]
    )
    rows = rows.join(clash, on="visit", how="anti", maintain_order="left")
    again = ~pl.col("visit").is_first_distinct()
    sheet.log.leave_out(
        sheet.name,
        "of duplicate visits with the same diameter; delete them",
        rows.filter(again)["row"],
    )
    return rows.filter(~again)


def _check_visits(visit_counts: pl.Series, place: str, options: FitOptions, log: Log) -> None:
    """Refuses or warns if too few trees have repeated visits. `visit_counts` is by tree."""
    twice, thrice = (int((visit_counts >= least).sum()) for least in (2, 3))
    if not twice:
        needed = "three" if options.method == "published" else "two"
        raise InputError(
            f"{place}: too few visits. Some trees need {needed} or more. Add a census."
        )
    if thrice < FEW_TREES and twice > thrice:
        tape = (
            f"The tape's error is taken as {options.measurement_error:g} mm."
            if options.measurement_error
            else "The tape's error rests on that of other studies: about 1 mm plus 0.4% of the "
            "diameter. If you know yours, give `measurement_error`."
        )
        log.warn(
            f"{place}: {'hardly any' if thrice else 'no'} tree has a third visit. Two censuses "
            "give the mean growth, but cannot tell a tree's growth from the tape's error, nor a "
            f"lasting difference between trees from a passing one. {tape} Single trees' figures, "
            "suspects and projections rest on such assumptions."
        )
    if twice < FEW_TREES:
        log.warn(
            f"{place}: only {count(twice, 'tree')} with two or more visits, so the priors weigh "
            "heavily."
        )


def _visits(rows: pl.DataFrame, measure: str, place: str, options: FitOptions, log: Log) -> Visits:
    order = in_order(rows["tree"])
    rows = rows.sort(
        pl.col("tree").replace_strict(order, range(len(order)), return_dtype=pl.Int64), "time"
    )
    by_tree = rows.group_by("tree", maintain_order=True).agg(
        pl.len(), pl.col("died", *TURNOVER).first(), pl.col("species").drop_nulls().last()
    )
    _check_visits(by_tree["len"], place, options, log)
    time = rows["time"].to_numpy()
    check_limit("years", np.ptp(time), place, "Check the years.")
    check_limit("visits in a fit", rows.height, place, "Split the trees with `by`.")
    return Visits(
        trees=tuple(order),
        species=by_tree["species"].fill_null("").rank("dense").to_numpy().astype(np.int64) - 1,
        died=by_tree["died"].to_numpy(),
        starts=np.r_[0, np.cumsum(by_tree["len"].to_numpy())].astype(np.int64),
        time=time,
        dbh=rows["dbh"].to_numpy(),
        moved=rows["moved"].to_numpy(),
        row=rows["row"].to_numpy().astype(np.int64),
        species_names=tuple(by_tree["species"].fill_null("").unique().sort()),
        covariates=tree_covariates(rows, place, log),
        height=rows["height"].to_numpy(),
        **{name: by_tree[name].to_numpy() for name in TURNOVER},
        recorded=rows["recorded"].fill_null(np.nan).to_numpy(),
        when=tuple(rows["when"].fill_null("")),
        measure=measure,
    )


# When trees went missing from their plot's censuses, and when new ones entered them.
#
# A census is a plot's visits of one year. It may be only a part of the plot, or a new part. So a
# tree is missing only if most of those measured with it were seen again, and it has entered only if
# most of them had been seen before.


def turnover(visits: pl.DataFrame) -> pl.DataFrame:
    """A row for each tree, from visits with tree, plot, time and died, in order of time.

    `missed` is when it was first not found, without a recorded death. `entry_gap` is the years
    since the census before its first; it is 0 if it came late, but amid mostly new trees. Each is
    NaN where that did not happen. `years_followed` are those of its plot.
    """
    time, tree = pl.col("time"), pl.col("tree")
    visits = visits.with_columns(
        plot=pl.col("plot").drop_nulls().last().over(tree),
        died=pl.col("died").fill_nan(None),
        before=time.diff().over(tree),
        after=-time.diff(-1).over(tree),
        span=(time.max() - time.min()).over(tree),
    ).with_columns(plot=pl.when(tree.n_unique().over("plot") >= FEWEST_IN_A_PLOT).then("plot"))
    census, next_news = ("plot", time.floor()), pl.coalesce("after", pl.col("died") - time)
    revisited = (next_news.is_not_null().mean() > 0.5).over(census)
    established = (pl.col("before").is_not_null().mean() > 0.5).over(census)
    late = time > time.min().over("plot") + FIRST_CENSUS_YEARS
    visits = visits.with_columns(
        missed=pl.when(revisited & next_news.is_null()).then(
            time + next_news.median().over(census)
        ),
        entry_gap=pl.when(established).then(pl.median("before").over(census)).when(late).then(0),
        years_followed=pl.max("span").over("plot"),
    )
    by_tree = visits.group_by(tree, maintain_order=True).agg(
        pl.last("missed"), pl.first("entry_gap", "years_followed")
    )
    return by_tree.with_columns(pl.col(TURNOVER).cast(pl.Float64).fill_null(np.nan))
