"""Runs, each in a process of its own, so that it can be cancelled even within compiled code.

While one works it keeps touching a file, and it ends when that is removed. So a run that was cut
off can be told, and any server on the workspace can cancel it.
"""

from __future__ import annotations

import hashlib
import multiprocessing
import os
import signal
import tempfile
import threading
import time
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from silvacast import __version__, growth
from silvacast.core.errors import InputError
from silvacast.core.options import parameters
from silvacast.core.record import checksum
from silvacast.tables.reading.file_kinds import is_saved_fit
from silvacast.web.checks import problem
from silvacast.web.forms import FORMS, OF_READING, Values, arguments, command, state_files
from silvacast.web.workspace import Request, Workspace, link, read_json, write_json

MOST_RUNNING = 4
PULSE, SILENT_SECONDS = "pulse", 20
STATUS = "status.json"
CANCELLED = {"state": "cancelled"}
CUT_OFF = {
    "state": "interrupted",
    "message": "silvacast was stopped before this run had finished. Its files and settings are "
    "here: run it again.",
}
CRASHED = {"state": "failed", "message": "The run stopped unexpectedly. The terminal may say why."}


@dataclass
class Runs:
    space: Workspace
    processes: dict[str, BaseProcess] = field(default_factory=dict)

    def start(self, job: str, values: Values) -> str:
        form, space = FORMS[job], self.space
        given = arguments(form, verb := form.verb_of(values), values, space.uploaded)
        if sum(process.is_alive() for process in list(self.processes.values())) >= MOST_RUNNING:
            raise InputError(f"{MOST_RUNNING} runs are under way. Wait for one, or cancel it.")
        files = {
            name: space.name_of(values[name])
            for name, each in form.fields.items()
            if each.kind == "file" and space.files(values.get(name, ""))
        }
        now = datetime.now(UTC).isoformat()
        key = space.add(Request(job, verb, values, files, command(job, verb, given), now))
        (space.run_folder(key) / PULSE).touch()
        process = multiprocessing.get_context("spawn").Process(
            target=_work, args=(job, verb, given, space, key), daemon=True
        )
        process.start()
        self.processes[key] = process
        return key

    def status(self, key: str) -> dict[str, Any]:
        folder, process = self.space.run_folder(key), self.processes.get(key)
        is_alive = process.is_alive() if process else _has_pulse(folder)
        status = read_json(folder / STATUS) or {"state": "running", "stage": "Starting"}
        if is_alive or status["state"] != "running":
            return status
        return dict(CRASHED if process else CUT_OFF)

    def stop(self, key: str, status: Mapping[str, str] = CANCELLED) -> None:
        """A run that has ended stays as it is."""
        folder, was = self.space.run_folder(key), self.status(key)
        (folder / PULSE).unlink(missing_ok=True)
        if process := self.processes.pop(key, None):
            process.kill()
            process.join()
        with suppress(OSError):  # it may have been deleted
            write_json(folder / STATUS, status if was["state"] == "running" else was)

    def close(self) -> None:
        for key in list(self.processes):
            self.stop(key, CUT_OFF)

    def archive(self, key: str, request: Request, target: Path) -> None:
        """A zip of its inputs, laid out for its command, and of its results."""
        folder, members = self.space.run_folder(key), dict[str, Path]()
        for name in request.files:
            files = self.space.files(request.values[name])
            states = state_files(files[0].parent) if files[1:] else {}
            for state, state_tables in states.items() if len(states) > 1 else [("", files)]:
                for file in state_tables:
                    place = Path(state, file.name).as_posix()
                    if place in members and checksum(members[place]) != checksum(file):
                        place = f"{name}/{place}"
                    members[place] = file
        results = [*folder.glob("out/*"), *folder.glob("*.fit")]
        members |= {f"results/{file.name}": file for file in results if file.is_file()}
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr("command.txt", request.command + "\n")
            for place, file in members.items():
                archive.write(file, place)


def _has_pulse(folder: Path) -> bool:
    try:
        return time.time() - (folder / PULSE).stat().st_mtime < SILENT_SECONDS
    except OSError:
        return False


def _beat(folder: Path) -> None:
    """Until the run is cancelled, or its server is gone."""
    server = multiprocessing.parent_process()
    with suppress(OSError):
        while server and server.is_alive():
            os.utime(folder / PULSE)
            server.join(1)
        (folder / PULSE).unlink()
    os._exit(1)


def _work(job: str, verb: str, given: dict[str, Any], space: Workspace, key: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the server's to handle
    folder = space.run_folder(key)
    threading.Thread(target=_beat, args=(folder,), daemon=True).start()

    def progress(stage: str, done: int, total: int) -> None:
        if (folder / PULSE).exists():
            share = done / total if total > 1 else None
            write_json(folder / STATUS, {"state": "running", "stage": stage, "share": share})

    from silvacast import report
    from silvacast.report.notebook import finding

    files = {value.name: name for name, value in given.items() if isinstance(value, Path)}
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        tempfile.tempdir = scratch
        try:
            if states := state_files(given["source"]):
                given["source"] = _laid_out(states, Path(scratch))
            elif job == "growth" and verb in ("fit", "trees", "project"):
                given = _with_saved_fit(given, folder)
            result = getattr(FORMS[job].job, verb)(**given, progress=progress)
            progress("Writing the report", 0, 1)
            report.write(result, folder / "out")
            status = {"state": "done", "finding": finding(result)}
        except InputError as error:
            status = {"state": "failed", **problem(error, files, space)}
    write_json(folder / STATUS, status)


def _laid_out(states: Mapping[str, list[Path]], scratch: Path) -> list[Path]:
    """A folder for each state, whose name the report shows."""
    for name, files in states.items():
        (scratch / name).mkdir()
        for file in files:
            link(file, scratch / name / file.name)
    return [scratch / name for name in states]


def _with_saved_fit(given: dict[str, Any], folder: Path) -> dict[str, Any]:
    """That of an earlier run with the same files and settings; or else this run saves its own."""
    if is_saved_fit(given["source"]):
        return given
    settings = [given.get(each.name) for each in parameters(growth.fit) if each.name != "level"]
    facts = [(each.name, checksum(each)) if isinstance(each, Path) else each for each in settings]
    mark = hashlib.sha256(repr([__version__, facts]).encode()).hexdigest()
    fit_file = folder / f"{given['source'].stem}.fit"
    earlier = [
        fit for other in folder.parent.glob(f"*/{mark}") for fit in other.parent.glob("*.fit")
    ]
    (folder / mark).touch()
    if not earlier:
        return given | {"save": fit_file}
    link(earlier[0], fit_file)
    read = (*OF_READING, "census_years")
    return {name: value for name, value in given.items() if name not in read} | {"source": fit_file}
