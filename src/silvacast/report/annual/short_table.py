"""The short table under the finding: one series by year, or every series' latest figure."""

from __future__ import annotations

import polars as pl

from silvacast.report.annual import labels
from silvacast.report.annual.view import MODELLED, View
from silvacast.report.page import Table

MOST_ROWS = 25


def short_table(view: View) -> Table:
    series, year = [*view.keys, "variable"], pl.col("year")
    rows = view.result.estimates.with_columns(end=view.end)
    own = rows.filter(estimator=view.best)
    own = own if own.height else view.rows.with_columns(end=view.end).filter(estimator=view.best)
    if view.best in MODELLED and "ti" in view.estimators:
        official = rows.filter(estimator="ti").select(*series, "year", beside="estimate")
        own = own.join(official, [*series, "year"], "left", maintain_order="left")
    if view.result.truth.height:
        own = own.join(view.result.truth, ["variable", "year"], "left", maintain_order="left")
    caption, alone = f"{view.names[view.best]} estimates", own.n_unique(series) == 1
    if one_variable := own["variable"].n_unique() == 1:
        caption = f"{view.label(own['variable'][0])}: {caption.lower()}"
    if alone:
        own = own.tail(MOST_ROWS + view.ahead)
    else:
        own = own.filter((year == pl.col("end")) | (year == year.max().over(series)))
        if view.keys and own.height > MOST_ROWS:
            size = pl.col("estimate").first().over(view.keys)
            own = own.sort(size, descending=True, nulls_last=True, maintain_order=True)
            caption += ", the largest first"
    when = pl.format(
        "{}{}", year, pl.when(year > pl.col("end")).then(pl.lit(" forecast")).otherwise(pl.lit(""))
    )
    beside = {"beside": "moving average", "truth": "known truth"}
    shown = labels.readable(view, own.drop("estimator").with_columns(year=when)).select(
        *(view.keys if one_variable else series),
        *("year", "estimate", "lower", "upper"),
        *(pl.col(name).alias(words) for name, words in beside.items() if name in own.columns),
        "unit",
    )
    shown, caption = labels.with_unit_in_caption(shown, caption)
    return Table(shown, f"{caption}, with {view.level} intervals", MOST_ROWS + view.ahead)
