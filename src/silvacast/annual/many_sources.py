"""Several sources, each analysed on its own: one at a time, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import polars as pl

from silvacast.annual.analysis import Analysis, analyse
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.setup import Setup
from silvacast.core.errors import InputError, count
from silvacast.core.messages import in_terminal, spell
from silvacast.core.record import Log
from silvacast.core.results import stack_tables
from silvacast.fia.names import Names
from silvacast.tables.groups import labelled
from silvacast.tables.reading import Source

Outcome = tuple[Analysis | str, Log]
CONNECT_SECONDS = 10


def attempt(sources: Sequence[Source], setup: Setup) -> Outcome:
    """The analysis or the reason why there is none, with its remarks."""
    log = Log()
    try:
        analysis = analyse(sources, setup, log)
        log.check_columns()
        return analysis, log
    except InputError as error:
        return error.message.template, log
    except Exception as error:  # whatever befalls one state, the others are kept
        return f"{type(error).__name__}: {error}", log


def analyse_sources(sources: Sequence[Source], setup: Setup, log: Log) -> Analysis:
    if len(sources) > 1 and not setup.options.pool:
        return _apart(sources, setup, log)
    return (_remotely if setup.options.scheduler else analyse)(sources, setup, log)


def _apart(sources: Sequence[Source], setup: Setup, log: Log) -> Analysis:
    """Tables gain a `source` column. Sources that fail are listed in the table `failed`."""
    labels = _labels(sources)
    outcomes = _outcomes([[source] for source in sources], setup, log)
    parts, units, failed = [], {}, []
    names, words, definition = dict[str, Names](), dict[str, str](), ""
    for label, (found, own) in zip(labels, outcomes, strict=True):
        log.absorb(own, f"{label}: ")
        if isinstance(found, str):
            failed.append((label, found))
            log.warn(f"{label} FAILED, and is missing from the result: {found}")
            continue
        units.update(found.units)
        words.update(found.labels)
        definition = found.definition
        for key, meant in found.names.items():  # a county's code means another in each state
            known = names.get(key, meant).of_code
            agreed = {code: name for code, name in meant.of_code.items() if known.get(code) == name}
            names[key] = replace(meant, of_code=agreed)
        parts.append(labelled(found.tables, "source", label))
    if not parts:
        raise InputError(
            f"All {count(len(labels), 'source')} failed. The first, {failed[0][0]}: {failed[0][1]}"
        )
    failed = [(label, spell(reason, in_terminal)) for label, reason in failed]
    failures = AnnualTables(failed=pl.DataFrame(failed, ["source", "reason"], orient="row"))
    return Analysis(stack_tables([*parts, failures]), units, None, names, definition, labels=words)


def _remotely(sources: Sequence[Source], setup: Setup, log: Log) -> Analysis:
    ((found, own),) = _outcomes([sources], setup, log)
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


def _outcomes(tasks: Sequence[Sequence[Source]], setup: Setup, log: Log) -> Iterator[Outcome]:
    if setup.options.scheduler:
        yield from _on_cluster(tasks, setup, log)
        return
    for done, sources in enumerate(tasks):
        log.step("Estimating, source by source", done, len(tasks))
        yield attempt(sources, setup)


def _on_cluster(tasks: Sequence[Sequence[Source]], setup: Setup, log: Log) -> Iterator[Outcome]:
    """Dask gives a dead worker's task to another, and gives up on a task that kills several."""
    scheduler = setup.options.scheduler
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "`scheduler` needs Dask. Install silvacast with its 'cluster' extra.", "scheduler"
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
        futures = [client.submit(attempt, task, setup, pure=False) for task in whole]
        for done, future in enumerate(futures):
            log.step("Estimating on the cluster", done, len(tasks))
            try:
                yield future.result()
            except Exception as error:
                yield (
                    f"the cluster lost it ({type(error).__name__}). Give the workers more memory.",
                    Log(),
                )
