"""Writes a set of files so that a failure leaves the earlier ones whole."""

from __future__ import annotations

import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from silvacast.core.errors import InputError


def write_files(
    folder: Path, files: Mapping[str, bytes], inputs: Sequence[Path], stale: Iterable[str] = ()
) -> None:
    """Every file is on disk before the first takes its name. `stale` ones then go."""
    check_inputs(folder, files, inputs)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder) as staging:
            for name, content in files.items():
                with Path(staging, name).open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
            with _uninterrupted():
                for name in files:
                    Path(staging, name).replace(folder / name)
                for name in set(stale) - set(files):
                    if not _is_input(folder / name, inputs):
                        (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Free some space or choose another "
            "place; earlier output is unchanged.",
            "out",
        ) from None


def check_inputs(folder: Path, names: Iterable[str], inputs: Sequence[Path]) -> None:
    for path in (folder / name for name in names):
        if _is_input(path, inputs) or path.is_dir():
            cause = "is a folder" if path.is_dir() else "is an input of this run"
            raise InputError(f"{path} {cause}. Choose another place to write.", "out")


def _is_input(path: Path, inputs: Sequence[Path]) -> bool:
    return path.exists() and any(each.exists() and path.samefile(each) for each in inputs)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Holds Ctrl-C and a polite kill back, so that old and new files do not mix."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    kinds = (signal.SIGINT, signal.SIGTERM)
    earlier = [signal.signal(kind, lambda number, _: held.append(number)) for kind in kinds]
    try:
        yield
    finally:
        for kind, handler in zip(kinds, earlier, strict=True):
            signal.signal(kind, handler)
        for number in held:
            signal.raise_signal(number)
