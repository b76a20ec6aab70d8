"""How each file was read, in words."""

from __future__ import annotations

from dataclasses import dataclass, field

from silvacast.core.errors import listing
from silvacast.core.record import NOT_USED, Run

MOST_SPECIES, MOST_COLUMNS = 12, 16  # in the terminal's line


@dataclass
class FileReading:
    """How one file was read. The mappings go from a name in the file to what it was read as."""

    name: str
    columns: dict[str, str] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    species: dict[str, str] = field(default_factory=dict)
    facts: dict[str, str] = field(default_factory=dict)  # such as the number of plots

    @property
    def line(self) -> str:
        """The terminal's line. It leaves out what is plain: a species under its own name."""
        columns = (
            name if name == role else f"{name} ({role})" for name, role in self.columns.items()
        )
        taken = {label: text.partition(" (")[0] for label, text in self.species.items()}
        species = [
            f"{label} as {name}"
            for label, name in taken.items()
            if label.lower() != name.lower() and "FIA" not in name
        ]
        parts = [f"{name}: {text}" for name, text in self.facts.items()]
        if self.columns:
            parts.append(f"columns: {listing(columns, MOST_COLUMNS)}")
        if self.unused:
            parts.append(f"{NOT_USED}: {listing(self.unused)}")
        if species:
            parts.append(f"species: {listing(species, MOST_SPECIES)}")
        return f"{self.name}: {'; '.join(parts)}."


def files_read(run: Run) -> list[FileReading]:
    files: dict[str, FileReading] = {}
    for file, kind, name, read_as in run.reading:
        reading = files.setdefault(file, FileReading(file))
        if read_as == NOT_USED:
            reading.unused.append(name)
        elif kind == "column":
            reading.columns[name] = read_as
        elif kind == "species":
            reading.species[name] = read_as
        else:
            reading.facts[name] = read_as
    return list(files.values())
