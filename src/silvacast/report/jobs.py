"""What every job's report package offers, found by the kind of result."""

from __future__ import annotations

import importlib
from typing import Any, Protocol, cast

import polars as pl

from silvacast.core.results import Result
from silvacast.report.page import Page, Summary


class JobReport(Protocol):
    """Each takes the job's result, with names in place of codes."""

    def page(self, result: Any) -> Page: ...

    def summary(self, result: Any) -> Summary:
        """It draws nothing, so it is quick."""

    def readable_tables(self, result: Any) -> dict[str, pl.DataFrame]:
        """All the tables, with their units, and with words for the program's own names."""


def report_of(result: Result) -> JobReport:
    """An overview is of the annual job, but has a report of its own."""
    kind = type(result)
    job = "overview" if kind.__name__ == "Overview" else kind.__module__.split(".")[1]
    return cast(JobReport, importlib.import_module(f"silvacast.report.{job}"))
