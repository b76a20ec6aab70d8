"""Fetches states' tables from FIA DataMart, which serves each as a zip of one CSV file."""

from __future__ import annotations

import shutil
import time
import warnings
import zipfile
import zlib
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from silvacast.core.errors import InputError, listing, suggest
from silvacast.core.limits import check_limit
from silvacast.core.record import Log
from silvacast.fia.database.datamart_csv import plain_header
from silvacast.fia.database.store import REFERENCES, STATE_EXTRAS, TABLES

if TYPE_CHECKING:
    import httpx

STATES = (
    "AK AL AR AZ CA CO CT DE FL GA HI IA ID IL IN KS KY LA MA MD ME MI MN MO MS MT NC ND NE NH NJ "
    "NM NV NY OH OK OR PA RI SC SD TN TX UT VA VT WA WI WV WY"
)
ISLANDS = "AS FM GU MH MP PR PW VI"
WAITS = (1.0, 3.0, 9.0, 27.0)  # seconds before each new try
MOST_TRIES = 200  # even if each one gets further
PATIENCE = 60  # seconds of silence


class PassingFailure(Exception):
    """A failure that another try may cure."""


def fetch_states(states: Sequence[str], to: str | PathLike[str], url: str, log: Log) -> list[Path]:
    """Fetches each state's tables into a folder of its own, and gives those folders."""
    import httpx

    known = [*STATES.split(), *ISLANDS.split()]
    codes = [
        code
        for text in states
        for code in (STATES if text.lower() == "all" else text).upper().replace(",", " ").split()
    ]
    for code in codes:
        if code not in known:
            raise InputError(
                f"'{code}' is no state's two-letter code. {suggest(code, known)}", "states"
            )
    folders = [Path(to, code) for code in dict.fromkeys(codes)]
    try:
        client = httpx.Client(follow_redirects=True, timeout=PATIENCE)
    except (ImportError, ValueError, OSError, httpx.InvalidURL) as error:
        raise InputError(
            f"The proxy or certificates that your environment names cannot be used: {error} "
            "Correct or unset ALL_PROXY, HTTPS_PROXY or SSL_CERT_FILE."
        ) from None
    with client:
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
    """Fetches the tables that `folder` lacks. A new folder appears only once it is complete."""
    needed = {f"{folder.name}_{table}": [f"{folder.name}_{table}.zip"] for table in TABLES}
    extra = {f"{folder.name}_{table}": [f"{folder.name}_{table}.zip"] for table in STATE_EXTRAS}
    extra |= {table: [f"{table}.csv", "FIADB_REFERENCE.zip"] for table in REFERENCES}
    wanted = {
        n: files for n, files in (needed | extra).items() if not (folder / f"{n}.csv").exists()
    }
    if not wanted:
        return
    if 0 < len(kept := set(needed) - set(wanted)) < len(needed):
        warnings.warn(
            f"{folder} already holds {listing(sorted(kept))}, which are kept. If they are of "
            "another download than today's, move them away and run this again.",
            stacklevel=1,
        )
    staging = folder.with_name(f".{folder.name}-unfinished")
    staging.mkdir(parents=True, exist_ok=True)
    for name, files in wanted.items():
        failure = _fetch_from_any(
            client, [f"{url}/{file}" for file in files], staging / f"{name}.csv", log
        )
        if failure and name in extra:
            warnings.warn(
                f"Cannot fetch {failure}. Most estimates do without it. Run this again to add it.",
                stacklevel=1,
            )
        elif failure:
            if not any(staging.iterdir()):
                staging.rmdir()
            raise InputError(
                f"Cannot fetch {failure}. Run this again later; it resumes. Or fetch "
                f"{folder.name}_CSV.zip by hand from FIA DataMart, and give it to "
                "'silvacast annual'."
            )
    _finish(staging, folder)


def _finish(staging: Path, folder: Path) -> None:
    """Moves the fetched tables into `folder`, and replaces none that is there."""
    for leftover in [*staging.glob("*.part"), *staging.glob("*.version")]:
        leftover.unlink()
    if not folder.exists():
        staging.rename(folder)
        return
    for file in staging.iterdir():
        if (folder / file.name).exists():
            file.unlink()
        else:
            file.replace(folder / file.name)
    staging.rmdir()


def _fetch_from_any(
    client: httpx.Client, addresses: list[str], target: Path, log: Log
) -> str | None:
    """Fetches `target` from the first address that works. If none does, gives each one's reason."""
    failures = []
    for address in addresses:
        if target.is_file() or not (reason := _fetch_table(client, address, target, log)):
            return None
        failures.append(f"{address}: {reason}")
    return "; nor ".join(failures)


def _fetch_table(client: httpx.Client, address: str, target: Path, log: Log) -> str | None:
    """Fetches one table. If it is refused, or several tries get no further, gives the reason."""
    import httpx

    part = target.with_name(address.rpartition("/")[2]).with_suffix(".part")
    tries = fruitless = furthest = 0
    while True:
        tries += 1
        try:
            if refusal := _try_download(client, address, part, log):
                return refusal
            if address.endswith(".zip"):
                _unpack(part, target)
            else:
                _keep_csv(part, target)
        except (httpx.InvalidURL, httpx.UnsupportedProtocol) as error:
            return str(error)
        except (PassingFailure, httpx.HTTPError) as error:
            reason = str(error) or type(error).__name__
        else:
            return None
        size = part.stat().st_size if part.is_file() else 0
        fruitless = 0 if size > furthest else fruitless + 1
        furthest = max(size, furthest)
        if fruitless > len(WAITS) or tries == MOST_TRIES:
            return f"{reason} (tried {tries} times)"
        time.sleep(WAITS[max(fruitless - 1, 0)])


def _try_download(client: httpx.Client, address: str, part: Path, log: Log) -> str | None:
    """Makes one try at the download, and gives the site's refusal, if any.

    It resumes only if the server's file is still the one that was begun (RFC 9110, If-Range).
    """
    version, headers = part.with_suffix(".version"), {"Accept-Encoding": "identity"}
    can_resume = part.is_file() and version.is_file() and version.read_text()
    received = part.stat().st_size if can_resume else 0
    if received:
        headers |= {"Range": f"bytes={received}-", "If-Range": version.read_text()}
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
        if status == 200:  # the whole file comes again
            received = 0
        tag = answer.headers.get("ETag", "")
        strong = "" if tag.startswith("W/") else tag  # If-Range cannot take a weak tag
        version.write_text(strong or answer.headers.get("Last-Modified", ""))
        total = received + int(answer.headers.get("Content-Length", 0))
        with part.open("ab" if received else "wb") as file:
            for chunk in answer.iter_bytes():
                received += file.write(chunk)
                check_limit("bytes in an unpacked FIADB zip", received, address, "Check `url`.")
                log.step(f"Fetching {part.stem}", received, max(total, received))
    return None


def _keep_csv(part: Path, target: Path) -> None:
    if not plain_header(part):
        part.unlink()
        raise PassingFailure("what the site sent is not a table")
    part.replace(target)


def _unpack(part: Path, target: Path) -> None:
    unpacked = target.with_name(f"{target.name}.part")
    try:
        with zipfile.ZipFile(part) as archive:
            tables = [each for each in archive.infolist() if each.filename.upper().endswith(".CSV")]
            named = [
                each for each in tables if Path(each.filename).name.upper() == target.name.upper()
            ]
            (member,) = named or tables
            check_limit(
                "bytes in an unpacked FIADB zip", member.file_size, target.name, "Check `url`."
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
