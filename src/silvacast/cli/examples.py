"""The command that writes example files."""

from __future__ import annotations

from typing import Annotated

from silvacast.cli.output import emit
from silvacast.core.options import Option


def examples(*, to: Annotated[str, Option("The folder.", "DIR")] = "examples") -> None:
    """Write small simulated input files for every job."""
    from silvacast.examples import write

    emit("".join(f"{path}\n" for path in write(to)))
