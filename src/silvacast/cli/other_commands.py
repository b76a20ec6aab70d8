"""The commands that are no job: `examples`, `model` and `serve`."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Annotated

from typer import Argument

from silvacast.cli.output import emit, say
from silvacast.core.errors import InputError, suggest
from silvacast.core.options import Option


def examples(*, to: Annotated[str, Option("The folder.", "DIR")] = "examples") -> None:
    """Write small simulated input files for every job."""
    from silvacast.examples import write

    emit("".join(f"{path}\n" for path in write(to)))


def model(
    name: Annotated[str | None, Argument(help="A built-in model.", metavar="[NAME]")] = None,
) -> None:
    """List the built-in yearly models, or print one as a starting point for your own."""
    import tomllib

    from silvacast.annual import models

    built_in = models()
    if name is None:
        emit(
            "".join(f"{key:<18}{tomllib.loads(text)['about']}\n" for key, text in built_in.items())
        )
    elif name in built_in:
        emit(built_in[name])
    else:
        raise InputError(f"There is no built-in model '{name}'. {suggest(name, built_in)}")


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
