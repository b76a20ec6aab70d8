"""When trees went missing from their plot's censuses, and when new ones entered them.

A census is a plot's visits of one year. It may be only a part of the plot, or a new part. So a tree
is missing only if most of those measured with it were seen again, and it has entered only if most
of them had been seen before.
"""

from __future__ import annotations

import numpy as np
import polars as pl

FEWEST_IN_A_PLOT = 10  # smaller plots are taken together
FIRST_CENSUS_YEARS = 2  # that a plot's first census may last
TURNOVER = ("missed", "entry_gap", "years_followed")


def turnover(visits: pl.DataFrame) -> pl.DataFrame:
    """From (tree, plot, time, died), in each tree's order of time. The result has a row a tree.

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
    found = visits.group_by(tree, maintain_order=True).agg(
        pl.last("missed"), pl.first("entry_gap", "years_followed")
    )
    return found.with_columns(pl.col(TURNOVER).cast(pl.Float64).fill_null(np.nan))
