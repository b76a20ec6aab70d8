"""The command line: arguments in, one library call, output out. It computes nothing.

Only the command that is asked for is built, so that the program starts at once.
"""

from __future__ import annotations

import atexit
import gc
import importlib
import os
import signal
import sys
from collections.abc import Collection
from typing import Annotated, Any

import typer

from silvacast import InputError, __version__
from silvacast.cli import other_commands
from silvacast.cli.commands import files_command, job_command, plain_command, summary
from silvacast.cli.help import GroupedHelp
from silvacast.cli.output import say

FUNCTIONS = {  # the package and function behind each command that is made from its options
    "demo": ("annual", "demo"),
    "annual": ("annual", "estimate"),
    "overview": ("annual", "overview"),
    "compare": ("annual", "compare"),
    "download": ("fia", "download"),
}
GROUPS = {
    "stand": (
        "Stand tables, projected forward and back; tax basis and damage.",
        ("table", "forward", "back", "basis", "damage"),
    ),
    "growth": (
        "True growth from noisy diameters, deaths and recruits, and yield projection.",
        ("fit", "trees", "project", "turnover", "treatment"),
    ),
}


def main() -> None:
    # The matrices are small, and idle BLAS threads would compete with the filter's own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that temporary files go
    gc.set_threshold(100_000)  # importing numba makes many objects and no garbage
    atexit.register(gc.freeze)  # nor is there a need to search them all at the end
    try:
        create_app(sys.argv[1:3])(prog_name="silvacast")
    except InputError as error:
        say("Error", error.message)
        sys.exit(2)


def create_app(asked: Collection[str] = (*FUNCTIONS, *GROUPS)) -> typer.Typer:
    """The program, with the options of only those commands that are `asked` for."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_root)
    is_listing = not set(asked) & {*FUNCTIONS, *GROUPS}
    for name, (package, function) in FUNCTIONS.items():
        if name in asked:
            make = files_command if package == "fia" else job_command
            app.command(name, cls=GroupedHelp)(make(_function(package, function)))
        elif is_listing:
            app.command(name, help=summary(_function(package, function)))(lambda: None)
    app.command("examples")(plain_command(other_commands.examples))
    app.command()(other_commands.model)
    app.command("serve")(plain_command(other_commands.serve))
    for name, (about, verbs) in GROUPS.items():
        group = typer.Typer(help=about, no_args_is_help=True)
        app.add_typer(group, name=name)
        if name in asked:
            for verb in verbs:
                group.command(verb, cls=GroupedHelp)(job_command(_function(name, verb)))
    return app


def _function(package: str, name: str) -> Any:
    return getattr(importlib.import_module(f"silvacast.{package}"), name)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"silvacast {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """What a forest was, is and will be, with intervals that hold."""
