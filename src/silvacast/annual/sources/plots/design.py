"""The design of a user's own inventory: its strata, clusters and weights.

A cluster is one sampling unit, which has the weighted mean of its plots and the sum of their
weights. The estimators and the model see only such units, and call them plots.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from silvacast.annual.sources.plots.checks import LARGEST_CLUSTER
from silvacast.annual.survey.estimators import WINDOW, Evaluation, designs, paired_designs
from silvacast.annual.survey.post_stratification import Strata
from silvacast.annual.survey.sample import Sample
from silvacast.annual.survey.visits import NEVER, Visits
from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.errors import InputError, count, listing
from silvacast.tables.reading.sheet import Sheet

BY_CHANCE = 0.001
MOSTLY = 0.8
GROUP_AREA, PLOT_WEIGHT = "area of the group", "area that the plot stands for"
FEW_WEIGHTS = FEW_CLUSTERS = 10
UNIT = "group", "cluster", "stratum"
VALUES = dict.fromkeys(("group", "visit", "basis", "variable"), pl.Int64) | {"value": pl.Float64}


def plot_names(sheet: Sheet, plots: pl.Series) -> pl.DataFrame:
    """Each row's plot and cluster. Plots may be numbered afresh in each cluster."""
    names = pl.DataFrame({"plot": plots, "cluster": sheet.role_texts("cluster")})
    whole = pl.when(pl.col("plot").is_not_null()).then(
        pl.concat_str("cluster", "plot", separator="/", ignore_nulls=True)
    )
    return names.select(plot=whole, cluster=pl.coalesce("cluster", "/" + whole))


def without_false_roles(sheet: Sheet, asked: Sequence[str]) -> Sheet:
    """The sheet, without the clusters and weights that are so only in name.

    A column that is `asked` for, as a measure or as groups, is no part of the design.
    """
    for role in ("cluster", "weight"):
        if role not in sheet.chosen and set(sheet.candidates(role)) & set(map(sheet.named, asked)):
            sheet = sheet.declining(role)
    return _without_false_weights(_without_false_clusters(sheet)) if sheet.has("plot") else sheet


def _without_false_clusters(sheet: Sheet) -> Sheet:
    """Declines a 'cluster' that names a few kinds of forest, or regions, each with many plots."""
    if "cluster" in sheet.chosen or not sheet.has("cluster"):
        return sheet
    names = sheet.cells.select(**{role: sheet.candidates(role)[0] for role in ("cluster", "plot")})
    plots, clusters = names.n_unique(), names["cluster"].n_unique()
    if clusters > 1 and (clusters >= FEW_CLUSTERS or plots <= LARGEST_CLUSTER * clusters):
        return sheet
    if clusters > 1:
        header = sheet.candidates("cluster")[0]
        sheet.log.warn(
            f"{sheet.name}: '{header}' has only {clusters} values, so its plots are taken as "
            f"independent. If those are the sampling units, give `column cluster={header}`."
        )
    places = sheet.candidates("stand") or sheet.candidates("cluster")
    return sheet.choosing(cluster="", stand=places[0])


def _without_false_weights(sheet: Sheet) -> Sheet:
    """Declines a 'weight' that is the trees'. A plot's own is positive, and seldom changes."""
    header = next(iter(sheet.candidates("weight")), None)
    if header is None or "weight" in sheet.chosen:
        return sheet
    if sheet.holds_text(header):
        return sheet.declining("weight")
    places = [h for role in ("stand", "cluster", "plot") for h in sheet.candidates(role)[:1]]
    weights = sheet.quiet().numbers(header)
    rows = sheet.cells.select(plot=pl.struct(places), weight=weights).drop_nulls("weight")
    by_plot = rows.group_by("plot").agg(pl.len(), steady=pl.col("weight").n_unique() == 1)
    again = by_plot.filter(pl.col("len") > 1)["steady"]
    has_few = weights.n_unique() <= min(FEW_WEIGHTS, len(weights) / 4)
    is_alone = all(sheet.holds_text(other) for other in sheet.unread())
    if (weights <= 0).any() or (is_alone and not sheet.has("dbh")):
        return sheet.declining("weight")
    if len(again) and again.sum() < MOSTLY * len(again) and not has_few:
        return sheet.declining("weight")
    if not (len(again) or has_few):
        sheet.log.warn(
            f"{sheet.name}: '{header}' is taken for the area that each plot stands for. If it is "
            f"something measured, give `column weight=`; if not, `column weight={header}`."
        )
    return sheet


def with_group_areas(sheet: Sheet, by: str, areas: Mapping[str, float]) -> Sheet:
    """The sheet, with the groups as its strata and their known `areas` as the strata's sizes."""
    header, groups = sheet.groups(by)
    if header in sheet.candidates("species"):
        raise InputError(
            "`group_area` is for groups of plots, and not of trees. Give `area`.", "group_area"
        )
    if sheet.has("stratum_weight"):
        raise InputError(
            f"{sheet.name} has strata with their sizes, which share out the area. Give their sum "
            "as `area`, and drop `group_area`.",
            "group_area",
        )
    if odd := sorted(set(groups) ^ set(areas)):
        raise InputError(
            f"`group_area` must name just the groups of {sheet.name}, and differs in "
            f"{listing(odd)}.",
            "group_area",
        )
    sizes = groups.replace_strict(dict(areas)).cast(pl.String).alias(GROUP_AREA)
    sheet = replace(sheet, cells=sheet.cells.with_columns(sizes))
    return sheet.choosing(stratum=str(header), stratum_weight=GROUP_AREA)


def for_domains(sheet: Sheet, visits: pl.DataFrame, domain: pl.Series) -> Sheet:
    """The sheet, with its strata turned into plots' weights if a `domain` cuts across them.

    A domain with only some of a stratum's plots has only their share of its area. `visits` has each
    row's plot and year.
    """
    if not (sheet.has("stratum") and sheet.has("stratum_weight")) or GROUP_AREA in sheet.headers:
        return sheet
    rows = visits.select("plot", "year", domain=domain).hstack(read_design(sheet))
    panel = "stratum", "year"
    if rows.n_unique([*panel, "domain"]) == rows.n_unique(panel) or rows["stratum"].n_unique() == 1:
        return sheet
    share = pl.col("share").fill_null(1)
    in_stratum = (share / pl.len().over("plot", "year")).sum().over(panel)
    weights = rows.select(
        (pl.col("weight") * share / in_stratum).cast(pl.String).alias(PLOT_WEIGHT)
    )
    sheet.log.note(
        "The chosen plots cut across strata, so each weighs what it stands for in its stratum. The "
        "errors claim no gain from the strata."
    )
    sheet = replace(sheet, cells=sheet.cells.hstack(weights))
    return sheet.choosing(stratum="", stratum_weight="", weight=PLOT_WEIGHT)


def read_design(sheet: Sheet) -> pl.DataFrame:
    """Each row's stratum, with its size as `weight`, and the plot's own weight as `share`."""
    header = sheet.find("weight", ranked=True)
    strata = _strata(sheet, has_weights=bool(header))
    if not header:
        return strata.with_columns(share=1.0)
    shares = _numbers(sheet, header)
    sheet.refuse(shares == 0, header, "is no plot's weight", "Give the area that it stands for.")
    sheet.read_as(header, "plot weight")
    return strata.with_columns(share=shares)


def _strata(sheet: Sheet, has_weights: bool) -> pl.DataFrame:
    """Each row's stratum, with its size as `weight`."""
    stratum, weight = sheet.find("stratum"), sheet.find("stratum_weight")
    if stratum and not weight and has_weights:  # whose sums are then the strata's sizes
        return (
            sheet.texts(stratum)
            .fill_null("")
            .to_frame("stratum")
            .with_columns(weight=pl.lit(None, pl.Float64))
        )
    if stratum and not weight and sheet.texts(stratum).n_unique() > 1:
        sheet.log.warn(
            f"{sheet.name} gives strata but not their sizes, so all plots weigh the same. If "
            "strata were sampled at different rates, add a stratum_weight column with each one's "
            "area."
        )
    if not (stratum and weight):
        return sheet.cells.with_columns(stratum=pl.lit(""), weight=1.0).select("stratum", "weight")
    strata = pl.DataFrame({"stratum": sheet.texts(stratum), "weight": _numbers(sheet, weight)})
    sheet.refuse(strata["stratum"].is_null(), stratum, "is no stratum", "Fill it in.")
    # 'Upland' and 'upland.' are one stratum, unless their weights say otherwise.
    spelling = pl.col("stratum").str.normalize("NFKC").str.to_lowercase().str.strip_chars_end(".")
    alike = pl.col("weight").drop_nulls().n_unique().over(spelling) == 1
    strata = strata.with_columns(
        stratum=pl.when(alike).then(pl.col("stratum").min().over(spelling)).otherwise("stratum")
    )
    usual = strata.select(pl.col("weight").drop_nulls().first().over("stratum")).to_series()
    odd = (strata["weight"] != usual).fill_null(False) | (usual.fill_null(0) == 0)
    sheet.refuse(odd, weight, "is not its stratum's one positive weight", "Give each stratum one.")
    return strata.with_columns(weight=usual)


def _numbers(sheet: Sheet, header: str) -> pl.Series:
    """A column's numbers. One that was worked out has decimal points, whatever the file has."""
    if header in (GROUP_AREA, PLOT_WEIGHT):
        return sheet.cells[header].cast(pl.Float64)
    return sheet.numbers(header, low=0)


def with_shares(sheet: Sheet, visits: pl.DataFrame) -> pl.DataFrame:
    """The visits, with blank weights filled in.

    A plot's is that of its other visits, and a stratum's is the sum of its plots'.
    """
    plot, share = ("group", "plot"), pl.col("share")
    visits = visits.with_columns(share.fill_null(share.mean().over(plot)))
    if len(blank := visits.filter(share.is_null())["row"]):
        sheet.fail(f"row {blank[0]}: the plot has no weight. Fill in '{sheet.find('weight')}'.")
    once = (share / pl.len().over(plot)).sum().over("group", "stratum")
    return visits.with_columns(pl.col("weight").fill_null(once))


def in_units(sheet: Sheet, visits: pl.DataFrame) -> pl.DataFrame:
    """The plots' visits, each with its `unit` and the `part` of the unit's weight that it has."""
    if not sheet.has("cluster"):
        unit = pl.struct("group", "plot").rank("dense")
        return visits.with_columns(unit=unit, unit_name="plot", part=1.0)
    visits = visits.with_columns(unit=pl.struct(UNIT).rank("dense"), unit_name="cluster")
    clusters = visits.n_unique(["group", "cluster"])
    sheet.log.read(sheet.name, "found", "clusters", f"{clusters:,}")
    sheet.log.note(
        f"{sheet.name}: the {count(clusters, 'cluster')} are the sampling units, so the errors and "
        "the numbers of plots are theirs."
    )
    split = visits.filter(pl.col("stratum").n_unique().over("group", "cluster") > 1)
    if split.height:
        sheet.log.warn(
            f"{sheet.name}: cluster {listing(split['cluster'].unique().sort(), 5)} lies in several "
            "strata, and its parts count as separate clusters. That makes the errors too small: "
            "give each cluster the stratum of its centre."
        )
    return visits.with_columns(part=pl.col("share") / pl.col("share").sum().over("unit", "year"))


def unit_visits(visits: pl.DataFrame, means: Sequence[str] = ()) -> pl.DataFrame:
    """One row for each unit and year, in order, with the unit as its `plot`."""
    units = visits
    if (visits["part"] < 1).any():
        units = visits.group_by("unit", "year").agg(
            pl.col("group", "stratum", "weight", "row", "unit_name").first(),
            pl.sum("share"),
            *(pl.when(pl.col(n).count() > 0).then(pl.col(n).dot("part")).alias(n) for n in means),
        )
    return units.sort("unit", "year").select(
        "group",
        "year",
        "row",
        "weight",
        "share",
        "unit_name",
        *means,
        stratum=pl.col("stratum").rank("dense").cast(pl.Int64),
        plot=pl.col("unit").cast(pl.Int64),
    )


def earlier_rows(plot: IntArray) -> IntArray:
    """For rows in the order of plots and years: the plot's row before, or -1."""
    return np.where(np.diff(plot, prepend=-1) == 0, np.arange(len(plot)) - 1, -1)


def bare_sample(
    units: pl.DataFrame,
    area: float,
    estimators: Sequence[str],
    window: int | None,
    paired: bool = True,
) -> Sample:
    """A sample of the rows that `unit_visits` gives, still without groups, variables or values."""
    plot, year, share = (units[name].to_numpy() for name in ("plot", "year", "share"))
    visit = np.arange(units.height)
    _, firsts, stratum = np.unique(
        units["stratum"].to_numpy(), return_index=True, return_inverse=True
    )
    sizes, is_even = units["weight"].to_numpy()[firsts], bool(np.ptp(share) == 0)
    strata = Strata(
        np.zeros(len(sizes), np.int64),
        area * sizes / sizes.sum(),
        np.ones((len(sizes), 1)),
        not is_even or _sampled_at_own_rates(plot, stratum, sizes),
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
        in_panel, remeasured = np.ones(held.sum(), bool), previous[held] >= 0
        weight = None if is_even else share[held]
        return Evaluation(*chosen, in_panel, remeasured, strata, True, weight)

    starts = _window_starts(units, window).tolist()
    windows = {
        last: evaluation(first, last) for first, last in zip(starts, years.tolist(), strict=True)
    }
    return Sample(
        (),
        (),
        pl.DataFrame(schema=VALUES),
        pl.DataFrame(schema=dict.fromkeys(("group", "year", "variable"), pl.Int64)),
        designs(windows, estimators, None)[0],
        paired_designs(windows) if paired else {},
        [{int(years[-1]): evaluation(years[0], years[-1])}],
        all_visits,
        np.zeros(0),
        units.select("year", plot=pl.col("unit_name").cast(pl.String)).select("plot", "year"),
    )


def _sampled_at_own_rates(plot: IntArray, stratum: IntArray, weights: FloatArray) -> bool:
    """Whether the strata's numbers of plots are too far from their sizes to be chance.

    `plot` and `stratum` have one value a visit, and `weights` one a stratum.
    """
    if len(weights) == 1:
        return False
    from scipy.special import chdtrc

    plots = np.bincount(stratum[np.unique(plot, return_index=True)[1]], minlength=len(weights))
    expected = plots.sum() * weights / weights.sum()
    return bool(chdtrc(len(weights) - 1, ((plots - expected) ** 2 / expected).sum()) < BY_CHANCE)


def _window_starts(units: pl.DataFrame, window: int | None) -> IntArray:
    """For each panel, the first year of its moving average.

    A periodic inventory visits nearly all its plots within a few years, and then rests. Its
    official figure is the latest census alone.
    """
    years, panel = np.unique(units["year"], return_inverse=True)
    begins = np.diff(years, prepend=years[0] - 2) > 1
    census = (np.cumsum(begins) - 1)[panel]
    previous = earlier_rows(units["plot"].to_numpy())
    again = ((previous >= 0) & (census[previous] == census - 1))[census > 0]
    if not window and len(again) and again.mean() > MOSTLY:
        return np.asarray(years[begins][np.cumsum(begins) - 1])
    return np.asarray(years[np.maximum(np.arange(len(years)) + 1 - (window or WINDOW), 0)])
