"""Fits a source, or opens an earlier fit, and gathers the tables of its groups."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, cast

import polars as pl

from silvacast.compiled import announcing
from silvacast.errors import InputError, check_choice, check_range, flag
from silvacast.growth import describe, saved
from silvacast.growth.default import fit_default
from silvacast.growth.posterior import Posterior
from silvacast.growth.published import fit_published
from silvacast.growth.result import GrowthResult
from silvacast.growth.saved import Fit
from silvacast.growth.visits import Visits, read_visits
from silvacast.limits import check_limit
from silvacast.record import LEVEL, SEED, Log, Progress, check_seed, tails
from silvacast.tables.groups import name_groups
from silvacast.tables.options import Reading, Source
from silvacast.tables.trees import CENTIMETRES, check_units

Tables = Iterable[tuple[str, pl.DataFrame]]


class FitOptions(Reading, total=False):
    units: str | None
    method: str
    measurement_error: float | None
    by: str | None
    save: str | PathLike[str] | None
    level: float
    seed: int
    progress: Progress | None


class Job:
    """Fits the source, or opens it if it is a fit already."""

    def __init__(
        self, command: str, source: Source | GrowthResult, options: Mapping[str, Any], **more: Any
    ) -> None:
        if unknown := set(options) - set(FitOptions.__annotations__):
            raise TypeError(f"unexpected keyword argument '{min(unknown)}'")
        self.command, self.log = command, Log(options.get("progress"))
        self.level, self.seed = options.get("level", LEVEL), options.get("seed", SEED)
        tails(self.level)
        check_seed(self.seed)
        self.to_year = more.get("to_year")
        given = {"source": source, **options, "level": self.level, "seed": self.seed}
        if isinstance(source, GrowthResult):
            self.fit, given["source"] = self._reopened(source._fit, options), "an earlier fit"
        elif isinstance(source, str | PathLike) and saved.is_saved(Path(source)):
            self.fit = self._reopened(saved.read(Path(source)), options)
        else:
            self.fit = self._fitted(source, given)
        self.arguments = {**given, "units": self.fit.units, **more}
        self.millimetres = 10 * CENTIMETRES[self.fit.units]
        if options.get("save"):
            saved.save(self.fit, Path(options["save"]))
        for own in self.fit.groups.values():
            self._check_year(own.visits)

    def _check_year(self, visits: Visits) -> None:
        first, last = visits.time.min(), visits.time.max()
        check_range("to_year", self.to_year, int(first), int(last) + 200)
        years = (self.to_year or last) - first
        check_limit(
            "tree-years", len(visits.trees) * years, "The trees", "Give an earlier --to-year."
        )
        if self.to_year is not None and self.to_year - last > 2 * (last - first):
            self.log.warn(
                f"{self.to_year} lies more than twice as far ahead as the record is long. The "
                "forest may change in ways that it does not show."
            )

    def _fitted(self, source: Source, given: Mapping[str, Any]) -> Fit:
        method, by, error = (
            given.get("method", "default"),
            given.get("by"),
            given.get("measurement_error"),
        )
        check_choice("method", method, ("default", "published"))
        check_units(given.get("units"), tuple(CENTIMETRES))
        check_range("measurement_error", error, 0.01, 100, " mm")
        if error and method != "published":
            raise InputError(
                "The default method estimates the tape's error. Drop --measurement-error.",
                "measurement_error",
            )
        reading = cast(
            Reading, {name: given[name] for name in Reading.__annotations__ if name in given}
        )
        groups, excluded, units = read_visits(
            source, given.get("units"), by, method == "published", reading, self.log
        )
        fits = {}
        for visits in groups.values():
            self._check_year(visits)
        with announcing(self.log):
            for name, visits in groups.items():
                own = (
                    fit_published(visits, error, self.seed, self.log)
                    if method == "published"
                    else fit_default(visits, self.seed, self.log)
                )
                describe.judge(own, f" of {by} {name}" if by else "", self.log)
                fits[name] = own
        return Fit(fits, excluded, units, by, self.log.close("growth fit", method, given))

    def _reopened(self, fit: Fit, options: Mapping[str, Any]) -> Fit:
        made = {**fit.run.options, "units": fit.units, "by": fit.by, "method": fit.run.method}
        for name in ("units", "by", "method", "measurement_error"):
            if options.get(name) not in (None, made.get(name)):
                raise InputError(
                    f"The fit was made with another {flag(name)}. Drop the option, or fit the data "
                    "again.",
                    name,
                )
        run = fit.run
        self.log = replace(
            self.log,
            inputs=[*run.inputs],
            notes=[*run.notes],
            warnings=[*run.warnings],
            left_out=[*run.left_out],
            simulated=run.simulated,
        )
        return fit

    def tree_table(
        self, own: Posterior, chosen: Any, to_year: int | None, as_measured: bool
    ) -> pl.DataFrame:
        return describe.tree_table(
            own, chosen, to_year, as_measured, self.millimetres, self.level, self.seed, self.log
        )

    def run(self, tables: Callable[[Posterior, str], Tables]) -> GrowthResult:
        by, pieces = self.fit.by, {"excluded": [self.fit.excluded]}
        with announcing(self.log):
            for name, own in self.fit.groups.items():
                shown = self.tree_table(
                    own, describe.sample_trees(own, self.seed), self.to_year, False
                )
                found = [
                    *describe.fit_tables(own, self.millimetres, self.level),
                    ("trajectories", shown),
                    *tables(own, f" of {by} {name}" if by else ""),
                ]
                for title, frame in found:
                    pieces.setdefault(title, []).append(
                        frame.select(pl.lit(name).alias("group"), pl.all())
                    )
        frames = {
            title: name_groups(pl.concat(each, how="diagonal"), by)
            for title, each in pieces.items()
        }
        run = self.log.close(f"growth {self.command}", self.fit.run.method, self.arguments)
        return GrowthResult(
            run, **frames, keys=(by,) if by else (), units=self.fit.units, _fit=self.fit
        )
