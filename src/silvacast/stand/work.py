"""Reads a job's files once, and gives each of its stands with all that is needed to project it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from silvacast.errors import InputError
from silvacast.record import Log
from silvacast.stand.cores import CORE_ROLES, growth_header, read_cores, read_growth
from silvacast.stand.frames import Frames
from silvacast.stand.growth import ClassCurve, Growth, fit_growth
from silvacast.stand.methods import Projector
from silvacast.stand.options import Options
from silvacast.stand.products import read_lists
from silvacast.stand.read import ROLES, read_sheet, read_stands
from silvacast.stand.result import StandResult
from silvacast.stand.stand import Stand
from silvacast.stand.tally import Tally, cruised
from silvacast.stand.valuer import Valuer
from silvacast.tables.groups import name_groups
from silvacast.tables.options import Source
from silvacast.tables.read import read_table

Tables = Iterator[tuple[str, pl.DataFrame]]
OTHER_RATES = (0.0, 0.01, 0.02)
POOR_CHECK = 0.35


class Job:
    def __init__(
        self, command: str, source: Source, given: Mapping[str, Any], allowed: type
    ) -> None:
        self.command, self.log = command, Log(given.get("progress"))
        self.options = Options.checked(given, allowed)
        self.arguments = {"source": source, **given, "level": self.options.level}
        self.sheet, self.units = read_sheet(source, self.options, self.log)
        self.stands = list(read_stands(self.sheet, self.units, self.options))
        self.lists = read_lists(self.units, self.options, self.log)
        if self.options.area and not self.stands[0].per_area:
            raise InputError(
                "This is a list of trees, not a sample for --area to scale. Give its --plot-size, "
                "or drop --area.",
                "area",
            )
        if self.options.area and self.options.by:
            self.log.note("--area is taken as the area of each group.")

    def growth(self) -> Callable[[Stand], Growth]:
        """The stands' own growth: from --cores, or else from the file's growth column."""
        options, cored = self.options, self.options.cores is not None or self.stands[0].exact
        self.arguments["seed"] = options.seed
        if options.years == 0:
            still = ClassCurve(np.ones(1), np.zeros(1), 0)
            return lambda stand: Growth(still, still, np.zeros(len(stand.counts)), pl.DataFrame())
        if options.cores is not None:
            rows = read_cores(options.cores, self.units, options, self.log)
        elif growth_header(self.sheet):
            rows = read_growth(self.sheet, self.units, options, cored=cored)
        else:
            raise InputError(
                f"{self.sheet.name} says nothing of growth. Add a 'growth' column, or give "
                "--cores.",
                "cores",
            )
        return lambda stand: fit_growth(rows, stand, options, self.log, cored=cored)

    def other_growth(self, source: Source) -> tuple[pl.DataFrame, bool]:
        """Another stand's growth, and whether it is of cores rather than of classes."""
        sheet = read_table(source, ROLES | CORE_ROLES, self.options.reading, self.log)
        cored = not sheet.find("trees", ranked=True) or bool(sheet.find("plot", ranked=True))
        return read_growth(sheet, self.units, self.options, cored=cored), cored

    def survival(self, rate: float | None) -> float:
        if rate and self.options.years is None:
            raise InputError("--mortality is a yearly rate, so it needs --years.", "years")
        return float((1 - (rate or 0)) ** (self.options.years or 0))

    def run(
        self, tables: Callable[[Work], Iterable[tuple[str, pl.DataFrame]]], **more: object
    ) -> StandResult:
        pieces: dict[str, list[pl.DataFrame]] = {}
        for done, stand in enumerate(self.stands):
            self.log.step("Working through the stands", done, len(self.stands))
            valuer = Valuer(stand, self.lists, self.options, self.log)
            work = Work(
                self, Frames(valuer, self.options.level, self.options.area), cruised(valuer)
            )
            for name, whole in tables(work):
                frame = (
                    whole.drop("species", strict=False) if self.options.by == "species" else whole
                )
                pieces.setdefault(name, []).append(
                    frame.select(pl.lit(stand.name).alias("group"), pl.all())
                    if frame.height
                    else frame
                )
        by = self.options.by
        found = {
            name: name_groups(pl.concat(frames, how="diagonal"), by)
            for name, frames in pieces.items()
        }
        if self.lists.prices is not None:
            found["prices"] = self.lists.prices.select(
                pl.col("species", "product").replace("", "any"), "price"
            )
        run = self.log.close(
            f"stand {self.command}", self.options.method, {**self.arguments, **more}
        )
        return StandResult(run, **found, keys=(by,) if by else (), units=self.units.name)


@dataclass(frozen=True)
class Work:
    """One stand of a job."""

    job: Job
    frames: Frames
    now: Tally

    def projector(self, growth: Callable[[Stand], Growth]) -> Projector:
        job, stand = self.job, self.frames.valuer.stand
        if job.options.mortality and "mortality" in stand.by_class:
            raise InputError(
                "The table has a mortality column, so --mortality would count deaths twice. Drop "
                "one.",
                "mortality",
            )
        if "mortality" in stand.by_class:
            share = stand.by_class["mortality"].max() < 1 < stand.counts.max() / 10
            (job.log.warn if share else job.log.note)(
                "The mortality column is read as numbers of trees. For a rate, use --mortality."
            )
        elif job.options.mortality is None and job.options.years != 0:
            job.log.warn(
                "No mortality was assumed, and it often matters more than the method. Give "
                "--mortality, a yearly rate."
            )
        if job.options.method != "default":
            job.log.note("This method gives no intervals.")
        elif stand.plots.shape[0] == 1:
            job.log.note(
                "Without separate plots, the intervals leave out the cruise's own sampling error."
            )
        return Projector(
            self.frames.valuer,
            growth(stand),
            job.survival(job.options.mortality),
            job.options,
            job.log,
        )

    def present(self) -> Tables:
        yield "present", self.frames.by_class(self.now)
        yield "totals", self.frames.totals("now", self.now)
        self.check_valued(self.now)

    def projected(self, when: str, tally: Tally, projector: Projector) -> Tables:
        stand, growth = projector.stand, projector.growth
        yield "stand_table", self.frames.by_class(tally)
        if stand.species_names != ("",):
            yield "species", self.frames.by_class(tally, by_species=True)
        yield from self.present()
        yield "totals", self.frames.totals(when, tally)
        self.check_valued(tally)
        ratios = (
            projector.ratios()
            if projector.options.tune
            else growth.by_class[1:] / stand.classes.width
        )
        sizes = stand.classes.midpoint(np.arange(len(ratios)) + 1)
        yield (
            "growth",
            pl.DataFrame(
                {"dbh": sizes, "growth": ratios * stand.classes.width, "ratio": ratios}
            ).drop_nans(),
        )
        yield "cores", growth.cores

    def past(self, projector: Projector) -> tuple[Tally, list[tuple[str, pl.DataFrame]]]:
        past, again = projector.back()
        tables = list(self.projected("past", past, projector))
        if projector.options.method == "default":
            tables.append(("totals", self.frames.ingrowth(past)))
        now, back = (
            self.frames.by_class(each).select("dbh", "trees") for each in (self.now, again)
        )
        check = (
            now.join(back.rename({"trees": "projected_again"}), on="dbh", how="full", coalesce=True)
            .fill_null(0)
            .sort("dbh")
        )
        check = check.with_columns(difference=pl.col("projected_again") - pl.col("trees"))
        if (
            miss := check["difference"].abs().to_numpy().sum() / check["trees"].to_numpy().sum()
        ) > POOR_CHECK:
            whose = f" of {projector.options.by} {projector.stand.name}" * bool(
                projector.stand.name
            )
            self.job.log.warn(
                f"Projected forward again, the past table{whose} misses today's by {miss:.0%} of "
                "the trees. Check the growth."
            )
        return past, [*tables, ("check", check)]

    def other_mortality(
        self, projector: Projector, tally: Callable[[Projector], Tally], smallest: int = 1
    ) -> Tables:
        """The totals at other yearly rates, and says what 1% would change if none was given."""
        job = self.job
        if not job.options.years or "mortality" in projector.stand.by_class:
            return
        found = {}
        for rate in sorted({*OTHER_RATES, job.options.mortality or 0}):
            other = replace(projector, survival=job.survival(rate), drawn=False, log=Log())
            found[rate] = dict(
                self.frames.totals("", tally(other), smallest=smallest)
                .select("quantity", "estimate")
                .rows()
            )
        yield (
            "mortality",
            pl.DataFrame([{"mortality": rate, **totals} for rate, totals in found.items()]),
        )
        if job.options.mortality is None and smallest and found[0]["trees"] > 0:
            job.log.warn(
                "Mortality of 1% a year would change the totals by "
                f"{found[0.01]['trees'] / found[0]['trees'] - 1:+.0%}."
            )

    def check_valued(self, tally: Tally) -> None:
        valuer = self.frames.valuer
        cells = tally.estimate[:, 1:]
        unvalued = cells[..., 0][cells[..., 2 : 2 + len(valuer.products)].sum(axis=-1) == 0].sum()
        if valuer.prices is not None and unvalued > 1e-6:
            self.job.log.warn(
                "Trees too small for any product are given no value. To value them, add "
                "pulpwood to --volumes and --prices."
            )
        if not valuer.products:
            self.job.log.note(
                "There is no volume without heights. Add a 'logs' or 'height' column, or give "
                "--logs or --volumes."
            )
