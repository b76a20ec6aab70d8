"""Several sources, each analysed on its own: one at a time, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TypeVar

import polars as pl

from silvacast.annual.analysis import Analysis, analyse
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.setup import Setup
from silvacast.core.errors import InputError, count
from silvacast.core.messages import in_terminal, spell
from silvacast.core.record import Log
from silvacast.core.results import stack_tables
from silvacast.fia.codes.names import Names
from silvacast.tables.groups import labelled
from silvacast.tables.reading.options import Source

Answer = TypeVar("Answer")
Work = Callable[[Sequence[Source], Log], Answer]
Outcome = tuple[Answer | str, Log]  # the answer or the reason why there is none, and its remarks
CONNECT_SECONDS = 10


def analyse_sources(sources: Sequence[Source], setup: Setup, log: Log) -> Analysis:
    """The analysis of one source, of several pooled, or of several stacked.

    Stacked tables gain a `source` column, and `failed` lists the sources that could not be
    analysed.
    """
    work, scheduler = partial(_analyse, setup=setup), setup.options.scheduler
    if len(sources) == 1 or setup.options.pool:
        return _together(work, sources, scheduler, log)
    analyses, failed = each_source(work, sources, scheduler, log)
    units, words, names = dict[str, str](), dict[str, str](), dict[str, Names]()
    for analysis in analyses.values():
        units.update(analysis.units)
        words.update(analysis.labels)
        for key, meant in analysis.names.items():  # a county's code means another in each state
            known = names.get(key, meant).of_code
            agreed = {code: name for code, name in meant.of_code.items() if known.get(code) == name}
            names[key] = replace(meant, of_code=agreed)
    parts = [labelled(each.tables, "source", label) for label, each in analyses.items()]
    tables = stack_tables([*parts, AnnualTables(failed=failed)])
    return Analysis(tables, units, None, names, analysis.definition, labels=words)


def _analyse(sources: Sequence[Source], log: Log, setup: Setup) -> Analysis:
    """`analyse`, with its arguments in the order of a `Work`."""
    return analyse(sources, setup, log)


def each_source(
    work: Work[Answer], sources: Sequence[Source], scheduler: str | None, log: Log
) -> tuple[dict[str, Answer], pl.DataFrame]:
    """The answers by the sources' labels, and a table of those that failed."""
    labels, answers, failed = _labels(sources), {}, []
    if len(sources) == 1:
        return {labels[0]: _together(work, sources, scheduler, log)}, pl.DataFrame()
    outcomes = _outcomes(work, [[source] for source in sources], scheduler, log)
    for label, (answer, remarks) in zip(labels, outcomes, strict=True):
        log.absorb(remarks, f"{label}: ")
        if isinstance(answer, str):
            failed.append((label, answer))
            log.warn(f"{label} FAILED, and is missing from the result: {answer}")
        else:
            answers[label] = answer
    if not answers:
        raise InputError(
            f"All {count(len(labels), 'source')} failed. The first, {failed[0][0]}: {failed[0][1]}"
        )
    failed = [(label, spell(reason, in_terminal)) for label, reason in failed]
    return answers, pl.DataFrame(failed, ["source", "reason"], orient="row")


def _together(
    work: Work[Answer], sources: Sequence[Source], scheduler: str | None, log: Log
) -> Answer:
    """The answer for all the sources as one task, here or on the cluster."""
    if not scheduler:
        return work(sources, log)
    ((answer, remarks),) = _on_cluster(work, [sources], scheduler, log)
    log.absorb(remarks, "")
    if isinstance(answer, str):
        raise InputError(answer)
    return answer


def _attempt(work: Work[Answer], sources: Sequence[Source]) -> Outcome[Answer]:
    """Does the work, and gives the reason in place of raising an error."""
    log = Log()
    try:
        answer = work(sources, log)
        log.check_columns()
        return answer, log
    except InputError as error:
        return error.message.template, log
    except Exception as error:  # whatever befalls one state, the others are kept
        return f"{type(error).__name__}: {error}", log


def _labels(sources: Sequence[Source]) -> list[str]:
    """Each source's file name; or its whole path, if two names are the same."""
    paths = [
        Path(s).absolute() if isinstance(s, str | PathLike) else Path(str(n + 1))
        for n, s in enumerate(sources)
    ]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("A source is given twice. Give each once.")
    names = [path.name for path in paths]
    return names if len(set(names)) == len(names) else [str(path) for path in paths]


def _outcomes(
    work: Work[Answer], tasks: Sequence[Sequence[Source]], scheduler: str | None, log: Log
) -> Iterator[Outcome[Answer]]:
    if scheduler:
        yield from _on_cluster(work, tasks, scheduler, log)
        return
    for done, sources in enumerate(tasks):
        log.step("Estimating, source by source", done, len(tasks))
        yield _attempt(work, sources)


def _on_cluster(
    work: Work[Answer], tasks: Sequence[Sequence[Source]], scheduler: str, log: Log
) -> Iterator[Outcome[Answer]]:
    """Each task's outcome. Dask retries a dead worker's task, unless it kills several."""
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
        futures = [client.submit(_attempt, work, task, pure=False) for task in whole]
        for done, future in enumerate(futures):
            log.step("Estimating on the cluster", done, len(tasks))
            try:
                yield future.result()
            except Exception as error:
                yield (
                    f"the cluster lost it ({type(error).__name__}). Give the workers more memory.",
                    Log(),
                )
