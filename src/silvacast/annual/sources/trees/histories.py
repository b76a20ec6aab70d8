"""What became of each tree between its plot's visits, and each visit's stock and flows.

The rules are stated under "Field records" in docs/inventory.md. A case that they leave open is
neither a death nor a recruit: it moves the stock, and so shows in the accounts' 'other'.
"""

from __future__ import annotations

import polars as pl

from silvacast.census.sizes import FASTEST_GROWTH, TAPE_SLACK
from silvacast.core.errors import count, listing
from silvacast.fia.codes.measures import STREAMS
from silvacast.fia.sums.flows import HEAVY_LOSS, Dating
from silvacast.tables.reading.sheet import Sheet

DBH, STATE, VISIT = pl.col("dbh"), pl.col("state"), pl.col("visit")
LIVE = STATE.eq_missing("live")
ENDED = STATE.is_in(["dead", "cut"]).fill_null(False)
MEASURED = LIVE & DBH.is_not_null()
SAME_TREE = pl.col("tree").eq_missing(pl.col("tree").shift())  # as the row before
SIZE_CLASSES = 10
STATES = pl.Enum(["live", "dead", "cut", "lost", "gap"])
NEARLY_ALL = 0.75
MOST_CLASHES, MOST_FAULTS = 0.02, 0.01  # of the rows: before a refusal, and before a warning


def tree_histories(
    sheet: Sheet, records: pl.DataFrame, visits: pl.DataFrame, min_dbh: float
) -> pl.DataFrame:
    """A row for each tree at each visit, from its first diameter to the visit after its last.

    `records` have row, plot, name, visit, dbh, state (live, dead, cut or lost), death_year,
    plot_size, baf and species. `visits` are numbered in the order of plots and years. The `state`
    is 'gap' where a living tree is left out of the stock. A row is `recorded` unless it was
    filled in, and is `explained` if it follows from the row before by growth, death or cutting.
    """
    records = _one_row_a_visit(sheet, records)
    first = pl.when(DBH.is_not_null() & (LIVE | ENDED)).then(VISIT).min().over("tree")
    first_visit = records.select(first).to_series()
    never = records.select("row", "state").filter(first_visit.is_null(), LIVE)
    sheet.log.leave_out(sheet.name, "of live trees that never have a diameter", never["row"])
    records = records.filter(first_visit <= records["visit"]).drop("plot")
    records = records.with_columns(visits[records["visit"]])
    records = records.with_columns(named=pl.col("name").is_not_null()).drop("name")
    has_deaths = records.select(ENDED.any()).item()
    records = _retagged(sheet, _with_latecomers(records, min_dbh), has_deaths)
    rows = _with_fates(sheet, _filled_in(records, visits), has_deaths)
    is_recruit = pl.col("interval").is_not_null() & ~pl.col("late") & pl.col("named")
    follows = pl.when(SAME_TREE).then(LIVE.shift()).otherwise(is_recruit)
    return _grown_until_death(rows.with_columns(explained=follows & (LIVE | ENDED)))


def _one_row_a_visit(sheet: Sheet, records: pl.DataFrame) -> pl.DataFrame:
    """Numbers the trees. Rows of one name and visit that differ are stems, in the order of size."""
    names = records["name"].drop_nulls().unique().sort()
    name = pl.col("name").replace_strict(
        names, range(len(names)), default=None, return_dtype=pl.Int64
    )
    name = name.fill_null(len(names) + pl.int_range(pl.len()))
    records = records.with_columns(
        tree=(pl.col("plot").cast(pl.Int64) * (name.max() + 1) + name).rank("dense")
    )
    if records.select(_tree_and_visit().n_unique()).item() < records.height:
        again = ~pl.struct("tree", "visit", "dbh", "state").is_first_distinct()
        reason = "that repeat a tree's visit and diameter; give each stem its own name"
        sheet.log.leave_out(sheet.name, reason, records.filter(again)["row"])
        records = records.filter(~again).sort("dbh", descending=True, nulls_last=True)
        stem = pl.int_range(pl.len()).over("tree", "visit")
        clash = records.filter(stem > 0).sort("row")
        if clash.height > max(MOST_CLASHES * records.height, 4):
            sheet.fail(
                f"row {clash['row'][0]}: tree {clash['name'][0]} has several rows for one visit, "
                f"as do {clash.height - 1:,} more. Name the column that tells them apart, with "
                "`column stem=HEADER`, tree=HEADER, plot=HEADER or cluster=HEADER.",
                "column",
            )
        _tell(sheet, clash, "had several diameters at one visit, taken for stems", warn=True)
        records = records.with_columns(tree=pl.struct("tree", stem.alias("stem")).rank("dense"))
    return records.cast({"tree": pl.Int64}).sort(_tree_and_visit())


def _tree_and_visit() -> pl.Expr:
    """As one number, which sorts faster than two."""
    return pl.col("tree").cast(pl.Int64) * (VISIT.max() + 1) + VISIT


def _yearly_growth() -> pl.Expr:
    return pl.when(SAME_TREE, MEASURED, MEASURED.shift()).then(DBH.diff() / pl.col("time").diff())


def _with_latecomers(records: pl.DataFrame, min_dbh: float) -> pl.DataFrame:
    """Marks a new tree as `late` if it must have been large enough to count at the visit before.

    A prism takes in trees of any size. `reach` is the most that a tree may have grown.
    """
    fastest = records.select(_yearly_growth().quantile(FASTEST_GROWTH)).item() or 0
    reach = max(fastest, 0) * pl.col("interval") + TAPE_SLACK * DBH
    smallest = pl.when(MEASURED).then(DBH).min().over("plot_size").clip(lower_bound=min_dbh)
    late = ~SAME_TREE & pl.col("named") & pl.col("baf").is_null() & (DBH - reach > smallest)
    return records.with_columns(reach=reach, late=late.fill_null(False))


def _retagged(sheet: Sheet, records: pl.DataFrame, has_deaths: bool) -> pl.DataFrame:
    """Joins a latecomer to the tree that vanished from its plot, if species and sizes agree.

    Where deaths go unrecorded, too many would agree by chance; unless a whole plot was retagged.
    """
    has_vanished = ~SAME_TREE.shift(-1, fill_value=False) & MEASURED & ~pl.col("final")
    most = (2 * pl.col("vanished").sum() > MEASURED.sum()).over("visit")
    vanished = records.with_columns(vanished=has_vanished).with_columns(most=most)
    vanished = vanished.filter("vanished", pl.col("most") | has_deaths)
    vanished = vanished.select("species", "most", old="tree", before="dbh", visit=VISIT + 1)
    new = records.filter(~SAME_TREE, MEASURED).select(
        "tree", "visit", "species", "dbh", "reach", "late", "row"
    )
    change = DBH - pl.col("before")
    likely = new.join(vanished, on=["visit", "species"], nulls_equal=True).filter(
        pl.col("late") | pl.col("most"), change.is_between(-TAPE_SLACK * DBH, pl.col("reach"))
    )
    # The largest first, so that a whole plot's trees keep their order.
    likely = likely.sort("dbh", "before", "tree", "old", descending=True)
    olds: dict[int, int] = {}
    taken = set()
    for tree, old in likely.select("tree", "old").iter_rows():
        if tree not in olds and old not in taken:
            olds[tree] = old
            taken.add(old)
    # A plot that was laid out anew has some trees that agree by chance, but not nearly all.
    vanished = vanished.with_columns(matched=pl.col("old").is_in(list(taken)))
    unlike = vanished.filter("most", pl.col("matched").mean().over("visit") < NEARLY_ALL)
    pairs = new.filter(pl.col("tree").is_in(list(olds))).join(unlike, on="visit", how="anti")
    _tell(sheet, pairs, "took the place of a vanished one of the same species and size: a new tag")
    names: dict[int, int] = {}
    for tree in pairs.sort("visit")["tree"]:
        names[tree] = names.get(olds[tree], olds[tree])
    if names:
        records = records.with_columns(pl.col("tree").replace(names)).sort(_tree_and_visit())
    return records.with_columns(late=pl.col("late") & ~SAME_TREE)


def _filled_in(records: pl.DataFrame, visits: pl.DataFrame) -> pl.DataFrame:
    """Adds a row for each visit that missed a tree. Its `end` is the visit after it last lived."""
    end = pl.when(LIVE).then(VISIT + 1).when(~SAME_TREE).then(VISIT)
    records = records.with_columns(end=end).with_columns(pl.col("end").max().over("tree"))
    is_over = pl.col("end") <= VISIT
    ends = records.filter(is_over).sort("tree", ~ENDED, "visit").unique("tree", keep="first")
    lived = records.filter(~is_over)
    # After each visit alive, up to the tree's next record; or else just the plot's next visit.
    following = pl.when(SAME_TREE.shift(-1)).then(VISIT.shift(-1))
    unended = ~pl.col("final") & ~pl.col("tree").is_in(ends["tree"].implode())
    gaps = lived.select("tree", "visit", until=following.fill_null(VISIT + 1 + unended))
    gaps = gaps.filter(pl.col("until") > VISIT + 1)
    absent = gaps.select("tree", visit=pl.int_ranges(VISIT + 1, "until")).explode("visit")
    recorded = [
        each.with_columns(recorded=True) for each in (lived, ends.with_columns(visit="end"))
    ]
    rows = pl.concat([*recorded, absent], how="diagonal", rechunk=True).sort(_tree_and_visit())
    return rows.with_columns(
        *visits[rows["visit"]],
        pl.col("end", "row", "named").forward_fill(),
        pl.col("recorded", "late").fill_null(False),
    )


def _with_fates(sheet: Sheet, rows: pl.DataFrame, has_deaths: bool) -> pl.DataFrame:
    """Settles each row's `state` and diameter, and tells of the faults in the records."""
    is_over, named = pl.col("end") <= VISIT, pl.col("named")
    vanished = is_over & ~ENDED & named
    came_back, missed = ~is_over & ENDED, ~is_over & ~ENDED & ~MEASURED
    rows = rows.with_columns(guess=between_visits(pl.when(MEASURED).then(DBH), carry=False))
    unsized = missed & pl.col("guess").is_null()
    sizes = pl.col("plot_size").fill_null(-pl.col("baf")).forward_fill()
    late = pl.col("late") & LIVE
    faults = {
        "had no diameter at a visit, and got one from those before and after": missed & ~unsized,
        "lived on with no later diameter, and left the stock by no flow": unsized,
        "lived on after being called dead or gone: not in that visit, and no death": came_back,
        "turned up too large to have grown in: missed before, and no recruit": late,
    }
    living = rows.select(LIVE.sum()).item()
    for what, which in faults.items():
        faulty = rows.filter(which)
        _tell(sheet, faulty, what, warn=faulty.height > MOST_FAULTS * living)
    moved = SAME_TREE & MEASURED & (sizes != sizes.shift()) & (DBH.shift() < DBH)
    _tell(sheet, rows.filter(moved), "grew onto a plot of another size, and count by that one")
    untaped = rows.filter(is_over & ENDED & DBH.is_null())
    _tell(sheet, untaped, "died or were cut with no last diameter, and grew as the survivors did")
    nameless = rows.filter(~named, "recorded")
    if nameless.height < rows["recorded"].sum():
        _tell(sheet, nameless, "had no name, so are in the stock and in no flow", warn=True)
    if has_deaths:
        what = "vanished or were lost: no deaths, unless you record them as 'dead' or 'cut'"
    else:
        what = (
            "vanished, and count as deaths, as the file records none. Any that were cut count too"
        )
    _tell(sheet, rows.filter(vanished), what, warn=True)
    state = (
        pl.when(came_back | unsized).then(pl.lit("gap"))
        .when(~is_over).then(pl.lit("live"))
        .when(ENDED).then(STATE.cast(pl.String))
        .when(named & (not has_deaths) & STATE.is_null()).then(pl.lit("dead"))
        .otherwise(pl.lit("lost"))
    )  # fmt: skip
    return rows.with_columns(
        state=state.cast(STATES),
        dbh=pl.when(is_over).then(DBH).when(~came_back).then("guess"),
        taped=(is_over | MEASURED) & DBH.is_not_null(),
    )


def between_visits(values: pl.Expr, carry: bool = True) -> pl.Expr:
    """The values, with blanks filled along a line between a tree's own. Its last may `carry` on."""

    def nearest(of: pl.Expr, backward: bool) -> pl.Expr:
        known = pl.when(values.is_not_null()).then(of)
        return known.backward_fill() if backward else known.forward_fill()

    tree, time = pl.col("tree"), pl.col("time")
    before, after = (
        pl.when(nearest(tree, way) == tree).then(nearest(values, way)) for way in (False, True)
    )
    share = (time - nearest(time, False)) / (nearest(time, True) - nearest(time, False))
    return pl.coalesce(values, before + share * (after - before), before if carry else None)


def _grown_until_death(rows: pl.DataFrame) -> pl.DataFrame:
    """Gives each dead or cut tree its diameter at death.

    Without one, it grew until its year of death, or else for half its last interval. A taped one is
    no smaller than before, as a dead stem only shrinks.
    """
    before = pl.when(SAME_TREE).then(DBH.shift())
    size = (before.rank("min") * SIZE_CLASSES // (before.count() + 1)).fill_null(-1)
    rows = rows.with_columns(before=before, size=size, growth=_yearly_growth())
    usual = pl.col("growth").mean().over("size").fill_null(0).clip(lower_bound=0)
    interval = pl.col("interval")
    lived = (pl.col("death_year") + 0.5 - (pl.col("time") - interval)).clip(0, interval)
    guessed = pl.col("before") + usual * lived.fill_null(interval / 2)
    at_death = pl.when("taped").then(pl.max_horizontal("before", "dbh")).otherwise(guessed)
    return rows.with_columns(dbh=pl.when(ENDED).then(at_death).otherwise(DBH))


def _tell(sheet: Sheet, rows: pl.DataFrame, what: str, warn: bool = False) -> None:
    if rows.height:
        where = f"row {listing(rows['row'].unique().sort(), 5)}"
        say = sheet.log.warn if warn else sheet.log.note
        say(f"{sheet.name}: {count(rows['tree'].n_unique(), 'tree')} {what} ({where}).")


# Sums the trees' histories into each visit's stock, growth, deaths and cutting.


def plot_stocks(trees: pl.DataFrame, variable: str) -> pl.DataFrame:
    """The live trees' sum, by visit and group."""
    trees = trees.select("visit", "label", "state", "amount", "trees")
    sums = trees.filter(LIVE, pl.col("trees") > 0).group_by(
        "visit", group="label", maintain_order=True
    )
    return sums.agg(value=pl.col("amount").dot("trees"), variable=pl.lit(variable))


def with_dates(sheet: Sheet, trees: pl.DataFrame) -> pl.DataFrame:
    """Adds each loss's stream, dating and year. Heavy deaths in a single year were an event."""
    died = STATE.eq_missing("dead") & pl.col("explained")
    year, end = pl.col("death_year"), pl.col("time")
    first, last = (end - pl.col("interval")).floor(), end.floor()
    is_within = year.is_between(first - 1, last + 1).fill_null(False)
    if len(odd := trees.filter(ENDED, "explained", year.is_not_null(), ~is_within)["row"]):
        sheet.log.warn(
            f"{sheet.name}: the year of death in {count(len(odd), 'row')} ({listing(odd, 5)}) is "
            "not between the tree's last two visits, and is not used."
        )
    trees = trees.with_columns(year=pl.when(ENDED & is_within).then(year.clip(first, last)))
    at_risk = pl.col("explained").sum().over("visit")
    heavy = died.sum().over("visit") >= (HEAVY_LOSS * at_risk).clip(lower_bound=2)
    years = pl.when(died).then("year")
    at_once = heavy & (years.min() == years.max()).over("visit")
    stream = {name: number for number, name in enumerate(STREAMS)}
    return trees.with_columns(
        stream=pl.when(STATE == "cut").then(stream["harvest"])
        .when(heavy).then(stream["disturbance"])
        .otherwise(stream["deaths"]),
        dating=pl.when(pl.col("year").is_null()).then(Dating.NONE.value)
        .when((STATE == "cut") | at_once).then(Dating.EXACT.value)
        .otherwise(Dating.GUESSED.value),
        year=pl.col("year").fill_null(0),
    )  # fmt: skip


def lost_midway(trees: pl.DataFrame) -> pl.DataFrame:
    """Gives each lost tree its amount midway through its interval, grown as its size class grew.

    That is FIA's rule, and the model's: it takes growth as a rate on the mean of a plot's stock at
    its two visits, whenever the losses came.
    """
    amount, then, years = pl.col("amount"), pl.col("then"), pl.col("interval")
    trees = trees.with_columns(then=pl.when(SAME_TREE).then(amount.shift()))
    survived = LIVE & pl.col("explained") & (then > 0)
    gain, base = (
        pl.when(survived).then(each).sum().over("size") for each in (amount - then, then * years)
    )
    midway = then * (1 + (gain / base).fill_nan(0).clip(lower_bound=0) * years / 2)
    return trees.with_columns(amount=pl.when(ENDED, then > 0).then(midway).otherwise(amount))


def plot_flows(trees: pl.DataFrame, variable: str) -> pl.DataFrame:
    """The flows' sums, by visit, group, stream and date.

    Growth is the gain of the trees that lived or grew in, and of the lost until they were lost. A
    tree that passes out of `where`, or into another group, moves the stock by no flow.
    """
    now, label = pl.col("amount") * pl.col("trees"), pl.col("label")
    then = pl.when(SAME_TREE).then(now.shift()).fill_null(0)
    rows = trees.with_columns(now=now, then=then, source=pl.when(then != 0).then(label.shift()))
    # One that is chosen only for how it died was no part of the stock, and grew nothing for it.
    was_chosen = pl.when(SAME_TREE).then(pl.col("chosen").shift()).fill_null(True)
    rows = rows.with_columns(grew=LIVE | was_chosen).filter("explained", "chosen")
    keys = {"stream": list(STREAMS).index("growth"), "dating": Dating.NONE.value, "year": 0}
    growth = rows.filter("grew").select(
        "visit", group=pl.coalesce("source", label), **keys, value=pl.col("now") - pl.col("then")
    )
    losses = rows.filter(ENDED).select("visit", group=label, **{k: k for k in keys}, value="now")
    flows = pl.concat(each.cast(dict.fromkeys(keys, pl.Int64)) for each in (growth, losses))
    sums = flows.filter(pl.col("value") != 0).group_by("visit", "group", *keys, maintain_order=True)
    return sums.agg(pl.sum("value"), variable=pl.lit(variable))
