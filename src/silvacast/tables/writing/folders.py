"""Writes a set of files so that a failure leaves the earlier ones whole.

Only files that silvacast is known to have written may be replaced. `run.json` lists those of the
run that wrote it, with their checksums.
"""

from __future__ import annotations

import json
import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from silvacast.core.errors import InputError, listing
from silvacast.core.record import checksum

RUN_FILE = "run.json"
COPY_SECONDS = 2  # how much later than run.json a copied folder's files may be dated


def write_files(
    folder: Path, files: Mapping[str, bytes], inputs: Sequence[Path], stale: Iterable[str] = ()
) -> None:
    """Writes the files, all to disk before the first takes its name. Then removes `stale` ones."""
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


def own_files(folder: Path) -> set[str]:
    """The files that an earlier run wrote in the folder, and that nobody has changed since."""
    try:
        run = json.loads((folder / RUN_FILE).read_bytes())
        if not {"format_version", "version", "command", "files"} <= set(run):
            return set()
        present = [
            path for path in folder.iterdir() if path.name in run["files"] and path.is_file()
        ]
        if "checksums" in run:
            unchanged = [
                path for path in present if checksum(path) == run["checksums"].get(path.name)
            ]
        else:  # the first release kept none, and wrote run.json last
            written = (folder / RUN_FILE).stat().st_mtime
            unchanged = [path for path in present if path.stat().st_mtime <= written + COPY_SECONDS]
    except (OSError, ValueError, TypeError, AttributeError, RecursionError):
        return set()
    return {RUN_FILE, *(path.name for path in unchanged)}


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Locks the folder, so that other runs wait to look at it or write to it. Windows cannot."""
    with ExitStack() as held:
        with suppress(ImportError, OSError):
            import fcntl

            held.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def check_folder(folder: Path, names: Iterable[str], replaceable: set[str], option: str) -> None:
    """Refuses a folder that cannot be written, or has a name taken that is not `replaceable`."""
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path)
    )
    try:
        with tempfile.TemporaryFile(dir=existing):
            pass
    except OSError as error:
        cause = error.strerror if existing.is_dir() else f"{existing} is not a folder"
        raise InputError(
            f"Cannot write to {folder}: {cause}. Choose another place.", option
        ) from None
    taken = [name for name in names if os.path.lexists(folder / name)]
    if foreign := [str(folder / name) for name in taken if name not in replaceable]:
        raise InputError(
            f"{listing(foreign)} would be replaced, but silvacast did not write it, or it has been "
            f"changed since. Move or remove it, or choose another `{option}`.",
            option,
        )
