from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument

from silvacast.cli.common import option
from silvacast.cli.output import emit, progress


def download(
    states: Annotated[list[str], Argument(help="Two-letter codes, or all.", metavar="STATE...")],
    to: Annotated[Path, option("Each state gets a folder in here.", "DIR")],
    url: Annotated[str | None, option("A mirror of DataMart's CSV folder.", "ADDRESS")] = None,
) -> None:
    """Fetch the FIADB tables that 'annual' needs from FIA DataMart."""
    from silvacast.fia.datamart import DATAMART, download

    with progress() as step:
        folders = download(states, to=to, url=url or DATAMART, progress=step)
    emit("".join(f"{folder}\n" for folder in folders))
