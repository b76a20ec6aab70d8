"""Which trees of a tree table count, and in which group."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import replace

import polars as pl

from silvacast.annual.options import EstimateOptions
from silvacast.annual.sources.plots.design import for_domains
from silvacast.annual.sources.trees.histories import ENDED, LIVE, SAME_TREE
from silvacast.annual.sources.trees.records import trees_per_area
from silvacast.census.read import Census
from silvacast.census.species import Region
from silvacast.core.errors import InputError, listing
from silvacast.core.options import several, split_commas
from silvacast.fia.codes.species import WOODS
from silvacast.tables.groups import BLANK, CROSSED
from silvacast.tables.reading.sheet import Sheet
from silvacast.tables.where import meeting
from silvacast.trees.species import softwood_codes, wood_of
from silvacast.trees.species_codes import members


def describes_plots(census: Census, header: str | None) -> bool:
    """Whether a column has one value for each visit. A species describes trees all the same."""
    if header is None or header in census.sheet.candidates("species"):
        return False
    rows = census.rows.select("plot", "year", value=census.sheet.cells[header]).filter(
        census.rows.select(pl.col("state").is_not_null()).to_series()
    )
    is_role = any(header in each.values() for each in census.layout.values())
    is_year = header in census.sheet.candidates("year")
    return (is_year or not is_role) and rows.n_unique() == rows.n_unique(["plot", "year"])


def _of_the_visit(census: Census, values: pl.Series) -> pl.Series:
    """For each row, the first value that any row of its visit has."""
    rows = census.rows.select("plot", "year", value=values)
    return rows.select(pl.col("value").drop_nulls().first().over("plot", "year")).to_series()


def filtered(census: Census, options: EstimateOptions) -> Census:
    """The census under `where`. A condition on plots drops them; one on trees keeps the plots.

    Rows are `chosen` by their sizes and such. They are `marked` by their other columns, or null
    where those are blank, so that a dead tree can be chosen by its cause.
    """
    sheet = census.sheet
    roles = {header for headers in census.layout.values() for header in headers.values()}
    plots = chosen = marked = pl.repeat(True, census.rows.height, eager=True)
    for condition in filter(None, several(options.where)):
        holds, used = meeting(sheet.quiet(), condition)
        of_plots = [header for header in used if describes_plots(census, header)]
        for header in used:
            if not sheet.is_read(header):
                sheet.read_as(header, "filter")
        if of_plots == used:
            plots &= _of_the_visit(census, holds.set(~holds, None)).fill_null(False)
            sheet.log.note("`where` chooses plots. The means, and any `area`, are of those alone.")
        elif roles & set(used):
            chosen &= holds
        else:
            is_blank = sheet.cells.select(pl.any_horizontal(pl.col(used).is_null())).to_series()
            marked &= holds.set(is_blank & ~holds, None)
        if of_plots and of_plots != used and not options.area:
            sheet.log.warn(
                f"`where` asks about both trees and plots ('{of_plots[0]}'), so the other plots "
                "count as empty. For the mean of the chosen plots, give each a `where` of its own."
            )
    rows = census.rows.with_columns(chosen=chosen, marked=marked)
    if plots.all():
        return replace(census, rows=rows)
    return replace(census, sheet=for_domains(sheet, rows, plots), rows=rows).only(plots)


def group_parts(census: Census, options: EstimateOptions) -> pl.DataFrame:
    """Each row's 'part 0' and so on, for the columns of `by`; and those of plots, as its `land`."""
    sheet, parts, lands = census.sheet, {}, []
    for number, by in enumerate(options.groupings):
        if _is_made(sheet, by, "size") or _is_made(sheet, by, "wood"):
            continue
        header = str(sheet.groups(by)[0])
        parts[f"part {number}"] = sheet.cells[header]
        if describes_plots(census, header):
            parts[f"part {number}"] = _of_the_visit(census, sheet.cells[header]).fill_null(BLANK)
            lands.append(f"part {number}")
    rows = census.rows.select("row", **parts)
    return rows.with_columns(land=_label([pl.col(name) for name in lands])).drop("row")


def counted(
    trees: pl.DataFrame, census: Census, region: Region, options: EstimateOptions
) -> pl.DataFrame:
    """Adds each row's group as its `label`, and the `trees` on a unit of area that it counts for.

    What a row lacks, and a dead tree's size and plot, are as when it was last measured alive.
    """
    sheet, describes_itself = census.sheet, (LIVE & pl.col("taped")) | ~SAME_TREE
    source = pl.when(describes_itself).then(pl.int_range(pl.len())).forward_fill()
    stated = [name for name in trees.columns if name.startswith(("part ", "marked"))]
    trees = trees.with_columns(
        pl.col("chosen", "baf", "plot_size").gather(source),
        *(
            pl.coalesce(pl.when(ENDED).then(name), pl.col(name).gather(source)).alias(name)
            for name in stated
        ),
        species=pl.col("species").drop_nulls().last().over("tree"),
    )
    chosen = pl.col("chosen") & pl.col("marked")
    if options.species:
        chosen &= pl.col("species").is_in(_species(sheet, region, options))
    size = pl.when(LIVE | pl.col("taped")).then("dbh").otherwise("before")
    parts = []
    for number, by in enumerate(options.groupings):
        if _is_made(sheet, by, "wood"):
            codes = {label: each.code for label, each in region.species.items()}
            known = pl.col("species").replace_strict(codes, default=None, return_dtype=pl.Int64)
            parts.append(wood_of(known))
        elif _is_made(sheet, by, "size"):
            parts.append(
                _size_class(pl.when(ENDED & SAME_TREE).then("before").otherwise(size), census.unit)
            )
        elif sheet.groups(by)[0] in sheet.candidates("species")[:1]:  # the last word on it holds
            parts.append(pl.col("species"))
        else:
            parts.append(pl.col(f"part {number}"))
    expansion = trees_per_area(census.unit != "in")
    expansion = pl.when(ENDED & SAME_TREE).then(expansion.shift()).otherwise(expansion)
    is_large_enough = size >= (options.min_dbh or 0) - 1e-9
    return trees.with_columns(
        chosen=chosen.fill_null(False),
        label=_label(parts),
        trees=pl.when(chosen, is_large_enough).then(expansion).fill_null(0),
    )


def _is_made(sheet: Sheet, by: str, grouping: str) -> bool:
    """Whether `by` asks for this worked-out grouping, and not for a column of that name."""
    return by.lower() == grouping and not sheet.named(by)


def _size_class(dbh: pl.Expr, unit: str) -> pl.Expr:
    """2-inch classes by their middles, as for FIADB; 5-cm ones by their lower limits."""
    classes = (dbh + 1) // 2 * 2 if unit == "in" else dbh // 5 * 5
    return classes.cast(pl.Int64).cast(pl.String)


def _label(parts: list[pl.Expr]) -> pl.Expr:
    return pl.concat_str([part.fill_null(BLANK) for part in parts] or pl.lit(""), separator=CROSSED)


def _species(sheet: Sheet, region: Region, options: EstimateOptions) -> list[str]:
    """The file's labels that `species` means: by the label, or by FIA's names and codes."""
    chosen = []
    for term in split_commas(options.species):
        low, _, high = term.partition("-")
        spans = low.isdecimal() and high.isdecimal()
        codes: Container[int] = (
            range(int(low), int(high) + 1) if spans else members(term, region.side)
        )
        labels = [label for label in region.labels if label.lower() == term.lower()]
        if (wood := term.lower().removesuffix("s")) in WOODS:
            present = {each.code for each in region.species.values()}
            codes = {code for code in present if (code in softwood_codes()) == (wood == WOODS[0])}
        labels = labels or [name for name, each in region.species.items() if each.code in codes]
        if not labels:
            raise InputError(
                f"{sheet.name} has no species '{term}'. It has "
                f"{listing(region.labels, 12) or 'none'}.",
                "species",
            )
        chosen += labels
    sheet.log.note(f"`species` is taken to mean {listing(sorted(set(chosen)), 20)}.")
    return chosen
