"""A plot table from any inventory: its rows, its variables, and each group's sample."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from silvacast.annual.sources.columns import COORDINATE_ROLES, NOT_VARIABLES, ROLES
from silvacast.annual.sources.covariates import covariate_columns
from silvacast.annual.sources.plots.checks import judge_columns, warn_of_odd_plots
from silvacast.annual.sources.plots.design import (
    VALUES,
    bare_sample,
    for_domains,
    in_units,
    plot_names,
    read_design,
    unit_visits,
    with_shares,
    without_false_roles,
)
from silvacast.annual.sources.plots.tally import PlotSums, unvisited_lands
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.sample import Sample
from silvacast.annual.yearly_models.model import Model
from silvacast.core.arrays import FloatArray
from silvacast.core.errors import InputError, suggest, year_listing
from silvacast.core.limits import check_limit
from silvacast.geography.polygons import POLYGON
from silvacast.tables.groups import in_order
from silvacast.tables.reading import headers
from silvacast.tables.reading.sheet import Sheet
from silvacast.tables.where import evaluate, expression, meeting

MOST_UNSAMPLED = 0.05  # of the area; other strata can stand for this much


@dataclass(frozen=True)
class PlotRows:
    """A plot table's visits, in the order of plots and years. No two groups share a plot's number.

    `frame` is as `design.unit_visits` gives it, with the variables by number and the covariates.
    """

    frame: pl.DataFrame
    variables: tuple[str, ...]
    groups_are_apart: bool  # and no samples of one forest, whose plots have the same names
    sums: PlotSums | None = None  # if the groups divide one population, and lack no value

    @property
    def group(self) -> str:
        """The first row's group."""
        return str(self.frame["group"][0])

    @property
    def values(self) -> FloatArray:
        """The values as (visit, variable)."""
        return self.frame.select(map(str, range(len(self.variables)))).to_numpy()

    @property
    def covariates(self) -> FloatArray | None:
        """The covariates as (visit, covariate), if there are any."""
        columns = self.frame.select("^covariate .*$")
        return columns.to_numpy() if columns.width else None

    def by_group(self) -> Iterator[PlotRows]:
        parts = self.frame.partition_by("group", as_dict=True)
        return (replace(self, frame=parts[group,]) for group in in_order(self.frame["group"]))

    @property
    def has_a_panel(self) -> bool:
        """Whether some year has two plots or more."""
        return self.frame["year"].n_unique() < self.frame.height


def read_plot_rows(sheet: Sheet, by: str | None, setup: Setup) -> PlotRows:
    sheet = without_false_roles(sheet, [*setup.options.measures, by or ""])
    sheet, keys = keyed(sheet, by, "plot")
    if setup.options.group_areas:  # whose plots may be numbered afresh
        keys = keys.with_columns(plot=pl.concat_str("group", "plot", separator="/"))
    apart = keys.n_unique(["plot", "year"]) == keys.height
    known, small_areas = setup.covariates, setup.options.small_areas
    covariates = [covariate_columns(sheet, known.names, known.file)] if known else []
    values = _read_variables(sheet, by, setup)
    variables = tuple(values.columns)
    values.columns = columns = [str(number) for number in range(values.width)]
    is_plain = not (covariates or setup.model.classes or any(values.null_count().row(0)))
    is_shared = bool(by and setup.options.area and apart and is_plain)
    is_shared &= unvisited_lands(keys.rename({"group": "land"})).is_empty()
    if apart and not is_shared:
        sheet = for_domains(sheet, keys, keys["group"])
    frame = pl.concat([keys, read_design(sheet), values, *covariates], how="horizontal")
    averaged = [] if setup.options.measures or setup.model.classes else variables
    last = frame.select("group", "plot", "year", amount=columns[-1])
    judge_columns(sheet, last, [h for h in sheet.headers if h in (*sheet.unread(), *averaged)])
    panel = ["year"] if small_areas else ["group", "year"]
    frame = _complete_rows(sheet, frame, columns, panel)
    means = [*columns, *(name for each in covariates for name in each.columns)]
    sums = None
    if is_shared:
        frame, sums = _in_one_population(sheet, frame, variables)
    else:
        frame = _years_with_a_variance(sheet, in_units(sheet, with_shares(sheet, frame)), panel)
        frame = frame if small_areas else _years_with_all_strata(sheet, frame)
    plots = PlotRows(unit_visits(frame, means), variables, apart, sums)
    parts = [plots] if small_areas else plots.by_group()
    for part in parts:
        for column, variable in zip(columns, variables, strict=True):
            rows = part.frame.select("plot", "year", "row", amount=column)
            warn_of_odd_plots(sheet, rows, variable)
    sheet.log.read(sheet.name, "found", "plots", f"{frame.n_unique(['group', 'plot']):,}")
    sheet.log.read(sheet.name, "found", "visits", year_listing(set(frame["year"])))
    return plots


def _in_one_population(
    sheet: Sheet, frame: pl.DataFrame, variables: Sequence[str]
) -> tuple[pl.DataFrame, PlotSums]:
    """The visits without groups, and their values by group."""
    frame = frame.with_columns(land="group", group=pl.lit(""), visit=pl.int_range(pl.len()))
    frame = _years_with_all_strata(sheet, in_units(sheet, with_shares(sheet, frame)))
    stocks = pl.concat(
        frame.select("visit", group="land", value=str(number), variable=pl.lit(name))
        for number, name in enumerate(variables)
    )
    return frame, PlotSums(frame, stocks, None, dict.fromkeys(variables, ""), "")


def _complete_rows(
    sheet: Sheet, frame: pl.DataFrame, columns: Sequence[str], panel: Sequence[str]
) -> pl.DataFrame:
    """The rows that have a value in each column that their `panel` measured."""
    # A column left blank for a whole year was not measured. Scattered blanks spoil their rows.
    measured = (pl.col(name).is_not_null().any().over(panel) for name in columns)
    gappy = pl.any_horizontal(
        pl.col(n).is_null() & m for n, m in zip(columns, measured, strict=True)
    )
    reason = "with a blank value (write 0 where a plot had none)"
    sheet.log.leave_out(sheet.name, reason, frame.filter(gappy)["row"])
    return frame.filter(~gappy)


def _years_with_a_variance(sheet: Sheet, frame: pl.DataFrame, panel: Sequence[str]) -> pl.DataFrame:
    alone = pl.col("unit").n_unique().over(panel) == 1
    sheet.log.leave_out(
        sheet.name, "of years with one plot, which give no variance", frame.filter(alone)["row"]
    )
    frame = frame.filter(~alone)
    if frame.is_empty():
        raise InputError(
            f"{sheet.name} has no year with two complete plots, so there is no variance. Add plots."
        )
    return frame


def _years_with_all_strata(sheet: Sheet, frame: pl.DataFrame) -> pl.DataFrame:
    """The rows, without the years that lack plots on much of the area, unless most years do."""
    area = pl.col("weight").filter(pl.col("stratum").is_first_distinct()).sum()
    strata = pl.col("stratum").n_unique()
    if not frame.select((strata.over("group", "year") < strata.over("group")).any()).item():
        return frame
    frame = frame.with_columns(unsampled=1 - area.over("group", "year") / area.over("group"))
    short = pl.col("unsampled") > MOST_UNSAMPLED
    years = pl.col("year")
    unmeasured = short & (2 * years.filter(short).n_unique() <= years.n_unique()).over("group")
    lost = year_listing(set(frame.filter(unmeasured)["year"]))
    reason = f"as a stratum has no plots in {lost}, and the other strata cannot stand for it"
    sheet.log.leave_out(sheet.name, reason, frame.filter(unmeasured)["row"])
    frame = frame.filter(~unmeasured)
    if kept := set(frame.filter(pl.col("unsampled") > 1e-9)["year"]):
        sheet.log.warn(
            f"{sheet.name}: a stratum has no plots in {year_listing(kept)}. Another stratum's "
            "plots stand for its area then, which biases that panel if they differ. Check that "
            "each stratum is spelled one way, add plots, or leave the year out with `where`."
        )
    return frame.drop("unsampled")


def plot_sample(
    plots: PlotRows, area: float, estimators: Sequence[str], window: int | None, paired: bool = True
) -> Sample:
    """The sample of one group, which has plots of its own."""
    rows, values = plots.frame, plots.values
    years, firsts = np.unique(rows["year"], return_index=True)
    visits, listed = np.nonzero(np.nan_to_num(values))
    gaps, absent = np.nonzero(np.isnan(values[firsts]))
    columns = 0 * visits, visits, 0 * visits, listed, values[visits, listed]
    return replace(
        bare_sample(rows, area, estimators, window, paired),
        groups=(plots.group,),
        variables=plots.variables,
        values=pl.DataFrame(dict(zip(VALUES, columns, strict=True))),
        unmeasured=pl.DataFrame({"group": 0 * gaps, "year": years[gaps], "variable": absent}),
        ratios=np.zeros(len(plots.variables)),
    )


def meeting_rows(sheet: Sheet, condition: str, asked: Sequence[str]) -> Sheet:
    """The rows that meet the condition, weighted anew if it cuts across strata."""
    kept = meeting(sheet, condition)[0]
    if sheet.has("plot") and sheet.has("year"):
        sheet, plots = without_false_roles(sheet, asked), sheet.role_texts("plot")
        years = sheet.years(sheet.need("year", ranked=True)).floor()
        sheet = for_domains(sheet, plot_names(sheet, plots).with_columns(year=years), kept)
    return sheet.only(kept)


def is_published(sheet: Sheet) -> bool:
    return bool(sheet.find("estimate")) and not sheet.find("plot", ranked=True)


def keyed(sheet: Sheet, by: str | None, role: str) -> tuple[Sheet, pl.DataFrame]:
    """The rows that have a year and a `role`, and their (group, role, year, row)."""
    year = sheet.need("year", ranked=True)
    key = sheet.need(role, ranked=True) if role == "plot" else sheet.find(role)
    blank = sheet.years(year).is_null() | (sheet.texts(key).is_null() if key else False)
    sheet = sheet.without(blank, f"with no year or {role}")
    keys = pl.DataFrame(
        {
            "group": sheet.groups(by)[1],
            "year": sheet.years(year).floor().cast(pl.Int64),
            "row": sheet.rows,
        }
    )
    if role == "plot" and key:
        keys = keys.hstack(plot_names(sheet, sheet.texts(key)))
    else:
        keys = keys.with_columns((sheet.texts(key) if key else pl.lit("estimate")).alias(role))
    if keys.n_unique(["group", role, "year"]) < keys.height:
        _refuse_repeats(sheet, keys, role)
    return sheet, keys


def _refuse_repeats(sheet: Sheet, keys: pl.DataFrame, role: str) -> None:
    """Names two rows with the same keys, and any unread column that would tell them apart."""
    twice = keys.filter(pl.len().over("group", role, "year") > 1).sort("group", role, "year", "row")
    apart = [
        header
        for header in sheet.unread()
        if keys.with_columns(other=sheet.cells[header]).drop("row").is_unique().all()
        and 2 * sheet.cells[header].n_unique() <= keys.height
    ]
    within = ""
    if apart:
        within = (
            f" If they are numbered within '{apart[0]}', give `column cluster={apart[0]}` for "
            "clusters of a few plots, or else give each a name of its own."
        )
    sheet.fail(
        f"rows {twice['row'][0]} and {twice['row'][1]}: {role} {twice[role][0]} appears twice "
        f"in {twice['year'][0]}. Keep one row for each {role} and year, or separate them with "
        f"`by`.{within}"
    )


# Which columns of a plot table are its variables, and their values.


def _read_variables(sheet: Sheet, by: str | None, setup: Setup) -> pl.DataFrame:
    """A column for each variable: a model's classes, the `measure` given, or else all numbers."""
    model, measures = setup.model, setup.options.measures
    roles = set(ROLES) - {"estimate", *(() if setup.polygons else COORDINATE_ROLES)}
    keys: set[str | None] = {header for role in roles for header in sheet.candidates(role)[:1]}
    covariates = (
        {sheet.named(name) for name in setup.covariates.names} if setup.covariates else set()
    )
    for name in measures:
        if sheet.named(name) in covariates:
            raise InputError(
                f"`measure` '{name}' is a covariate, and so is known. Drop it.", "measure"
            )
    keys |= covariates
    for name in filter(None, covariates):
        sheet.read_as(name, "covariate")
    if setup.polygons:
        keys.add(POLYGON)
    keys.add(sheet.groups(by)[0])
    if model.classes:
        return _class_values(sheet, model)
    for name in measures:
        if not sheet.named(name):
            raise InputError(
                f"{sheet.name} has no column '{name}'. {suggest(name, sheet.headers)}", "measure"
            )
    known = NOT_VARIABLES | {*ROLES["plot"], *ROLES["year"]}
    rest = [header for header in sheet.headers if header not in keys]
    chosen = [str(sheet.named(name)) for name in measures] or [
        header
        for header in rest
        if headers.key(header) not in known
        and 2 * sheet.numbers(header, strict=False).count() > sheet.texts(header).count()
    ]
    if not chosen:
        raise InputError(f"{sheet.name} has no column of numbers beside plot and year. Add one.")
    check_limit("variables", len(chosen), sheet.name, "Choose some with `measure`.")
    for name in chosen:
        sheet.read_as(name, "variable")
    return pl.DataFrame([sheet.numbers(header).rename(header) for header in chosen])


def _class_values(sheet: Sheet, model: Model) -> pl.DataFrame:
    """A column for each of the model's classes and sums, from its formula or its own column."""
    columns: dict[str, pl.Series] = {}
    for name in model.variables([header for header in sheet.headers if "+" in header]):
        if name in model.classes and (sql := model.classes[name].column):
            place = f"{model.file}, key classes.{name}.column, on {sheet.name}"
            formula = expression(sql, sheet.headers, place, "model")
            used = {header: sheet.numbers(header, low=0) for header in formula.meta.root_names()}
            for each in used:
                sheet.read_as(each, "in a class")
            columns[name] = evaluate(
                pl.DataFrame({**used, "\x01": sheet.rows}), formula, place, "model"
            ).cast(pl.Float64)
        elif header := sheet.named(name):
            sheet.read_as(header, "class")
            columns[name] = sheet.numbers(header, low=0)
    variables = model.variables([name for name in columns if "+" in name])
    if missing := [c for c in model.classes if not any(c in variables[name] for name in columns)]:
        raise InputError(
            f"{model.file}, key classes.{missing[0]}: nothing measures this class, as {sheet.name} "
            f"has no column for it. {suggest(missing[0], sheet.headers)} Add one, or one for a sum "
            "that holds it; or use `model trend`.",
            "model",
        )
    frame = pl.DataFrame(columns)
    frame = frame.with_columns(
        pl.lit(None, pl.Float64).alias(name) for name in variables if name not in columns
    )
    return frame.select(
        pl.coalesce(pl.col(name), pl.sum_horizontal(parts, ignore_nulls=False))
        for name, parts in variables.items()
    )
