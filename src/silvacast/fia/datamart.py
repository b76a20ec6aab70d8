"""Fetches states' tables from FIA DataMart, which serves each as a zip of one CSV file."""

from __future__ import annotations

import shutil
import time
import zipfile
import zlib
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from silvacast.core.errors import InputError, suggest
from silvacast.core.limits import check_limit
from silvacast.core.record import Log
from silvacast.fia.store import TABLES

if TYPE_CHECKING:
    import httpx

STATES = (
    "AK AL AR AZ CA CO CT DE FL GA HI IA ID IL IN KS KY LA MA MD ME MI MN MO MS MT NC ND NE NH NJ "
    "NM NV NY OH OK OR PA RI SC SD TN TX UT VA VT WA WI WV WY"
)
ISLANDS = "AS FM GU MH MP PR PW VI"
WAITS = (1.0, 3.0, 9.0, 27.0)  # seconds before each new try
PATIENCE = 60  # seconds of silence


class PassingFailure(Exception):
    """A failure that another try may cure."""


def fetch_states(states: Sequence[str], to: str | PathLike[str], url: str, log: Log) -> list[Path]:
    import httpx

    known = [*STATES.split(), *ISLANDS.split()]
    codes = [
        code
        for text in states
        for code in (STATES if text.lower() == "all" else text).upper().replace(",", " ").split()
    ]
    for code in (code for code in codes if code not in known):
        raise InputError(
            f"'{code}' is no state's two-letter code. {suggest(code, known)}", "states"
        )
    folders = [Path(to, code) for code in dict.fromkeys(codes)]
    with httpx.Client(follow_redirects=True, timeout=PATIENCE) as client:
        for folder in folders:
            try:
                _state(client, url.rstrip("/"), folder, log)
            except OSError as error:
                raise InputError(
                    f"Cannot write to {folder}: {error.strerror}. Free some space and run this "
                    "again; it resumes.",
                    "to",
                ) from None
    return folders


def _state(client: httpx.Client, url: str, folder: Path, log: Log) -> None:
    """The folder appears only when it is whole."""
    names = [f"{folder.name}_{table}" for table in TABLES]
    if all((folder / f"{name}.csv").is_file() for name in names):
        return
    staging = folder.with_name(f".{folder.name}-unfinished")
    staging.mkdir(parents=True, exist_ok=True)
    for name in [*names, "REF_SPECIES"]:
        if not (staging / f"{name}.csv").is_file():
            failure = _table(client, f"{url}/{name}.zip", staging / f"{name}.csv", log)
            if failure and name in names:  # species' names are a convenience
                if not any(staging.iterdir()):
                    staging.rmdir()
                raise InputError(
                    f"Cannot fetch {url}/{name}.zip: {failure}. Run this again later; it resumes. "
                    f"Or fetch {folder.name}_CSV.zip by hand from FIA DataMart, and give it to "
                    "'silvacast annual'."
                )
    for leftover in [*staging.glob("*.part"), *staging.glob("*.version")]:
        leftover.unlink()
    if not folder.exists():
        staging.rename(folder)
        return
    for file in staging.iterdir():
        file.replace(folder / file.name)
    staging.rmdir()


def _table(client: httpx.Client, address: str, target: Path, log: Log) -> str | None:
    """The reason for failing, if every try does."""
    import httpx

    part, reason = target.with_suffix(".part"), ""
    for wait in (0, *WAITS):
        time.sleep(wait)
        try:
            if refusal := _fetch(client, address, part, log):
                return refusal
            _unpack(part, target)
        except (httpx.InvalidURL, httpx.UnsupportedProtocol) as error:
            return str(error)
        except (PassingFailure, httpx.HTTPError) as error:
            reason = str(error) or type(error).__name__
        else:
            return None
    return f"{reason} (tried {len(WAITS) + 1} times)"


def _fetch(client: httpx.Client, address: str, part: Path, log: Log) -> str | None:
    """Resumes only if the server's file is still the one that was begun (RFC 9110, If-Range)."""
    version, headers = part.with_suffix(".version"), {"Accept-Encoding": "identity"}
    have = (
        part.stat().st_size if part.is_file() and version.is_file() and version.read_text() else 0
    )
    if have:
        headers |= {"Range": f"bytes={have}-", "If-Range": version.read_text()}
    with client.stream("GET", address, headers=headers) as answer:
        status = answer.status_code
        if status == 416:  # nothing is left to fetch; unpacking will tell if it is whole
            return None
        if status in (408, 429) or status >= 500:
            raise PassingFailure(f"the site answered {status} {answer.reason_phrase}")
        if status not in (200, 206):
            return f"the site answered {status} {answer.reason_phrase}"
        if "html" in answer.headers.get("Content-Type", ""):
            raise PassingFailure("the site sent a web page instead, and may be down")
        have *= status == 206
        version.write_text(answer.headers.get("ETag") or answer.headers.get("Last-Modified") or "")
        total = have + int(answer.headers.get("Content-Length", 0))
        with part.open("ab" if have else "wb") as file:
            for chunk in answer.iter_bytes():
                have += file.write(chunk)
                check_limit("bytes in an unpacked FIADB zip", have, address, "Check --url.")
                log.step(f"Fetching {part.stem}", have, max(total, have))
    return None


def _unpack(part: Path, target: Path) -> None:
    unpacked = target.with_name(f"{target.name}.part")
    try:
        with zipfile.ZipFile(part) as archive:
            (member,) = (
                each for each in archive.infolist() if each.filename.lower().endswith(".csv")
            )
            check_limit(
                "bytes in an unpacked FIADB zip", member.file_size, target.name, "Check --url."
            )
            with archive.open(member) as source, unpacked.open("wb") as file:
                shutil.copyfileobj(source, file)
        unpacked.replace(target)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError):
        raise PassingFailure("what the site sent is not a whole zip of one table") from None
    finally:
        for leftover in (unpacked, part, part.with_suffix(".version")):
            leftover.unlink(missing_ok=True)
