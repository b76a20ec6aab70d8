"""The page's temporary folder: uploads, and runs that each have a process of their own."""

from __future__ import annotations

import importlib
import json
import multiprocessing
import re
import secrets
import shutil
import signal
import tempfile
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from silvacast.core.errors import InputError
from silvacast.core.messages import in_words, spell

MOST_UPLOAD_BYTES = 2_000_000_000
MOST_STORED_BYTES = 10_000_000_000
MOST_RUNNING, MOST_KEPT = 4, 20


@dataclass
class Workspace:
    folder: Path
    uploads: dict[str, Path] = field(default_factory=dict)
    runs: dict[str, BaseProcess] = field(default_factory=dict)
    stored: int = 0

    async def receive(self, name: str, chunks: AsyncIterator[bytes], beside: str | None) -> str:
        """Stores an upload under a harmless name, perhaps `beside` an earlier one."""
        key = beside if beside and beside in self.uploads else secrets.token_hex(16)
        plain = re.sub(r'[\x00-\x1f/\\:*?"<>|]', "_", name).strip(". ")[-60:] or "upload"
        path, size = self.folder / key / plain, 0
        path.parent.mkdir(exist_ok=True)
        try:
            with path.open("wb") as file:
                async for chunk in chunks:
                    if (size := size + len(chunk)) > min(
                        MOST_UPLOAD_BYTES, MOST_STORED_BYTES - self.stored
                    ):
                        raise InputError(
                            f"The page takes {MOST_UPLOAD_BYTES / 1e9:g} GB a file, and "
                            f"{MOST_STORED_BYTES / 1e9:g} GB in all. Use the command line for more."
                        )
                    file.write(chunk)
        except BaseException:
            path.unlink(missing_ok=True)
            raise
        self.stored += size
        self.uploads[key] = path.parent if key in self.uploads else path
        return key

    def uploaded(self, key: str) -> Path:
        if key not in self.uploads:
            raise InputError("That file is no longer here. Choose it again.")
        return self.uploads[key]

    def start(self, job: str, verb: str, arguments: Mapping[str, Any]) -> str:
        if sum(process.is_alive() for process in self.runs.values()) >= MOST_RUNNING:
            raise InputError(f"{MOST_RUNNING} runs are under way. Wait for one, or cancel it.")
        for old in [key for key, process in self.runs.items() if not process.is_alive()][
            :-MOST_KEPT
        ]:
            self.stop(old)
        key = secrets.token_hex(16)
        (self.folder / key).mkdir()
        self.runs[key] = multiprocessing.get_context("spawn").Process(
            target=work, args=(job, verb, dict(arguments), self.folder / key), daemon=True
        )
        self.runs[key].start()
        return key

    def status(self, key: str) -> dict[str, Any]:
        alive, file = self.runs[key].is_alive(), self.folder / key / "status.json"
        status: dict[str, Any] = (
            json.loads(file.read_text())
            if file.exists()
            else {"state": "running", "stage": "Starting"}
        )
        if not alive and status["state"] == "running":
            return {
                "state": "failed",
                "message": "The run stopped unexpectedly. The terminal may say why.",
            }
        return status

    def stop(self, key: str) -> None:
        process = self.runs.pop(key)
        process.kill()
        process.join()
        shutil.rmtree(self.folder / key, ignore_errors=True)


def work(job: str, verb: str, arguments: dict[str, Any], folder: Path) -> None:
    """In its own process, so that it can be cancelled even within compiled code."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the server's to handle
    tempfile.tempdir = str(folder)

    def tell(**status: object) -> None:
        with tempfile.NamedTemporaryFile("w", delete=False) as file:
            json.dump(status, file)
        Path(file.name).replace(folder / "status.json")

    def progress(stage: str, done: int, total: int) -> None:
        tell(state="running", stage=stage, share=done / total if total > 1 else None)

    from silvacast import report

    try:
        result = getattr(importlib.import_module(f"silvacast.{job}"), verb)(
            **arguments, progress=progress
        )
        progress("Writing the report", 0, 1)
        report.write(result, folder / "out")
    except InputError as error:
        tell(
            state="failed",
            message=re.sub(
                re.escape(str(folder.parent)) + r"[/\\]\w+[/\\]?",
                "",
                spell(error.message, in_words),
            ),
            option=error.option,
        )
    else:
        tell(state="done")
