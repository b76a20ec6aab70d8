"""Warns of what could mislead in a run's tables, of what is missing, and of unusual panels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from silvacast.annual.model.measurements import EarlierValues, Measurements, measure, measure_areas
from silvacast.annual.options import DESIGN_BASED, MODEL_BASED, EstimateOptions
from silvacast.annual.posterior.tables import FEW_PLOTS
from silvacast.annual.quantities import Quantity
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.population import Areas, Population
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.panels import Panels
from silvacast.core.errors import InputError, count, listing, year_listing
from silvacast.core.record import Log
from silvacast.fia.codes.names import Names, group_title
from silvacast.tables.groups import TOTAL

SURPRISE = 3.5  # standardised residual
FEW_DRAWS = 15
UNSETTLED = 1  # posterior standard deviations, that the solve's last pass still moved
STEEP_RISE = 3  # times
DISAGREEMENT = 2  # standard errors of the difference, as if the two were independent
LITTLE_LEARNED = 0.4  # the share of a rate's prior variance that the panels removed
UNSURE_DENOMINATOR = 0.3  # its standard error, as a share of it
MOSTLY_BORROWED = pl.col("level_borrowed") > 0.5
BORROWING = "These estimates rest more on other areas than on their own plots"
MODELLED = pl.col("estimator").is_in(MODEL_BASED)
RECENT_PANELS = 5
UNFINISHED = 0.6  # of the usual plots; a cycle stretched from five years to seven leaves 0.71
LEAST_EXCESS = 0.02  # a smaller one can be sure, as in the area of all land, but misleads no one
FEWEST_SEEN = 20  # plots with any of a variable; a mean of fewer is too skewed to test


@dataclass(frozen=True)
class _Caution:
    """A warning whose `text` names the rows that it `applies` to. A `mild` one is only a note."""

    table: pl.DataFrame
    applies: pl.Expr
    text: str
    named_by: tuple[str, ...] = ("variable",)
    mild: bool = False


def warn_of_results(
    tables: AnnualTables,
    unusual: UnusualPanels,
    meanings: Mapping[str, Names],
    setup: Setup,
    log: Log,
) -> None:
    """Gives each caution that applies, with the names of the series that it applies to."""
    groupings = setup.options.groupings
    for caution in _cautions(tables, unusual, setup):
        if caution.table.width and (flagged := caution.table.filter(caution.applies)).height:
            keys = ("group", *caution.named_by) if groupings else caution.named_by
            rows = flagged.select(keys).unique(maintain_order=True).rows() if keys else []
            if groupings:
                rows = [(group_title(group, meanings, groupings), *rest) for group, *rest in rows]
            names = listing((" ".join(map(str, row)) for row in rows), 6) or "this series"
            (log.note if caution.mild else log.warn)(caution.text.format(names))


def _cautions(tables: AnnualTables, unusual: UnusualPanels, setup: Setup) -> Iterator[_Caution]:
    column, is_trend = pl.col, not setup.model.classes
    is_panel = (column("estimator") == "panel") & (len(setup.options.estimators) > 1)
    is_crossed = len(setup.options.groupings) > 1
    is_empty = (column("estimate") == 0) & bool(setup.options.groupings)
    yield _Caution(
        tables.estimates,
        # A rare loss is missing from many single panels, and that is no news.
        (column("se") == 0) & ~MODELLED & ~(is_panel & bool(setup.options.components)) & ~is_empty,
        "A design-based standard error is 0 for {}: the plots were all alike, which is not "
        "certainty.",
        ("variable",)
        if setup.options.components or setup.options.small_areas
        else ("variable", "year"),
    )
    yield _Caution(
        tables.estimates,
        column("se").is_null() & MODELLED,
        "No panel so far had any of {}, so the model's 0 has no upper limit.",
        mild=is_crossed,
    )
    yield _Caution(
        tables.estimates,
        (column("lower") < 0) & MODELLED & setup.options.published,
        "The paper's filter gives negative counts for {}.",
    )
    surprising = (column("residual").abs() > SURPRISE) | (_is_spike() & is_trend)
    yield _Caution(
        tables.residuals,
        surprising & ~_is_among(unusual.unlike),  # those have a warning of their own
        "These panels surprise the model; check them, or the model: {}.",
        ("variable", "year"),
    )
    yield _Caution(
        tables.diagnostics,
        column("thin") & (not setup.options.small_areas),  # which are thin by their nature
        "The panels are too thin to say much more than the prior does about {}.",
    )
    yield _Caution(
        tables.diagnostics,
        column("panels") == 0,
        "No panel measured {} alone: the model's rates, and their priors, divide the sum.",
    )
    yield _Caution(
        tables.diagnostics,
        (column("effective_draws") < FEW_DRAWS) | (column("unsettled") > UNSETTLED),
        "The fit has not settled for {}, so its figures may be off. Compare the design-based "
        "estimates, or use fewer and larger groups.",
        ("variable",) if is_trend else (),
    )
    yield _Caution(
        tables.areas,
        MOSTLY_BORROWED,
        BORROWING + ": {}. They hold only where the area is like the rest.",
    )
    direct = column("direct").drop_nulls()
    first, last = (end.over("group", "variable") for end in (direct.first(), direct.last()))
    yield _Caution(
        tables.areas,
        (column("year") == column("year").filter(column("direct").is_not_null()).max())
        & (last > STEEP_RISE * first)
        & (column("direct") - column("estimate") > DISAGREEMENT * column("direct_se")),
        "These more than tripled on their own plots, and borrowing understates so steep a rise: "
        "{}. Use the direct estimate (the table 'areas'), or a run without `small_areas`.",
    )
    apart = (column("estimate") - column("smoothed")).abs()
    yield _Caution(
        tables.paired,
        (column("year") == column("year").max().over("group", "variable"))
        & (apart > DISAGREEMENT * (column("se") ** 2 + column("smoothed_se") ** 2).sqrt()),
        "The smoothed change disagrees with the remeasured plots' own for {}. The plots' needs no "
        "model, so prefer it (the table 'paired'), and check the model and the newest plots.",
    )
    if not setup.options.published:
        yield _Caution(
            tables.parameters,
            column("learned_from_panels") < LITTLE_LEARNED,
            "These flows rest more on the model's priors than on the panels: {}.",
            mild=True,
        )


def _is_spike() -> pl.Expr:
    """Marks a panel that lies far from the fits of both its neighbours.

    A trend can follow one odd panel by leaping there and back, which leaves no residual.
    """
    before, after = (
        (pl.col("panel") - pl.col("fitted").shift(step).over("group", "variable"))
        / pl.col("pooled_se")
        for step in (1, -1)
    )
    spike = (before * after > 0) & (before.abs() > SURPRISE) & (after.abs() > SURPRISE)
    return spike.fill_null(False)


def _is_among(unlike: Sequence[UnlikePanel]) -> pl.Expr:
    of_all = [each.year for each in unlike if each.group == TOTAL]
    of_groups = [f"{each.year} {each.group}" for each in unlike]
    return pl.col("year").is_in(of_all) | pl.format("{} {}", "year", "group").is_in(of_groups)


def warn_of_denominators(quantities: Sequence[Quantity], plots: pl.DataFrame, log: Log) -> None:
    """Warns where a denominator is too unsure for a ratio's usual error (Cochran 1977, 6.3)."""
    for quantity in (each for each in quantities if each.bottom and not each.is_share):
        assert quantity.bottom is not None
        added = pl.col("value") * pl.col("weight")
        bottoms = plots.filter(pl.col("weight") > 0, variable=quantity.bottom.name).drop_nulls(
            "group"
        )
        sums = bottoms.group_by("group").agg(total=added.sum(), error=(added**2).sum().sqrt())
        tops = plots.filter(pl.col("weight") > 0, pl.col("value") != 0, variable=quantity.top.name)
        known = sums.filter(pl.col("total") > 0)
        if lacking := tops.join(known, on="group", how="anti")["group"].n_unique():
            log.warn(
                f"There is no latest official {quantity.words}{_in_groups(lacking, sums, tops)}, "
                "as what it would be divided by is not above 0."
            )
        if unsure := known.filter(pl.col("error") > UNSURE_DENOMINATOR * pl.col("total")).height:
            log.warn(
                f"The {quantity.words}{_in_groups(unsure, sums, tops)} divides by a figure whose "
                f"own error is over {UNSURE_DENOMINATOR:.0%}. The true ratio may lie far above the "
                "official interval; the smoothed one allows for that."
            )


def _in_groups(number: int, *rows: pl.DataFrame) -> str:
    is_grouped = any((each["group"] != "").any() for each in rows)
    return f" in {count(number, 'group')}" if is_grouped else ""


def explain_absences(tables: AnnualTables, parts: Sequence[Panels], setup: Setup, log: Log) -> None:
    """Says why anything that was asked for is not in the result."""
    options, estimates = setup.options, tables.estimates
    if options.modelled:
        _series_of_one_panel(estimates, log)
    if estimates.is_empty():
        raise InputError(
            "No moving average has every panel that it needs. Use `estimator panel` or smoothed, "
            "or a shorter `window`.",
            "estimator",
        )
    _unmeasured_variables(estimates, parts, setup, log)
    thin = any(((part.plots > 1) & (part.plots < FEW_PLOTS)).any() for part in parts)
    if thin and ("panel" in options.estimators or not options.small_areas):
        log.warn(
            f"Some panels have under {FEW_PLOTS} plots, so their own intervals are too narrow."
        )
    _last_years(estimates, parts, options.forecast, log)
    _missing_changes(tables, options)
    _missing_periods(tables, options)


def _series_of_one_panel(estimates: pl.DataFrame, log: Log) -> None:
    series = estimates.group_by("group", "variable", maintain_order=True).agg(fitted=MODELLED.any())
    single = series.filter(~pl.col("fitted"), ~pl.col("variable").str.contains("+", literal=True))
    if single.height:
        names = listing(" ".join(filter(None, row[:2])) for row in single.rows())
        log.warn(
            f"There is only one panel of {names}. A model needs two or more, so only design-based "
            "estimates are given."
        )


def _unmeasured_variables(
    estimates: pl.DataFrame, parts: Sequence[Panels], setup: Setup, log: Log
) -> None:
    design_based = [name for name in setup.options.estimators if name in DESIGN_BASED]
    for name in design_based:
        given = set(estimates.filter(estimator=name)["variable"])
        if absent := sorted(set(setup.model.classes) - given):
            log.note(
                f"`estimator {name}` gives no estimate of {listing(absent)}, which its panels did "
                "not all measure."
            )
    if set(design_based) - {"panel"} and not setup.model.classes and any(map(_has_gaps, parts)):
        log.note("A moving average is given only where each of its panels measured the variable.")


def _has_gaps(panels: Panels) -> bool:
    blank = np.isnan(panels.means)
    return bool((blank.any(axis=2) & ~blank.all(axis=2)).any())


def _last_years(estimates: pl.DataFrame, parts: Sequence[Panels], forecast: int, log: Log) -> None:
    series = estimates.filter(MODELLED).group_by("group", "variable")
    ends = set(series.agg(pl.col("year").max())["year"] - forecast)
    if forecast and ends:
        which = max(ends) if len(ends) == 1 else "each series' own last panel"
        log.note(f"Years after {which} are forecasts.")
    if ends and min(ends) < max((part.years[-1] for part in parts), default=0):
        log.note(
            f"A series ends with its last usable panel, the earliest in {min(ends)}. `forecast` "
            "carries it further."
        )


def _missing_changes(tables: AnnualTables, options: EstimateOptions) -> None:
    given = tables.changes.select("from_year", "to_year").rows() if tables.changes.width else []
    for first, last in (pair for pair in options.changes if pair not in given):
        years = set(tables.estimates.filter(MODELLED | (not options.modelled))["year"])
        raise InputError(
            f"`change` {first}:{last} needs estimates of both years, and there are those of "
            f"{year_listing(years) or 'no two years'}. Choose among them"
            + (", or add `forecast`." if options.modelled else "."),
            "change",
        )


def _missing_periods(tables: AnnualTables, options: EstimateOptions) -> None:
    given = tables.periods.select("from_year", "to_year").rows() if tables.periods.width else []
    for first, last in (pair for pair in options.periods if pair not in given):
        if tables.balance.is_empty():
            raise InputError(
                "`period` needs the flows of live trees, from FIA's TREE_GRM tables, and this run "
                "has none. Drop it, and compare two years with `change`.",
                "period",
            )
        raise InputError(
            f"`period` {first}:{last} needs estimates of all its years, and there are those of "
            f"{year_listing(set(tables.balance['year']))}. Choose among them, or add `forecast`.",
            "period",
        )


@dataclass(frozen=True)
class UnfinishedPanel:
    group: str
    year: int
    plots: int
    usual_plots: int


@dataclass(frozen=True)
class UnlikePanel:
    """At their last visit, its plots held `excess` more than all plots of that time."""

    group: str
    variable: str
    year: int
    excess: float


@dataclass
class UnusualPanels:
    """Collects the panels that are no fair sample: unfinished ones, and those unlike the others."""

    unfinished: list[UnfinishedPanel] = field(default_factory=list)
    unlike: list[UnlikePanel] = field(default_factory=list)

    def look_at(self, population: Population, setup: Setup) -> None:
        """Adds the unusual panels of a population of one group."""
        self.unfinished += _unfinished_panels(population.panels)
        self.unlike += _unlike_panels(measure(population, setup))

    def look_at_areas(self, areas: Areas) -> None:
        """Adds the unusual panels of all of a table's small areas, taken together."""
        if areas.visits.variance is not None:
            return
        together = replace(areas.visits, areas=1, area=0 * areas.visits.area)
        together = replace(together, weight=np.ones(len(together.area)))
        for m, (name, values) in enumerate(zip(areas.variables, areas.values.T, strict=True)):
            if np.nansum(np.abs(values)):
                kept = ~np.isnan(values)
                measured = measure_areas(
                    [TOTAL], name, together.only(kept), values[kept], signed=True
                )
                if m == 0:
                    self.unfinished += _unfinished_panels(measured.panels)
                self.unlike += _unlike_panels(measured)

    def warn(self, log: Log) -> None:
        def where(group: str) -> str:
            return f" in {group}" if group not in ("", TOTAL) else ""

        if self.unfinished:
            sizes = (
                f"{each.year}{where(each.group)} has {each.plots:,} plots (usually "
                f"{each.usual_plots:,})"
                for each in dict.fromkeys(self.unfinished)
            )
            log.warn(
                f"The last panels look unfinished: {listing(sizes, 4)}. The plots that are "
                "measured first may be no fair sample, and a moving average takes them as one."
            )
        if self.unlike:
            excesses = (
                f"{abs(each.excess):.0%} {'more' if each.excess > 0 else 'less'} '{each.variable}' "
                f"on those of {each.year}{where(each.group)}"
                for each in self.unlike
            )
            log.warn(
                "Some panels are unlike the others. Their plots differed from the average at "
                f"their last visit already, with {listing(excesses, 4)}. Do not trust those years' "
                "single panels or moving averages. The default's smoothed estimate goes by each "
                "plot's own change, and allows for it."
            )


def _unfinished_panels(panels: Panels) -> list[UnfinishedPanel]:
    """One group's last panels, if they have far fewer plots than those before."""
    has_plots = panels.plots[0] > 1
    years, plots = panels.years[has_plots].tolist(), panels.plots[0, has_plots]
    unfinished = []
    for t in range(len(years) - 1, 0, -1):
        usual = np.median(plots[max(t - RECENT_PANELS, 0) : t])
        if plots[t] >= min(UNFINISHED * usual, usual - 3 * np.sqrt(usual)):
            break
        unfinished.append(UnfinishedPanel(panels.groups[0], years[t], int(plots[t]), round(usual)))
    return unfinished[::-1]


def _unlike_panels(measurements: Measurements) -> Iterator[UnlikePanel]:
    """The panels whose plots were already unlike the rest at their last visit.

    The test is on those earlier values, so that a real change is never taken for a fault.
    """
    earlier, years = EarlierValues(measurements), measurements.years
    unlike = (earlier.beyond_chance > 0) & (earlier.seen >= FEWEST_SEEN)
    unlike &= (years >= measurements.panels.years[0])[:, None]
    excess = earlier.excess
    for g, t, m in np.argwhere(unlike & (np.abs(excess) >= LEAST_EXCESS)).tolist():
        group, variable = measurements.panels.groups[g], measurements.panels.variables[m]
        yield UnlikePanel(group, variable, int(years[t]), float(excess[g, t, m]))
