"""Plot tables from any inventory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from silvacast.annual.sources.covariates import covariate_columns
from silvacast.annual.sources.setup import Setup
from silvacast.annual.sources.table_checks import judge_columns, warn_of_odd_plots
from silvacast.annual.sources.table_variables import read_variables
from silvacast.annual.survey.estimators import Evaluation, designs, paired_designs
from silvacast.annual.survey.post_stratification import Strata
from silvacast.annual.survey.sample import Sample
from silvacast.annual.survey.visits import NEVER, Visits
from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.errors import InputError, year_listing
from silvacast.tables.groups import in_order
from silvacast.tables.sheet import Sheet

MOST_UNSAMPLED = 0.05  # of the area; other strata can stand for this much
BY_CHANCE = 0.001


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
    keys = keys.with_columns((sheet.texts(key) if key else pl.lit("estimate")).alias(role))
    if keys.n_unique(["group", role, "year"]) < keys.height:
        twice = keys.filter(pl.len().over("group", role, "year") > 1).sort(
            "group", role, "year", "row"
        )
        apart = [
            header
            for header in sheet.unread()
            if keys.with_columns(other=sheet.cells[header]).drop("row").is_unique().all()
            and 2 * sheet.cells[header].n_unique() <= keys.height
        ]
        within = (
            f" If they are numbered within '{apart[0]}', give each a name of its own."
            if apart
            else ""
        )
        sheet.fail(
            f"rows {twice['row'][0]} and {twice['row'][1]}: {role} {twice[role][0]} appears twice "
            f"in {twice['year'][0]}. Keep one row for each {role} and year, or separate them with "
            f"`by`.{within}"
        )
    return sheet, keys


@dataclass(frozen=True)
class PlotRows:
    """`frame` has group, plot, year, stratum and weight; the variables by number; the covariates.

    It is in the order of plots and years. No two groups share a plot's number.
    """

    frame: pl.DataFrame
    variables: tuple[str, ...]
    groups_are_apart: bool  # and no samples of one forest, whose plots have the same names

    @property
    def group(self) -> str:
        """The first."""
        return str(self.frame["group"][0])

    @property
    def values(self) -> FloatArray:
        return self.frame.select(map(str, range(len(self.variables)))).to_numpy()

    @property
    def covariates(self) -> FloatArray | None:
        found = self.frame.select("^covariate .*$")
        return found.to_numpy() if found.width else None

    def by_group(self) -> Iterator[PlotRows]:
        parts = self.frame.partition_by("group", as_dict=True)
        return (replace(self, frame=parts[group,]) for group in in_order(self.frame["group"]))

    @property
    def has_a_panel(self) -> bool:
        return self.frame["year"].n_unique() < self.frame.height


def read_plot_rows(sheet: Sheet, by: str | None, setup: Setup) -> PlotRows:
    sheet, keys = keyed(sheet, by, "plot")
    known, small_areas = setup.covariates, setup.options.small_areas
    covariates = [covariate_columns(sheet, known.names, known.file)] if known else []
    values = read_variables(sheet, by, setup)
    variables = tuple(values.columns)
    values.columns = columns = [str(number) for number in range(values.width)]
    frame = pl.concat([keys, _strata(sheet), values, *covariates], how="horizontal")
    averaged = [] if setup.options.measures or setup.model.classes else variables
    last = frame.select("group", "plot", "year", amount=columns[-1])
    judge_columns(sheet, last, [h for h in sheet.headers if h in (*sheet.unread(), *averaged)])
    frame = _complete_rows(sheet, frame, columns, ["year"] if small_areas else ["group", "year"])
    if not small_areas:
        frame = _years_with_all_strata(sheet, frame)
    frame = frame.with_columns(
        pl.col("stratum").rank("dense").cast(pl.Int64),
        plot=pl.struct("group", "plot").rank("dense").cast(pl.Int64),
    )
    plots = PlotRows(
        frame.sort("plot", "year"),
        variables,
        keys.n_unique(["group", "plot"]) == keys["plot"].n_unique(),
    )
    for own in [plots] if small_areas else plots.by_group():
        for column, variable in zip(columns, variables, strict=True):
            warn_of_odd_plots(
                sheet, own.frame.select("plot", "year", "row", amount=column), variable
            )
    found = {"plots": f"{frame['plot'].n_unique():,}", "visits": year_listing(set(frame["year"]))}
    for name, text in found.items():
        sheet.log.read(sheet.name, "found", name, text)
    return plots


def earlier_rows(plot: IntArray) -> IntArray:
    """For rows in the order of plots and years: the plot's row before, or -1."""
    return np.where(np.diff(plot, prepend=-1) == 0, np.arange(len(plot)) - 1, -1)


def _complete_rows(
    sheet: Sheet, frame: pl.DataFrame, columns: Sequence[str], panel: Sequence[str]
) -> pl.DataFrame:
    """The rows of one `panel` have the same values of those columns."""
    # A column left blank for a whole year was not measured. Scattered blanks spoil their rows.
    measured = (pl.col(name).is_not_null().any().over(panel) for name in columns)
    gappy = pl.any_horizontal(
        pl.col(n).is_null() & m for n, m in zip(columns, measured, strict=True)
    )
    reason = "with a blank value (write 0 where a plot had none)"
    sheet.log.leave_out(sheet.name, reason, frame.filter(gappy)["row"])
    frame = frame.filter(~gappy)
    alone = pl.len().over(panel) == 1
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
    """A year without plots on much of the area is not measured, unless most years are so."""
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


def _sampled_at_own_rates(plot: IntArray, stratum: IntArray, weights: FloatArray) -> bool:
    """Whether the strata's numbers of plots are too far from their sizes to be chance."""
    if len(weights) == 1:
        return False
    from scipy.special import chdtrc

    plots = np.bincount(stratum[np.unique(plot, return_index=True)[1]], minlength=len(weights))
    expected = plots.sum() * weights / weights.sum()
    return bool(chdtrc(len(weights) - 1, ((plots - expected) ** 2 / expected).sum()) < BY_CHANCE)


def _strata(sheet: Sheet) -> pl.DataFrame:
    stratum, weight = sheet.find("stratum"), sheet.find("stratum_weight")
    if stratum and not weight and sheet.texts(stratum).n_unique() > 1:
        sheet.log.warn(
            f"{sheet.name} gives strata but not their sizes, so all plots weigh the same. If "
            "strata were sampled at different rates, add a stratum_weight column with each one's "
            "area."
        )
    if not (stratum and weight):
        return sheet.cells.with_columns(stratum=pl.lit(""), weight=1.0).select("stratum", "weight")
    found = pl.DataFrame({"stratum": sheet.texts(stratum), "weight": sheet.numbers(weight, low=0)})
    sheet.refuse(found["stratum"].is_null(), stratum, "is no stratum", "Fill it in.")
    # 'Upland' and 'upland.' are one stratum, unless their weights say otherwise.
    spelling = pl.col("stratum").str.normalize("NFKC").str.to_lowercase().str.strip_chars_end(".")
    alike = pl.col("weight").drop_nulls().n_unique().over(spelling) == 1
    found = found.with_columns(
        stratum=pl.when(alike).then(pl.col("stratum").min().over(spelling)).otherwise("stratum")
    )
    usual = found.select(pl.col("weight").drop_nulls().first().over("stratum")).to_series()
    odd = (found["weight"] != usual).fill_null(False) | (usual.fill_null(0) == 0)
    sheet.refuse(odd, weight, "is not its stratum's one positive weight", "Give each stratum one.")
    return found.with_columns(weight=usual)


def plot_sample(
    plots: PlotRows, area: float, estimators: Sequence[str], window: int, paired: bool = True
) -> Sample:
    """Of one group. Each has its own plots."""
    rows, variables, values = plots.frame, plots.variables, plots.values
    plot, year = rows["plot"].to_numpy(), rows["year"].to_numpy()
    visit = np.arange(rows.height)
    _, firsts, stratum = np.unique(
        rows["stratum"].to_numpy(), return_index=True, return_inverse=True
    )
    weights = rows["weight"].to_numpy()[firsts]
    strata = Strata(
        np.zeros(len(weights), np.int64),
        area * weights / weights.sum(),
        np.ones((len(weights), 1)),
        _sampled_at_own_rates(plot, stratum, weights),
    )
    previous = earlier_rows(plot)
    all_visits = Visits(
        year=year,
        previous=previous,
        interval=(year - year[previous]).astype(float),
        lost_in=np.full(len(visit), NEVER),
        usable=np.ones(len(visit), bool),
    )
    years = np.unique(year)

    def evaluation(first: int, last: int) -> Evaluation:
        held = (first <= year) & (year <= last)
        chosen = visit[held], plot[held], year[held], stratum[held]
        return Evaluation(*chosen, held[held], previous[held] >= 0, strata, whole=True)

    windows = {
        last: evaluation(years[max(end - window, 0)], last)
        for end, last in enumerate(years.tolist(), start=1)
    }
    visits, listed = np.nonzero(np.nan_to_num(values))
    gaps, absent = np.nonzero(np.isnan(values[np.unique(year, return_index=True)[1]]))
    return Sample(
        (rows["group"][0],),
        variables,
        pl.DataFrame(
            {
                "group": np.zeros_like(visits),
                "visit": visits,
                "basis": np.zeros_like(visits),
                "variable": listed,
                "value": values[visits, listed],
            }
        ),
        pl.DataFrame({"group": np.zeros_like(gaps), "year": years[gaps], "variable": absent}),
        designs(windows, estimators, None)[0],
        paired_designs(windows) if paired else {},
        [{int(years[-1]): evaluation(years[0], years[-1])}],
        all_visits,
        np.zeros(len(variables)),
    )
