"""What every job's report package offers, found by the kind of result."""

from __future__ import annotations

import importlib
from typing import Any, Protocol, cast

import polars as pl

from silvacast.core.results import Result
from silvacast.report.page import Page, Summary

SPECIAL_REPORTS = {"Overview": "overview", "TurnoverResult": "growth.turnover"}  # by result's class


class JobReport(Protocol):
    """A report's module. Its functions take the job's result, with names in place of codes."""

    def page(self, result: Any) -> Page: ...

    def summary(self, result: Any) -> Summary:
        """The finding and one short table. It draws nothing, so it is quick."""

    def readable_tables(self, result: Any) -> dict[str, pl.DataFrame]:
        """All the tables, with their units, and with words for the program's own names."""


def report_of(result: Result) -> JobReport:
    """The module that reports this kind of result: usually the one named for its job."""
    kind = type(result)
    module = SPECIAL_REPORTS.get(kind.__name__) or kind.__module__.split(".")[1]
    return cast(JobReport, importlib.import_module(f"silvacast.report.{module}"))
