from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Annotated

from silvacast.cli.output import say
from silvacast.core.errors import InputError
from silvacast.core.options import Option


def serve(
    *,
    port: Annotated[int, Option("0 takes any free one.", limits=(0, 65535))] = 8750,
    browser: Annotated[bool, Option("Open the page in a browser.")] = True,
    workspace: Annotated[
        str | PathLike[str] | None,
        Option("Where the runs and their files are kept: your data folder unless you say.", "DIR"),
    ] = None,
) -> None:
    """Open the three jobs as a page in your browser, on this computer alone."""
    import threading
    import webbrowser

    try:
        from silvacast.web import server
    except ModuleNotFoundError as error:
        raise InputError(
            f"The page needs {error.name}. Install silvacast with its 'web' extra."
        ) from None

    def ready(address: str) -> None:
        say("Serving", f"{address} (Ctrl-C stops it)")
        if browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    server.serve(port, ready, Path(workspace) if workspace else None)
