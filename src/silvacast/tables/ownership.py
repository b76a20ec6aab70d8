"""Which files in a folder silvacast may replace: only those that it is known to have written.

`run.json` lists the files of the run that wrote it, with their checksums.
"""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from silvacast.core.errors import InputError, listing
from silvacast.core.record import checksum

RUN_FILE = "run.json"
COPY_SECONDS = 2  # how much later than run.json a copied folder's files may be dated


def own_files(folder: Path) -> set[str]:
    """Those that an earlier run wrote there, and that nobody has changed since."""
    try:
        run = json.loads((folder / RUN_FILE).read_bytes())
        if not {"format_version", "version", "command", "files"} <= set(run):
            return set()
        present = [
            path for path in folder.iterdir() if path.name in run["files"] and path.is_file()
        ]
        if "checksums" in run:
            own = [path for path in present if checksum(path) == run["checksums"].get(path.name)]
        else:  # the first release kept none, and wrote run.json last
            written = (folder / RUN_FILE).stat().st_mtime
            own = [path for path in present if path.stat().st_mtime <= written + COPY_SECONDS]
    except (OSError, ValueError, TypeError, AttributeError, RecursionError):
        return set()
    return {RUN_FILE, *(path.name for path in own)}


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Other runs wait to look at the folder, or to write to it. Windows has no such lock."""
    with ExitStack() as held:
        with suppress(ImportError, OSError):
            import fcntl

            held.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def check_folder(folder: Path, names: Iterable[str], own: set[str], option: str) -> None:
    """That the `names` can be written there, and that those which exist are `own` ones."""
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
    if foreign := [str(folder / n) for n in names if os.path.lexists(folder / n) and n not in own]:
        raise InputError(
            f"{listing(foreign)} would be replaced, but silvacast did not write it, or it has been "
            f"changed since. Move or remove it, or choose another `{option}`.",
            option,
        )
