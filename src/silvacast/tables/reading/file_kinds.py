"""Tells kinds of file apart by their first bytes."""

from __future__ import annotations

from pathlib import Path

from silvacast.core.errors import InputError

FIT_MANIFEST = "silvacast-fit.json"  # the first member of a saved fit's zip
ZIP_HEADER_BYTES = 30


def first_bytes(path: Path, size: int) -> bytes:
    if not path.is_file():
        return b""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None


def is_sqlite(path: Path) -> bool:
    return first_bytes(path, 16) == b"SQLite format 3\x00"


def is_fiadb(path: Path) -> bool:
    zipped = path.suffix.lower() == ".zip" and first_bytes(path, 2) == b"PK"
    return path.is_dir() or is_sqlite(path) or zipped


def is_saved_fit(path: Path) -> bool:
    head = first_bytes(path, ZIP_HEADER_BYTES + len(FIT_MANIFEST))
    return head.startswith(b"PK") and head.endswith(FIT_MANIFEST.encode())
