"""The command line: arguments in, one library call, output out. It computes nothing.

Modules here import the library inside their commands, so that --help answers at once.
"""

from __future__ import annotations

import atexit
import gc
import os
import signal
import sys
from typing import Annotated

import typer

from silvacast import InputError, __version__
from silvacast.cli import annual, demo, download, examples, growth, model, serve, stand
from silvacast.cli.output import say

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(demo.demo)
app.command()(examples.examples)
app.command()(annual.annual)
app.command()(annual.compare)
app.command()(model.model)
app.command()(download.download)
app.command()(serve.serve)
app.add_typer(stand.app, name="stand")
app.add_typer(growth.app, name="growth")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"silvacast {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """What a forest was, is and will be, with intervals that hold."""


def main() -> None:
    # The matrices are small, and idle BLAS threads would compete with the filter's own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that temporary files go
    gc.set_threshold(100_000)  # importing numba makes many objects and no garbage
    atexit.register(gc.freeze)  # nor is there a need to search them all at the end
    try:
        app(prog_name="silvacast")
    except InputError as error:
        say("Error", str(error))
        sys.exit(2)
