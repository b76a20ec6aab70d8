"""The report of a comparison of models."""

from __future__ import annotations

from collections import Counter

import polars as pl

from silvacast.annual import Comparison
from silvacast.core.errors import listing
from silvacast.report.page import Page, Section, Summary, Table


def comparison_page(result: Comparison) -> Page:
    text = [
        "Each panel is predicted from the panels before it. The score is the mean log density of "
        "the predictions, so higher is better. A gap of under two standard errors may be chance."
    ]
    finding = _verdict(result.scores)
    return Page(
        "Models compared", finding, [Section("Scores", text, tables=[Table(result.scores)])]
    )


def comparison_summary(result: Comparison) -> Summary:
    return Summary(_verdict(result.scores), Table(result.scores, "Scores; higher is better"))


def _verdict(scores: pl.DataFrame) -> str:
    keys = scores.columns[: scores.columns.index("model")]
    if keys and (groups := scores.n_unique(keys)) > 1:
        wins = scores.unique(keys, keep="first", maintain_order=True)["model"].to_list()
        counts = listing(f"'{name}' in {won}" for name, won in Counter(wins).most_common())
        return f"Among {groups} groups, the model that predicts the next panel best is {counts}."
    best, second = scores[:2].to_dicts()
    winner, rival = best["model"], second["model"]
    if second["se"] is not None and -second["behind_best"] > 2 * second["se"]:
        return f"Model '{winner}' predicts the next panel clearly better than '{rival}'."
    return (
        f"Model '{winner}' predicts the next panel best, though not clearly better than '{rival}'."
    )
