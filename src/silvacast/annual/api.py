"""The verbs of the annual job."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Unpack

from silvacast.annual.analysis import analyse
from silvacast.annual.options import Options
from silvacast.annual.result import AnnualResult
from silvacast.record import LEVEL, SEED, Log, Progress, check_seed
from silvacast.tables.groups import name_groups
from silvacast.tables.options import Reading, Source


def estimate(
    source: Source,
    *,
    model: str | PathLike[str] = "trend",
    method: str = "default",
    estimator: str | Sequence[str] | None = None,
    forecast: int = 0,
    change: str | Sequence[str] | None = None,
    measure: str | Sequence[str] | None = None,
    species: str | int | Sequence[str | int] | None = None,
    min_dbh: float | None = None,
    status: str | None = None,
    where: str | None = None,
    by: str | None = None,
    per_acre: bool = False,
    area: float | None = None,
    window: int | None = None,
    level: float = LEVEL,
    seed: int = SEED,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> AnnualResult:
    """Year-by-year estimates from FIADB, a plot table or published estimates.

    The options are those of `silvacast annual`. `method="published"` is Czaplewski and
    Thompson (2013).
    """
    given, log = dict(locals()), Log(progress)
    options = Options.checked(given, log)
    analysis = analyse([source], options, log)
    tables = {name: name_groups(frame, by) for name, frame in analysis.tables.items()}
    return AnnualResult(
        log.close("annual", method, given),
        **tables,
        keys=(by,) if by else (),
        units=analysis.units,
        _model=options.model,
    )


def demo(*, seed: int = SEED, progress: Progress | None = None) -> AnnualResult:
    """The outbreak model on a simulated state, read as FIADB, with the `truth` beside it."""
    from silvacast.annual.simulate import DEMO, grow
    from silvacast.annual.simulate_fiadb import write_fiadb

    check_seed(seed)
    Log(progress).step("Simulating an outbreak")
    forest = grow(DEMO, seed)
    with tempfile.TemporaryDirectory(prefix="silvacast-") as folder:
        write_fiadb(forest, seed, Path(folder))
        result = estimate(folder, model="outbreak", seed=seed, progress=progress)
    options = {**result.run.options, "source": "a simulated outbreak"}
    run = replace(result.run, command="demo", inputs=(), options=options)
    return replace(result, run=run, truth=forest.truth())
