"""A treatment's effect on growth: after over before, against the same ratio in the controls.

See "Before and after" in docs/methods.md.
"""

from __future__ import annotations

import numpy as np
import polars as pl
from scipy.special import stdtrit

from silvacast.core.arrays import tails
from silvacast.core.errors import InputError, count, listing, suggest
from silvacast.growth.censuses.steps import Steps, outcome_is
from silvacast.growth.options import TreatmentOptions
from silvacast.growth.sources.covariates import control_among
from silvacast.tables.groups import in_order

MOSTLY = 2 / 3  # of an interval, which then counts as before the start or as after it
GROWTH, YEARS = pl.col("growth"), pl.col("years")
OUTLYING, MOST_PULL = 4, 0.05  # in standard deviations; and as a share of the ratio
PERIODS = ("before", "after")


def growth_steps(steps: Steps) -> pl.DataFrame:
    """The plausible steps that were taped at both ends, with `growth` in the file's unit."""
    rows = steps.rows.filter(outcome_is("survived"), "taped")
    if (odd := rows.filter(~pl.col("plausible"))).height:
        steps.sheet.log.warn(
            f"Left out {count(odd.height, 'interval')} in which a tree grew or shrank more than "
            f"trees do. Check tree {listing(odd['tree'].unique().sort(), 5)}."
        )
    growth = (pl.col("after") - pl.col("before")) / steps.millimetres
    return rows.filter("plausible").with_columns(growth=growth).drop(PERIODS)


def growth_table(rows: pl.DataFrame, level: float) -> pl.DataFrame:
    """The mean yearly growth of each treatment and interval. Its interval is among the trees."""
    rate = GROWTH / YEARS
    table = rows.group_by("group", "from_year", "to_year").agg(
        trees=pl.len().cast(pl.Int64),
        growth=rate.mean(),
        se=rate.std() / pl.len().sqrt(),
        midpoint=(pl.col("time") + YEARS / 2).mean(),
    )
    margin = table["se"] * stdtrit(np.maximum(table["trees"].to_numpy() - 1, 1), tails(level)[1])
    table = table.with_columns(lower=GROWTH - margin, upper=GROWTH + margin)
    table = table.select(pl.exclude("se", "midpoint"), "midpoint")
    return table.sort("group", "from_year", "to_year")


def effect_table(rows: pl.DataFrame, steps: Steps, options: TreatmentOptions) -> pl.DataFrame:
    """Each treatment's effect, after the controls' row. Only trees seen in both periods count."""
    trees = _before_and_after(rows, steps, options)
    groups = trees.group_by("group").agg(
        trees=pl.len().cast(pl.Int64),
        plots=pl.n_unique("plot").cast(pl.Int64),
        **{period: pl.mean(period) for period in PERIODS},
    )
    control = _control(in_order(groups["group"]), options)
    if (still := groups.filter(pl.min_horizontal(PERIODS) <= 0)).height:
        raise InputError(
            f"The trees of {listing(still['group'])} did not grow, on average, before or after "
            "`start`, so there is no ratio. Use more years, or check the diameters.",
            "start",
        )
    # What each tree adds to the logarithm of its group's ratio.
    before, after = (pl.col(period) / pl.mean(period).over("group") for period in PERIODS)
    trees = trees.with_columns(influence=after - before)
    _warn_of_single_trees(trees, steps)
    variances, freedom = _variances(trees, steps)
    groups = groups.join(variances, on="group").with_columns(
        ratio=pl.col("after") / pl.col("before")
    )
    controls, is_treated = groups.filter(group=control), pl.col("group") != control
    effect = (pl.col("ratio") / controls["ratio"][0]).log()
    student_t = stdtrit(freedom, tails(options.level)[1])
    margin = student_t * (pl.col("variance") + controls["variance"][0]).sqrt()
    logs = {"percent": effect, "lower": effect - margin, "upper": effect + margin}
    return groups.sort(is_treated, "group").select(
        "group",
        pl.when(is_treated).then(pl.lit(control)).alias("against"),
        *("trees", "plots", *PERIODS),
        **{name: pl.when(is_treated).then(100 * (log.exp() - 1)) for name, log in logs.items()},
    )


def _before_and_after(rows: pl.DataFrame, steps: Steps, options: TreatmentOptions) -> pl.DataFrame:
    """Each tree's yearly growth in both periods. Its treatment is the last that it is given."""
    after = ((pl.col("time") + YEARS - options.start) / YEARS).clip(0, 1)
    periods = {"before": after <= 1 - MOSTLY, "after": after >= MOSTLY}
    if spans := rows.filter(~pl.any_horizontal(*periods.values())).height:
        steps.sheet.log.note(
            f"Left out {count(spans, 'interval')} of trees in which `start` falls midway."
        )
    trees = rows.group_by("stem").agg(
        pl.col("group", "plot", "tree").last(),
        **{
            name: GROWTH.filter(within).sum() / YEARS.filter(within).sum()
            for name, within in periods.items()
        },
    )
    trees = trees.drop_nans().sort("stem")
    if trees.is_empty():
        raise InputError(
            f"No tree was measured twice before {options.start:g} and again after it: the "
            f"censuses run from {rows['from_year'].min()!s} to {rows['to_year'].max()!s}. Check "
            "`start`. Without growth before the treatment, use `command growth fit` with a "
            "covariate.",
            "start",
        )
    return trees


def _control(levels: list[str], options: TreatmentOptions) -> str:
    if len(levels) < 2:
        raise InputError(
            f"'{options.treatment}' has only the value {levels[0]} among trees that were measured "
            "before and after. Give the column that tells treated trees from controls.",
            "treatment",
        )
    if options.control is None and (control := control_among(levels)):
        return control
    if options.control not in levels:
        cure = suggest(options.control or "", levels)
        raise InputError(
            f"`control` must name the controls' '{options.treatment}'. {cure}", "control"
        )
    return str(options.control)


def _warn_of_single_trees(trees: pl.DataFrame, steps: Steps) -> None:
    """Of those far from all the others, which alone move the effect by enough to matter."""
    influence = pl.col("influence")
    pull = (influence / pl.len().over("group")).abs()
    is_apart = influence.abs() > OUTLYING * influence.std().over("group")
    odd = trees.with_columns(pull=pull).filter(is_apart, pl.col("pull") > MOST_PULL)
    if odd.height:
        odd = odd.sort("pull", descending=True)
        steps.sheet.log.warn(
            f"Tree {odd['tree'][0]} alone moves the effect by about {odd['pull'][0]:.0%}. Check "
            f"the diameters of tree {listing(odd['tree'], 5)}."
        )


def _variances(trees: pl.DataFrame, steps: Steps) -> tuple[pl.DataFrame, float]:
    """The variance of each group's log ratio, and the degrees of freedom.

    The plots are the replicates, with one variance for all groups. With too few, the trees are.
    """
    influence = pl.col("influence")
    plots = trees.group_by("group", "plot").agg(influence.mean(), size=pl.len())
    plots = plots.with_columns(share=pl.col("size") / pl.sum("size").over("group"))
    if (freedom := plots.height - plots["group"].n_unique()) >= 2:
        spread = plots.select(((influence - influence.mean().over("group")) ** 2).sum()).item()
        variance = spread / freedom * (pl.col("share") ** 2).sum()
        return plots.group_by("group").agg(variance=variance), freedom
    steps.sheet.log.warn(
        "The treatments have too few plots of their own, so each tree counts as independent "
        "evidence. The intervals are too narrow if anything else befell one plot at the same time."
    )
    variances = trees.group_by("group").agg(variance=influence.var() / pl.len())
    return variances, max(trees.height - variances.height, 1)
