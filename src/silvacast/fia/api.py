"""What other packages ask of FIADB: downloads, and what the page needs to know of its files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Annotated

from silvacast.core.options import Option, several
from silvacast.core.record import Log, Progress

DATAMART = "https://apps.fs.usda.gov/fia/datamart/CSV"


def download(
    states: Annotated[str | Sequence[str], Option("Two-letter codes, or all.", "STATE")],
    *,
    to: Annotated[str | PathLike[str], Option("Each state gets a folder in here.", "DIR")],
    url: Annotated[str, Option("DataMart's CSV folder, or a mirror of it.", "ADDRESS")] = DATAMART,
    progress: Progress | None = None,
) -> list[Path]:
    """Fetch the FIADB tables that 'annual' needs from FIA DataMart.

    Returns a folder for each state. 'all' is the fifty states. An interrupted download resumes. No
    file is replaced: remove a state's folder to fetch it anew.
    """
    from silvacast.fia.database.datamart import fetch_states

    return fetch_states(several(states), to, url, Log(progress))


def choices_in(path: Path) -> dict[str, dict[str, str]]:
    """The values that a FIADB source offers for each of the page's lists, with their names."""
    from silvacast.fia.choices import choices

    return choices(path)


def states_among(files: Sequence[Path]) -> Mapping[str, list[Path]]:
    """The files of each state, as the page gets several states' files at once."""
    from silvacast.fia.choices import files_by_state

    return files_by_state(files)


def option_words() -> dict[str, dict[str, str]]:
    """For the page's messages: the names that its lists give to groupings and measures."""
    from silvacast.fia.choices import GROUPINGS, LIVE_CARBON, OTHER_MEASURES

    return {
        "by": {name: words for name, (words, _) in GROUPINGS.items()},
        "measure": OTHER_MEASURES | {"carbon": LIVE_CARBON},
    }
