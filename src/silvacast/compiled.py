"""Compiling with numba: cached wherever a cache can be kept, and announced when it happens."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from silvacast.record import Log

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")
# Inner functions allocate nothing, so counting references would only cost time.
INNER = {"error_model": "numpy", "no_cpython_wrapper": True, "_nrt": False}


def inner(function: F) -> F:
    """For functions that only compiled code calls; they are cached within their callers."""
    return cast(F, numba.njit(**INNER)(function))


def inlined(function: F) -> F:
    """For those so short and so often called that passing their arrays would dominate."""
    return cast(F, numba.njit(**INNER, forceinline=True)(function))


def kernel(function: F) -> F:
    """For entry points. A read-only install caches under the user's home instead."""
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder at all can be written
        return cast(F, numba.njit(**options)(function))


def cores() -> int:
    """The cores to use: all that this process may, unless NUMBA_NUM_THREADS says fewer."""
    return int(os.environ.get("NUMBA_NUM_THREADS") or numba.config.NUMBA_NUM_THREADS)


def on_all_cores(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Plain threads, because numba's own pool cannot be entered from two threads at once."""
    tasks = list(items)
    if min(len(tasks), cores()) <= 1:
        return [work(task) for task in tasks]
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(work, tasks))


@contextmanager
def announcing(log: Log) -> Iterator[None]:
    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            log.step("Compiling, on the first run only")

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
