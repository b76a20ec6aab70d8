"""What a run was asked, what it read and what it has to say: the contents of `run.json`."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from silvacast import __version__
from silvacast.core.errors import InputError, count, listing
from silvacast.core.messages import Message, in_terminal, spell, template_of

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with the stage, the steps done and the steps in all."""

RUN_FORMAT = 1
READING = ("file", "kind", "name", "read_as")  # the columns of "How your file was read"
NOT_USED = "not used"


@dataclass(frozen=True)
class Run:
    """How a result came about. `left_out` holds (file, reason, row numbers).

    `reading` holds (file, kind, name, what it was read as), for each column, species and count.
    A `confounded` column is one in which the plots of different years differ.
    """

    command: str
    method: str
    options: Mapping[str, Any]
    inputs: tuple[Path, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    left_out: tuple[tuple[str, str, tuple[int, ...]], ...]
    simulated: bool
    places: tuple[str, ...] = ()
    reading: tuple[tuple[str, str, str, str], ...] = ()
    confounded: str = ""

    def to_dict(self) -> dict[str, Any]:
        """The contents of `run.json`. Reads the input files, for their checksums."""
        return {
            "format_version": RUN_FORMAT,
            "version": __version__,
            "command": self.command,
            "method": self.method,
            "simulated": self.simulated,
            "options": dict(self.options),
            "seed": self.options.get("seed"),
            "inputs": [{"file": str(path), "sha256": checksum(path)} for path in self.inputs],
            "notes": [spell(text, in_terminal) for text in self.notes],
            "warnings": [spell(text, in_terminal) for text in self.warnings],
            "left_out": [
                {"file": file, "reason": reason, "rows": list(rows)}
                for file, reason, rows in self.left_out
            ],
            "reading": [dict(zip(READING, row, strict=True)) for row in self.reading],
        }


@dataclass
class Log:
    """Collects a run's remarks while it works. Jobs print nothing."""

    progress: Progress | None = None
    inputs: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    left_out: list[tuple[str, str, tuple[int, ...]]] = field(default_factory=list)
    simulated: bool = False
    places: list[str] = field(default_factory=list)
    reading: dict[tuple[str, str, str], str] = field(default_factory=dict)
    confounded: str = ""
    unmatched: dict[str, str] = field(default_factory=dict)  # why a `column` fits no file yet
    consulted: set[str] = field(default_factory=set)  # the reading options that some file needed

    def check_columns(self) -> None:
        """Refuses a choice of column or sheet that fitted none of the run's files."""
        for message in filter(None, self.unmatched.values()):
            raise InputError(message, "column")

    def note(self, text: str) -> None:
        self.notes.append(Message(text))

    def warn(self, text: str) -> None:
        self.warnings.append(Message(text))

    def read(self, file: str, kind: str, name: str, read_as: str) -> None:
        self.reading[file, kind, name] = read_as

    def step(self, stage: str, done: int = 0, total: int = 1) -> None:
        if self.progress:
            self.progress(stage, done, total)

    def saw(self, option: str, sheet: Any) -> None:
        """Is told the table in that option's file. Only the page's check before a run keeps it."""

    def ready(self, **names: Iterable[str]) -> None:
        """Marks that all input is read, which is where the page's check stops.

        `names` holds, for an option, the values that it could take.
        """

    def leave_out(self, file: str, reason: str, rows: Iterable[int], warn: bool = True) -> None:
        if numbers := tuple(sorted(set(rows))):
            self.left_out.append((file, reason, numbers))
            where = f"{'rows' if len(numbers) > 1 else 'row'} {listing(numbers, 5)}"
            say = self.warn if warn else self.note
            say(f"{file}: left out {count(len(numbers), 'row')} {reason} ({where}).")

    def absorb(self, other: Log, prefix: str) -> None:
        self.notes += [prefix + template_of(text) for text in other.notes]
        self.warnings += [prefix + template_of(text) for text in other.warnings]
        self.inputs += other.inputs
        self.left_out += other.left_out
        self.places += other.places
        self.reading |= other.reading
        self.confounded = self.confounded or other.confounded
        self.consulted |= other.consulted
        self.simulated |= other.simulated

    def close(self, command: str, method: str, options: Mapping[str, Any]) -> Run:
        self.check_columns()
        return Run(
            command,
            method,
            {name: _plain(value) for name, value in options.items()},
            tuple(dict.fromkeys(self.inputs)),
            tuple(dict.fromkeys(map(Message, self.notes))),
            tuple(dict.fromkeys(map(Message, self.warnings))),
            tuple(dict.fromkeys(self.left_out)),
            self.simulated,
            tuple(dict.fromkeys(self.places)),
            tuple((*key, text) for key, text in self.reading.items()),
            self.confounded,
        )


def _plain(value: Any) -> Any:
    """An option's value as JSON can hold it."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.item() if getattr(value, "ndim", None) == 0 else "(a data frame)"


def checksum(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
