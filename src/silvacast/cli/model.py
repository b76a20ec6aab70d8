from __future__ import annotations

from typing import Annotated

from typer import Argument

from silvacast.cli.output import emit
from silvacast.core.errors import InputError, suggest


def model(
    name: Annotated[str | None, Argument(help="A built-in model.", metavar="[NAME]")] = None,
) -> None:
    """List the built-in yearly models, or print one as a starting point for your own."""
    import tomllib

    from silvacast.annual import models

    found = models()
    if name is None:
        emit("".join(f"{key:<18}{tomllib.loads(text)['about']}\n" for key, text in found.items()))
    elif name in found:
        emit(found[name])
    else:
        raise InputError(f"There is no built-in model '{name}'. {suggest(name, found)}")
