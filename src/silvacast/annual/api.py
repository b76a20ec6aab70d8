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
from silvacast.annual.result import AnnualResult, Comparison
from silvacast.annual.sources_apart import analyse_apart, analyse_remotely
from silvacast.errors import InputError
from silvacast.record import LEVEL, SEED, Log, Progress, check_seed
from silvacast.tables.groups import name_groups
from silvacast.tables.options import Reading, Source, several


def estimate(
    source: Source | Sequence[Source],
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
    censor: str | Sequence[str] | None = None,
    fixed_area: bool = False,
    host_range: Source | None = None,
    auxiliary: Source | None = None,
    tracks: str | None = None,
    grid: str | Sequence[str] | None = None,
    fixed_reference: bool = False,
    pool: bool = False,
    scheduler: str | None = None,
    level: float = LEVEL,
    seed: int = SEED,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> AnnualResult:
    """Year-by-year estimates from FIADB, a plot table or published estimates.

    The options are those of `silvacast annual`. `method="published"` is Czaplewski and
    Thompson (2013). Several sources are estimated apart, unless `pool`; one that fails is
    listed in `failed`, and the others are kept.
    """
    given, log = dict(locals()), Log(progress)
    options = Options.checked(given, log)
    if not (sources := several(source)):
        raise InputError("Give at least one source.")
    if apart := len(sources) > 1 and not pool:
        analysis = analyse_apart(sources, options, scheduler, log)
    elif scheduler:
        analysis = analyse_remotely(sources, options, scheduler, log)
    else:
        analysis = analyse(sources, options, log)
    tables = {name: name_groups(frame, by) for name, frame in analysis.tables.items()}
    keys = ((by,) if by else ()) + ("source",) * apart
    run = log.close("annual", method, given)
    return AnnualResult(
        run,
        **tables,
        keys=keys,
        units=analysis.units,
        _model=options.model,
        _whole_population=analysis.whole_population,
    )


def compare(
    source: Source,
    *,
    model: Sequence[str | PathLike[str]] = ("trend", "outbreak"),
    measure: str | Sequence[str] | None = None,
    species: str | int | Sequence[str | int] | None = None,
    min_dbh: float | None = None,
    status: str | None = None,
    where: str | None = None,
    by: str | None = None,
    per_acre: bool = False,
    seed: int = SEED,
    progress: Progress | None = None,
    **reading: Unpack[Reading],
) -> Comparison:
    """Scores models by their one-year-ahead predictions of the same panels. Higher is better."""
    given, log = dict(locals()), Log(progress)
    from silvacast.annual.smoothing.comparison import score_models
    from silvacast.compiled import announcing

    models = {str(each): Options.checked(given | {"model": each}, log) for each in several(model)}
    if len(models) < 2:
        raise InputError("A comparison needs two models. Give --model for each.", "model")
    with announcing(log):
        tables = [name_groups(frame, by) for frame in score_models(source, models, log)]
    return Comparison(log.close("compare", "default", given), *tables)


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
