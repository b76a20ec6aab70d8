"""Compiling with numba: cached wherever a cache can be kept, and announced when it happens."""

from __future__ import annotations

import os
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from silvacast.core.record import Log

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")
# Inner functions allocate nothing, so counting references would only cost time.
QUICKER = {"no_cpython_wrapper": True, "_nrt": False}


def _inner_options() -> dict[str, Any]:
    """numba's options for inner functions, with those of QUICKER that this version has."""
    allowed = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    known = {name: value for name, value in QUICKER.items() if hasattr(allowed, name)}
    return {"error_model": "numpy", **known}


def inner(function: F) -> F:
    """Compiles a function that only compiled code calls. It is cached within its callers."""
    return cast(F, numba.njit(**_inner_options())(function))


def inlined(function: F) -> F:
    """As `inner`, for a function so short that passing its arrays would take most of its time."""
    return cast(F, numba.njit(**_inner_options(), forceinline=True)(function))


def kernel(function: F) -> F:
    """Compiles an entry point. A read-only install caches it under the user's home instead."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    # The cache rests on numba's private names, and needs a folder. Without it only time is lost.
    with suppress(Exception):
        dispatcher._cache = _cache_class()(function)
    return cast(F, dispatcher)


@cache
def _cache_class() -> Any:
    from numba.core.caching import FunctionCache, IndexDataCacheFile
    from numba.core.runtime import rtsys

    class KernelCache(FunctionCache):  # type: ignore[misc]
        """numba's own cache sees changes to the kernel's file alone, and is slow to load."""

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            stamp = sorted(_source_checksums(function.__module__, {}).values())
            self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)

        def load_overload(self, signature: Any, context: Any) -> Any:
            """Cached code needs numba's runtime, but not its compiler: that saves half a second."""
            try:
                rtsys.initialize(context)
                return self._load_overload(signature, context)
            except Exception:  # a file that was cut short raises many kinds
                with suppress(Exception):
                    self.flush()
                return None

        def save_overload(self, signature: Any, compiled: Any) -> None:
            with suppress(Exception):  # as on a full disk
                super().save_overload(signature, compiled)

    return KernelCache


def _source_checksums(module: str, checksums: dict[str, int]) -> dict[str, int]:
    """Adds the checksum of a module, and of all that it imports from its package, at any depth."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file and module not in checksums:
        source = Path(file).read_bytes()
        checksums[module] = zlib.crc32(source)
        package_import = rf"^from ({module.partition('.')[0]}[\w.]*) import (\([^)]*\)|.*)"
        for parent, names in re.findall(package_import, source.decode(), re.MULTILINE):
            for name in (parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))):
                _source_checksums(name, checksums)
    return checksums


def cores() -> int:
    """The cores to use: all that this process may, unless NUMBA_NUM_THREADS says fewer."""
    return int(os.environ.get("NUMBA_NUM_THREADS") or numba.config.NUMBA_NUM_THREADS)


def on_all_cores(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """The results of `work` on each item, in order.

    It uses plain threads, because numba's own pool cannot be entered from two threads at once.
    """
    tasks = list(items)
    if min(len(tasks), cores()) <= 1:
        return [work(task) for task in tasks]
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(work, tasks))


@contextmanager
def announcing(log: Log) -> Iterator[None]:
    """Within this context, the log is told whenever numba starts to compile."""

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            log.step("Compiling, on the first run only")

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
