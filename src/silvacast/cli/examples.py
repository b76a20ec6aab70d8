from __future__ import annotations

from pathlib import Path
from typing import Annotated

from silvacast.cli.common import option
from silvacast.cli.output import emit


def examples(to: Annotated[Path, option("Default: examples.", "DIR")] = Path("examples")) -> None:
    """Write small simulated input files for every job."""
    from silvacast.examples import write

    emit("".join(f"{path}\n" for path in write(to)))
