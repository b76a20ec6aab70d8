"""Several sources, each analysed on its own: one at a time, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

import polars as pl

from silvacast.annual.analysis import Analysis, analyse
from silvacast.annual.options import Options
from silvacast.errors import InputError, count
from silvacast.record import Log
from silvacast.tables.options import Source

Outcome = tuple[Analysis | str, Log]
CONNECT_SECONDS = 10


def attempt(sources: Sequence[Source], options: Options) -> Outcome:
    """The analysis or the reason why there is none, with its remarks."""
    log = Log()
    try:
        analysis = analyse(sources, options, log)
        log.check_columns()
        return analysis, log
    except InputError as error:
        return str(error), log
    except Exception as error:  # whatever befalls one state, the others are kept
        return f"{type(error).__name__}: {error}", log


def analyse_apart(
    sources: Sequence[Source], options: Options, scheduler: str | None, log: Log
) -> Analysis:
    """Tables gain a `source` column. Sources that fail are listed in the table `failed`."""
    labels = _labels(sources)
    outcomes = _outcomes([[source] for source in sources], options, scheduler, log)
    pieces: dict[str, list[pl.DataFrame]] = {}
    units, failed = {}, []
    for label, (found, own) in zip(labels, outcomes, strict=True):
        log.absorb(own, f"{label}: ")
        if isinstance(found, str):
            failed.append((label, found))
            log.warn(f"{label} FAILED, and is missing from the result: {found}")
            continue
        units.update(found.units)
        for name, frame in found.tables.items():
            pieces.setdefault(name, []).append(
                frame.select(pl.lit(label).alias("source"), pl.all())
            )
    if not pieces:
        raise InputError(
            f"All {count(len(labels), 'source')} failed. The first, {failed[0][0]}: {failed[0][1]}"
        )
    tables = {name: pl.concat(frames) for name, frames in pieces.items()}
    return Analysis(
        tables | {"failed": pl.DataFrame(failed, ["source", "reason"], orient="row")}, units
    )


def analyse_remotely(
    sources: Sequence[Source], options: Options, scheduler: str, log: Log
) -> Analysis:
    ((found, own),) = _outcomes([sources], options, scheduler, log)
    log.absorb(own, "")
    if isinstance(found, str):
        raise InputError(found)
    return found


def _labels(sources: Sequence[Source]) -> list[str]:
    paths = [
        Path(s).absolute() if isinstance(s, str | PathLike) else Path(str(n + 1))
        for n, s in enumerate(sources)
    ]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A source is given twice. Give each once.")
    names = [path.name for path in paths]
    return names if len(set(names)) == len(names) else [str(path) for path in paths]


def _outcomes(
    tasks: Sequence[Sequence[Source]], options: Options, scheduler: str | None, log: Log
) -> Iterator[Outcome]:
    if scheduler:
        yield from _on_cluster(tasks, options, scheduler, log)
        return
    for done, sources in enumerate(tasks):
        log.step("Estimating, source by source", done, len(tasks))
        yield attempt(sources, options)


def _on_cluster(
    tasks: Sequence[Sequence[Source]], options: Options, scheduler: str, log: Log
) -> Iterator[Outcome]:
    """Dask gives a dead worker's task to another, and gives up on a task that kills several."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install silvacast with its 'cluster' extra.", "scheduler"
        ) from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one with 'dask scheduler'.",
            "scheduler",
        ) from None
    with client:
        log.step("Waiting for a worker")
        whole = [
            [Path(s).absolute() if isinstance(s, str | PathLike) else s for s in task]
            for task in tasks
        ]
        futures = [client.submit(attempt, task, options, pure=False) for task in whole]
        for done, future in enumerate(futures):
            log.step("Estimating on the cluster", done, len(tasks))
            try:
                yield future.result()
            except Exception as error:
                yield (
                    f"the cluster lost it ({type(error).__name__}). Give the workers more memory.",
                    Log(),
                )
