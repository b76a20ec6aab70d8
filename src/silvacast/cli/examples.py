from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Option

from silvacast.cli.output import emit


def examples(
    to: Annotated[
        Path, Option(help="Default: examples.", metavar="DIR", show_default=False)
    ] = Path("examples"),
) -> None:
    """Write small simulated input files for every job."""
    from silvacast.examples import write

    emit("".join(f"{path}\n" for path in write(to)))
