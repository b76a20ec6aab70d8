"""The folder in which uploads and runs last. It is a stored format: see docs/formats.md."""

from __future__ import annotations

import json
import os
import re
import secrets
import shutil
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import platformdirs

from silvacast import fia
from silvacast.core.errors import InputError, listing

WORKSPACE_FORMAT = 1
MOST_UPLOAD_BYTES = 2_000_000_000
MOST_STORED_BYTES = 10_000_000_000
MOST_NAME_BYTES = 200
UNUSED_SECONDS = 7 * 24 * 3600  # after which an upload that no run uses is removed
KEY = re.compile("[0-9a-f]{32}")
RESERVED = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)")  # Windows' devices


@dataclass(frozen=True)
class Request:
    """What a run was asked: the form's `values`, and the names of its `files` by their fields."""

    job: str
    verb: str
    values: Mapping[str, str]
    files: Mapping[str, str]
    command: str
    started: str

    @property
    def uploads(self) -> set[str]:
        return {self.values[name] for name in self.files}

    @property
    def when(self) -> str:
        return f"{datetime.fromisoformat(self.started).astimezone():%Y-%m-%d %H:%M}"


class Workspace:
    """Only folders that are named as keys are ever read or removed."""

    def __init__(self, folder: Path | None) -> None:
        usual = platformdirs.user_data_path("silvacast", appauthor=False)
        self.folder = (folder or usual).expanduser().absolute()
        try:
            self._open()
        except OSError as error:
            raise InputError(
                f"Cannot keep runs in {self.folder}: {error.strerror}. Give another `workspace`.",
                "workspace",
            ) from None

    def _open(self) -> None:
        mark = self.folder / "workspace.json"
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not mark.exists():
            write_json(mark, {"format_version": WORKSPACE_FORMAT})
        if (version := read_json(mark).get("format_version")) != WORKSPACE_FORMAT:
            cause = f"has format {version}, from a later silvacast" if version else "is damaged"
            raise InputError(f"{mark} {cause}. Upgrade, or give another `workspace`.", "workspace")
        for part in ("files", "runs"):
            (self.folder / part).mkdir(exist_ok=True)
        for key in self._keys("files") - self._used():
            if time.time() - (self.folder / "files" / key).stat().st_mtime > UNUSED_SECONDS:
                self._remove("files", key)

    async def receive(self, name: str, chunks: AsyncIterator[bytes], beside: str | None) -> str:
        """Stores an upload under a harmless name, perhaps `beside` an earlier one."""
        key = beside if beside in self._keys("files") else secrets.token_hex(16)
        if key in self._used():  # a run's files never change
            earlier, key = self.folder / "files" / key, secrets.token_hex(16)
            shutil.copytree(earlier, self.folder / "files" / key, copy_function=link)
        folder, size = self.folder / "files" / key, 0
        room = min(MOST_UPLOAD_BYTES, MOST_STORED_BYTES - self.size)
        folder.mkdir(exist_ok=True)
        partial = folder.with_name(f"{secrets.token_hex(16)}")
        partial.mkdir()
        try:
            with (partial / "upload").open("wb") as file:
                async for chunk in chunks:
                    if (size := size + len(chunk)) > room:
                        raise InputError(
                            f"The page takes {MOST_UPLOAD_BYTES / 1e9:g} GB a file, and "
                            f"{MOST_STORED_BYTES / 1e9:g} GB in all. Delete some runs, or use the "
                            "command line."
                        )
                    file.write(chunk)
            (partial / "upload").replace(folder / _harmless(name))
        finally:
            shutil.rmtree(partial)
            with suppress(OSError):  # unless it holds something
                folder.rmdir()
        return key

    @property
    def size(self) -> int:
        size = 0
        for part in ("files", "runs"):
            for parent, _, names in os.walk(self.folder / part):
                with suppress(OSError):  # a run may just have removed one
                    size += sum(Path(parent, name).lstat().st_size for name in names)
        return size

    def files(self, key: str) -> list[Path]:
        folder = self.folder / "files" / key
        if not (KEY.fullmatch(key) and folder.is_dir()):
            return []
        return sorted(file for file in folder.iterdir() if file.is_file())

    def uploaded(self, key: str) -> Path:
        """The file, or the folder of several."""
        if not (files := self.files(key)):
            raise InputError("That file is no longer here. Choose it again.")
        return files[0].parent if files[1:] else files[0]

    def name_of(self, key: str) -> str:
        if len(files := self.files(key)) > 1:
            return f"{listing(fia.states_among(files))} ({len(files)} files)"
        return files[0].name if files else ""

    def discard(self, upload: str) -> None:
        """Unless a run uses it."""
        if upload in self._keys("files") - self._used():
            self._remove("files", upload)

    def run_folder(self, key: str) -> Path:
        return self.folder / "runs" / key

    def add(self, request: Request) -> str:
        self.run_folder(key := secrets.token_hex(16)).mkdir()
        write_json(self.run_folder(key) / "request.json", asdict(request))
        return key

    def request(self, key: str) -> Request | None:
        with suppress(TypeError):
            if KEY.fullmatch(key):
                return Request(**read_json(self.run_folder(key) / "request.json"))
        return None

    def requests(self) -> dict[str, Request]:
        """The latest first."""
        pairs = [(key, asked) for key in self._keys("runs") if (asked := self.request(key))]
        return dict(sorted(pairs, key=lambda pair: pair[1].started, reverse=True))

    def delete(self, key: str, with_files: bool) -> None:
        if request := self.request(key):
            self._remove("runs", key)
            for upload in request.uploads if with_files else ():
                self.discard(upload)

    def without_paths(self, text: str) -> str:
        upload = re.escape(str(self.folder / "files")) + r"[/\\]\w+"
        state = re.escape(str(self.folder / "runs")) + r"[/\\]\w+[/\\][^/\\]+[/\\]"
        return re.sub(upload, "Your set of files", re.sub(rf"{upload}[/\\]|{state}", "", text))

    def _keys(self, part: str) -> set[str]:
        return {each.name for each in (self.folder / part).iterdir() if KEY.fullmatch(each.name)}

    def _used(self) -> set[str]:
        return {upload for request in self.requests().values() for upload in request.uploads}

    def _remove(self, part: str, key: str) -> None:
        shutil.rmtree(self.folder / part / key, ignore_errors=True)


def _harmless(name: str) -> str:
    plain = re.sub(r'[\x00-\x1f/\\:*?"<>|]', "_", name).strip(". ")
    plain = plain.encode(errors="replace")[-MOST_NAME_BYTES:].decode(errors="ignore").lstrip(". ")
    return f"_{plain}" if RESERVED.match(plain) else plain or "upload"


def link(source: str | Path, target: str | Path) -> None:
    """A copy that takes no room, where the disk allows that."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def read_json(path: Path) -> dict[str, Any]:
    """Empty, if the file is missing or damaged."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    partial = path.with_name(f".{secrets.token_hex(8)}")
    partial.write_text(json.dumps(content, indent=1))
    partial.replace(path)
