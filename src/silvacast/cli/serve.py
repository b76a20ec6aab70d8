from __future__ import annotations

from typing import Annotated

from silvacast.cli.output import say
from silvacast.core.errors import InputError
from silvacast.core.options import Option


def serve(
    *,
    port: Annotated[int, Option("0 takes any free one.", limits=(0, 65535))] = 8750,
    browser: Annotated[bool, Option("Open the page in a browser.")] = True,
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

    server.serve(port, ready)
