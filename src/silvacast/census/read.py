"""A tree list, long or wide, to one typed row for each visit of a stem."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from silvacast.census import sizes
from silvacast.census.columns import PLOT
from silvacast.census.species import species_labels
from silvacast.census.status import life
from silvacast.census.visits import Layout, exact_times, layout_of, loose_times, warn_of_day_numbers
from silvacast.core.errors import InputError, year_listing
from silvacast.tables.reading import headers
from silvacast.tables.reading.sheet import Sheet

SAID_DEAD = r"(?i)\bdead\b|^d$|^x$"  # in place of a diameter
TALL_FEET, TALL_LOGS = 160, 6


@dataclass(frozen=True)
class Census:
    """The `sheet` has a row for each of the `rows`, so that a job can read its own columns too.

    `rows` has row, stand, stratum, unit, plot, tree, species, time, dbh, height, status, life, pom
    and text. `dbh` is in the unit that was asked for, and `height` in feet. `life` is as
    `status.life` gives it, and `text` is what stood in place of a diameter. `unit` is the file's.
    """

    sheet: Sheet
    rows: pl.DataFrame
    layout: Layout
    unit: str

    @property
    def columns(self) -> dict[str, str]:
        """The headers of the first visit, by role."""
        return next(iter(self.layout.values()))

    @property
    def is_wide(self) -> bool:
        return not math.isnan(next(iter(self.layout)))

    @property
    def is_girth(self) -> bool:
        return "dbh" not in self.columns or sizes.is_girth(self.sheet, self.columns["dbh"])

    def only(self, kept: pl.Series) -> Census:
        if kept.all():
            return self
        return replace(self, sheet=self.sheet.only(kept), rows=self.rows.filter(kept))

    def record(self, trees: int, plots: int, times: pl.Series) -> None:
        """Records the trees, plots and visits that were found, for "How your file was read"."""
        years = year_listing(set(times.drop_nulls().floor().cast(pl.Int64)))
        counts = {"trees": f"{trees:,}", "plots": f"{plots:,}" if plots else "none named"}
        for name, text in (counts | {"visits": years or "one, undated"}).items():
            self.sheet.log.read(self.sheet.name, "found", name, text)


def read_census(
    sheet: Sheet,
    units: str | None,
    to_unit: str | None = None,
    *,
    repeated: bool = False,
    census_years: Sequence[str] = (),
    also_live: str | None = None,
    needs_names: bool = True,
) -> Census:
    """The sheet's census. Diameters are read in `units`, unless a header names its unit.

    They are converted to `to_unit`. For `repeated` visits the dates must be exact, and a cell that
    is no diameter or height spoils only itself. `also_live` is a pattern for status codes that the
    job knows.
    """
    sheet = _carried_down(sheet)
    layout = layout_of(sheet, repeated, census_years)
    first = next(iter(layout.values()))
    header = first.get("dbh") or first["circumference"]
    header_unit = headers.unit(header, tuple(sizes.CENTIMETRES))
    if not (unit := units or header_unit):
        raise InputError(
            f"{sheet.name}: the header '{header}' names no unit. Give `units mm`, cm or in.",
            "units",
        )
    keys = sheet.rows.to_frame().with_columns(
        **{role: sheet.role_texts(role) for role in PLOT},
        tree=_stem_names(
            sheet, repeated and (needs_names or len(layout) > 1), is_wide=len(layout) > 1
        ),
        species=species_labels(sheet),
    )
    visits = [
        _visit(sheet, columns, time, unit, to_unit, repeated) for time, columns in layout.items()
    ]
    rows = pl.concat(keys.hstack(visit) for visit in visits)
    stated = header_unit or unit
    diameters = sizes.converted(rows["dbh"], to_unit or unit, stated)
    sizes.check_size(sheet, diameters, stated, is_tall=_is_tall(sheet, rows["height"]))
    states = life(sheet, first.get("status", "status"), rows["status"], also_live)
    said_dead = pl.col("text").str.contains(SAID_DEAD)
    rows = rows.with_columns(life=pl.when(said_dead).then(pl.lit("dead")).otherwise(states))
    cells = pl.concat([sheet.cells] * len(layout))
    if not math.isnan(next(iter(layout))):  # so that a wide file can be grouped by its years
        years = [f"{time // 1:.0f}" for time in layout for _ in range(sheet.cells.height)]
        cells = cells.with_columns(pl.Series("year", years))
    return Census(replace(sheet, cells=cells), rows, layout, unit)


def _is_tall(sheet: Sheet, feet: pl.Series) -> bool:
    """Whether most trees are as tall as only very thick ones are."""
    log_headers = sheet.candidates("logs") if "logs" in sheet.roles else []
    logs = sheet.quiet().numbers(log_headers[0], strict=False) if log_headers else feet.clear()
    return (feet.quantile(0.5) or 0) >= TALL_FEET or (logs.quantile(0.5) or 0) >= TALL_LOGS


def _carried_down(sheet: Sheet) -> Sheet:
    """The sheet with blanks filled, where a plot or stand is written only beside its first tree."""
    for role in PLOT:
        for header in sheet.candidates(role)[:1]:
            cells = sheet.cells[header]
            if not cells.eq(cells.shift()).any():
                sheet = replace(sheet, cells=sheet.cells.with_columns(cells.forward_fill()))
    return sheet


def _stem_names(sheet: Sheet, needed: bool, is_wide: bool) -> pl.Series:
    """The name of each row's stem: tree/stem, where stems are numbered within their trees."""
    stem, tree = sheet.find("stem", ranked=True), sheet.find("tree", ranked=True)
    if needed and not (stem or tree):
        if not is_wide:
            sheet.need("tree", ranked=True)
        sheet.log.note(f"{sheet.name} has no tree column, so each tree is named by its row.")
        return sheet.rows.cast(pl.String)
    if not (stem and tree):
        return sheet.role_texts("stem" if stem else "tree")
    names = pl.DataFrame({"tree": sheet.texts(tree), "stem": sheet.texts(stem)})
    trees_of_a_stem = pl.col("tree").drop_nulls().n_unique().over("stem")
    unique = names.drop_nulls("stem").select((trees_of_a_stem <= 1).mean()).item()
    if headers.key(stem) == "stemid" and "tree" not in sheet.chosen and (unique or 0) > 0.9:
        return names["stem"]
    forked = pl.col("stem").drop_nulls().n_unique().over("tree") > 1
    if needed and names.select(forked.any()).item():
        sheet.log.note(f"{sheet.name}: a tree with several stems has one name for each, tree/stem.")
    both = pl.col("tree") + "/" + pl.col("stem").fill_null("")
    return names.select(pl.when(forked).then(both).otherwise("tree")).to_series()


def _visit(
    sheet: Sheet,
    columns: Mapping[str, str],
    time: float,
    units: str,
    to_unit: str | None,
    repeated: bool,
) -> pl.DataFrame:
    """One visit's time, dbh, height, status, pom and text, for each row of the sheet."""
    header = columns.get("dbh") or columns["circumference"]
    for role, each in columns.items():
        sheet.read_as(each, role if math.isnan(time) else f"{role} of {time // 1:.0f}")
    girth = "dbh" not in columns
    dbh = sizes.diameters(sheet, header, units, to_unit or units, girth=girth, strict=not repeated)
    if repeated:
        times = exact_times(sheet, columns)
    elif when := math.isnan(time) and (columns.get("year") or columns.get("date")):
        times = loose_times(sheet, when)
    else:
        times = dbh * None
    if "date" in columns and "year" not in columns:
        warn_of_day_numbers(sheet, columns["date"], times)
    texts = sheet.texts(header)
    numbers = sheet.numbers(header, strict=False).fill_null(texts.cast(pl.Float64, strict=False))
    status = sheet.texts(columns["status"]) if "status" in columns else pl.lit(None, pl.String)
    return pl.DataFrame({"time": times, "dbh": dbh}).with_columns(
        pl.col("time").fill_null(time).fill_nan(None),
        height=sizes.feet(sheet, columns.get("height"), units, strict=not repeated),
        status=status,
        pom=_points_of_measurement(sheet, columns.get("pom")),
        text=pl.when(numbers.is_null() & dbh.is_null()).then(texts),
    )


def _points_of_measurement(sheet: Sheet, header: str | None) -> pl.Expr:
    """The points of measurement as labels, since only whether one has moved matters."""
    if header is None:
        return pl.lit(None, pl.String)
    if sheet.holds_text(header):
        return pl.lit(sheet.texts(header))
    return pl.lit(sheet.numbers(header).replace(0, None)).round(6).cast(pl.String)
