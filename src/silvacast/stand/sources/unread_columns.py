"""What a cruise's unread columns could be, judged by what each would do to the basal area."""

from __future__ import annotations

import re
from collections.abc import Iterator

import polars as pl

from silvacast.census.columns import PLOT
from silvacast.census.status import ALIVE, YES, is_yes_or_no
from silvacast.census.unread import (
    DATE_CELL,
    FEW_TREES,
    OF_A_TREE,
    PLACE_WORDS,
    VALUE,
    Column,
    Doubt,
    Test,
    holds_plots,
    is_another_diameter,
    judge_unread,
    marks_the_dead,
    parts_repeated_trees,
    place_evidence,
)
from silvacast.census.visits import census_numbers, loose_times
from silvacast.core.errors import listing
from silvacast.stand.options import TableOptions
from silvacast.stand.sources.cruise import Cruise
from silvacast.stand.sources.design import is_expansion
from silvacast.stand.sources.tree_marks import is_live_cull, is_tree_value
from silvacast.tables.reading.sheet import Sheet

TIME_WORDS = "year yr date census visit survey season cycle measurement remeasurement time round"
OTHER_TIMES = (
    "planted planting origin established birth growth age ring entry entered created modified "
    "height death dead elevation altitude x y tag id number weight volume value"
)
OUT = r"(?i)^(o|out|off|outside|excluded?|omit|drop)$|\b(outside|off|out of|not in) (the )?plot"
OUT_WORDS, IN_WORDS = "out outside off beyond exclude excluded", "in inside within use keep ok"
CROWDED = 250  # square feet an acre, by a prism


def judge_columns(cruise: Cruise, sheet: Sheet, rows: pl.DataFrame, options: TableOptions) -> None:
    """Warns of unread columns that may change the answer. `rows` must have their plots' sizes."""
    size = pl.coalesce("baf", pl.col("dbh") ** 2 / pl.col("plot_size").fill_null(1))
    amount = (size * pl.col("trees").fill_null(1)).fill_null(0) * (ALIVE & pl.col("chosen"))
    rows = rows.with_columns(alive=ALIVE, amount=amount)
    tests = [marks_the_dead("status" in cruise.census.columns), *_tests(cruise, rows, options)]
    judge_unread(sheet, rows, sheet.unread(), tests, "the basal area")


def _tests(cruise: Cruise, rows: pl.DataFrame, options: TableOptions) -> Iterator[Test]:
    sheet = cruise.sheet
    if not rows["time"].count() and "year" not in sheet.chosen:
        yield _tells_censuses_apart
    yield from (_is_an_area, is_another_diameter)
    if not sheet.has("trees") and "trees" not in sheet.chosen:
        yield _counts_trees
    heights = rows["logs"].count() or rows["height"].count()
    if heights and not options.logs and options.volumes is None:
        yield _has_more_heights
    if options.rule or options.logs or options.volumes is not None or heights:
        yield _is_quality
    if cruise.states_design:  # FVS's other columns are known, and change nothing
        return
    if rows["plot"].count():
        yield holds_plots
    elif "plot" not in sheet.chosen and not options.plots:
        sized = bool(rows["baf"].count() or rows["plot_size"].count())
        yield lambda column: _names_plots(column, sized)
    yield lambda column: _marks_trees(column, options.marks_losses)


def _share_change(column: Column, kept: pl.Expr | pl.Series) -> float:
    """The relative change in basal area, if only the `kept` rows counted."""
    whole = float(column.rows["amount"].sum())
    return float(column.rows.filter(kept)["amount"].sum()) / whole - 1 if whole else 0.0


def _tells_censuses_apart(column: Column) -> Doubt | None:
    if not column.varies or column.values.str.contains(r"^\d\d?:\d\d").all():
        return None
    years = not column.holds_text and column.numbers.is_between(1900, 2100).all()
    dated = years or column.values.str.contains(DATE_CELL).all() or column.has_word(TIME_WORDS)
    dated = dated and not column.has_word(OTHER_TIMES) and "dbh" not in column.sheet.chosen
    if not dated:  # then the same trees must recur, and not only their numbers
        same = column.rows.drop_nulls("tree").group_by(*PLOT, "tree").agg(pl.n_unique("species"))
        are_same = (same["species"] == 1).sum() > 0.9 * same.height
        if not (are_same and parts_repeated_trees(column)) or column.has_word(PLACE_WORDS):
            return None
    times = loose_times(column.sheet, column.header)
    in_order = pl.col("row").min().over(VALUE)  # the file's last census is taken for the latest
    number = census_numbers(pl.lit(times)) if times.count() else in_order
    rows = column.rows.with_columns(number=number)
    latest = rows.select(pl.col("number") == pl.col("number").max().over(PLOT)).to_series()
    cure = f"Give `column year={column.header}`" if times.count() else f"Give `by {column.header}`"
    risk = "may tell censuses apart, which are now added up"
    return Doubt(risk, cure, _share_change(column, latest.fill_null(True)))


def _names_plots(column: Column, sized: bool) -> Doubt | None:
    """Doubts a column that may name plots, as any labels may if one prism point is crowded."""
    is_label = column.sorts_rows and not (column.values.has_nulls() or column.has_word(OF_A_TREE))
    is_crowded = column.rows["baf"].sum() > CROWDED and is_label and column.values.n_unique() > 2
    if not ((place_evidence(column) or is_crowded) and (sized or column.has_word(PLACE_WORDS))):
        return None
    plots = column.values.forward_fill().n_unique()
    risk = "may name the plots, and all trees are now taken to be on one"
    return Doubt(risk, f"Give `column plot={column.header}`", 1 / plots - 1)


def _marks_trees(column: Column, as_lost: bool) -> Doubt | None:
    """Doubts a column whose words say that a tree is out, or that has two values within plots."""
    values = column.values.drop_nulls().value_counts(sort=True)["value"]
    apart: list[list[str | None]] = [values.filter(values.str.contains(OUT)).sort().to_list()]
    if not apart[0] or (len(values) > 4 and values.str.len_chars().max() == 1):
        if len(values) > 2 or not _is_a_mark(column):
            return None
        apart = [[value] for value in (*values, None)[:2]]  # either, unless the header tells
        says_out, says_in = column.has_word(OUT_WORDS), column.has_word(IN_WORDS)
        if is_yes_or_no(values) and says_out != says_in:
            yes = [marks for marks in apart if re.match(YES, str(marks[0]).lower())]
            apart = yes if says_out else [marks for marks in apart if marks not in yes]
    changes = [_share_change(column, ~VALUE.is_in(marks, nulls_equal=True)) for marks in apart]
    cures = [
        f"if those with {listing(repr(value) if value else 'a blank' for value in marks)} do not "
        f"count, give `where {column.without(marks)}`"
        for marks in apart
    ]
    if as_lost:
        cures.append(f"if it marks lost trees, `column damage={column.header}`")
    cure = "; ".join(cures).replace("if", "If", 1)
    return Doubt("marks some trees apart", cure, max(changes)) if changes else None


def _is_a_mark(column: Column) -> bool:
    """Whether a column marks trees, and does not just follow plot, species, size or blanks."""
    rows, sheet = column.rows, column.sheet
    if not column.sorts_rows or column.has_word(OF_A_TREE) or (column.numbers > 2).any():
        return False
    if rows.height <= FEW_TREES or column.has_word(f"{OUT_WORDS} {IN_WORDS} plot"):
        return not column.is_fixed_by(*PLOT)
    sizes = rows.group_by("value").agg(low=pl.min("dbh"), high=pl.max("dbh")).sort("low")
    blanks = [sheet.texts(h).is_null() for h in sheet.headers if h != column.header]
    blanks.append(rows["dbh"].is_null())  # a tree that was only counted may have a zero
    return not (
        column.is_fixed_by(*PLOT)
        or column.is_fixed_by("species")
        or ((sizes["low"].shift(-1) >= sizes["high"]).all() and sizes["low"].count() > 1)
        or any(each.n_unique() == rows.select(VALUE, blank=each).n_unique() == 2 for each in blanks)
    )


def _is_an_area(column: Column) -> Doubt | None:
    header = column.header
    named = column.has_word(
        "area acre acres ha hectare hectares radius baf prism plotsize",
        "basal ba crown leaf sapwood volume vol biomass carbon per unit stand tract stratum sale",
    )
    if not ((column.numbers > 0).any() or column.values.str.contains(r"^1/\d").any()):
        return None
    if is_expansion(header):
        return Doubt("may give the trees that each stands for", f"Give `column trees={header}`")
    if column.has_word("baf prism"):
        return Doubt("may give the prism's factor", f"Give `column baf={header}`")
    cure = f"Give `column plot_size={header}` for a plot's, or `column area={header}` for a stand's"
    return Doubt("may give an area", cure) if named else None


def _counts_trees(column: Column) -> Doubt | None:
    named = column.has_word(
        "count tally freq frequency qty quantity", "ring log cone seed fruit branch"
    )
    if not (named and column.varies and (column.numbers > 0).any()):
        return None
    risk = "may count the trees, and each row is now taken for one"
    return Doubt(risk, f"Give `column trees={column.header}`")


def _has_more_heights(column: Column) -> Doubt | None:
    rows, header = column.rows, column.header
    of_logs = column.has_word("merch merchantable saw sawlog sawtimber log commercial bole mht")
    named = column.has_word(
        "height ht hgt length mht", "crown base stump growth increment pom breast limb"
    )
    given = rows["logs"].is_null() & (column.numbers > 0)
    shares = (column.numbers / rows["height"]).filter(given)
    is_part_of_the_stem = shares.count() > 2 and shares.is_between(0.1, 0.95).all()
    if named and (given & rows["height"].is_null()).sum() > 0.1 * len(given):
        risk = "may give heights of trees that have none, which now take theirs from the others"
    elif named and (of_logs or is_part_of_the_stem) and given.sum() > 0.05 * len(given):
        risk = (
            "may give the measured heights of the sawlogs, which are now guessed from total heights"
        )
    else:
        return None
    if not (of_logs or column.has_word("height ht hgt")):
        return None
    return Doubt(risk, f"Give `column merch_height={header}` if it is the height of the sawlogs")


def _is_quality(column: Column) -> Doubt | None:
    header = column.header
    if is_tree_value(header) and is_live_cull(column.sheet, header).any():
        return Doubt(
            "its code 3 means live cull, and those trees now have the volume of sound ones",
            f"Give `column product={header}` to leave their volume out",
        )
    products = column.values.str.contains(r"(?i)^(pulp|pulpwood|cull|firewood|veneer|ugs)$").any()
    named = column.has_word("product prod grade quality soundness sound treeclass treeclcd")
    defect = column.has_word("defect cull rot deduction")
    defect &= (column.numbers > 0).any() or (column.holds_text and column.varies)
    if not (products or defect or (named and column.varies)):
        return None
    return Doubt(
        "may give products or defect, which the volumes now leave out",
        f"Give `column product={header}` for products, `column defect={header}` for percentages",
    )
