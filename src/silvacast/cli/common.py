"""The options that every job shares, and the step from a command to its library verb."""

from __future__ import annotations

import functools
import importlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from silvacast.cli.output import FORMATS, progress, show
from silvacast.errors import check_choice


def option(text: str, metavar: str | None = None, *names: str) -> Any:
    return Option(*names, help=text, metavar=metavar, show_default=False)


By = Annotated[str | None, option("Repeat the job for each value of this column.", "COLUMN")]
Level = Annotated[float | None, option("Coverage of the intervals. Default: 0.95.", "SHARE")]
Seed = Annotated[int | None, option("Seed of the random numbers. Default: 1.", "N")]


def output_options(
    format: Annotated[str, option("table (default), csv or json.", "FORMAT")] = "table",
    table: Annotated[str | None, option("Print another of the result's tables.", "NAME")] = None,
    out: Annotated[
        Path | None, option("Also write the report, workbook and tables here.", "DIR")
    ] = None,
) -> None: ...


def reading_options(
    column: Annotated[list[str] | None, option("Say which column is which.", "ROLE=HEADER")] = None,
    sheet: Annotated[
        list[str] | None, option("The workbook's sheet, by name or number.", "SHEET")
    ] = None,
    header_row: Annotated[int | None, option("The row that holds the header.", "N")] = None,
    encoding: Annotated[str | None, option("The text's encoding, such as cp1250.", "NAME")] = None,
    delimiter: Annotated[
        str | None, option("comma, semicolon, tab, pipe or space.", "NAME")
    ] = None,
    decimal: Annotated[str | None, option("The decimal mark: point or comma.", "MARK")] = None,
    date_order: Annotated[
        str | None, option("dmy or mdy, for dates like 03/04/2019.", "ORDER")
    ] = None,
) -> None: ...


def job(
    verb: str, *shared: Callable[..., None]
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Makes a command of a signature: it calls `verb`, such as 'annual.estimate'.

    Options keep their names, and those not given keep the library's defaults. `shared` are
    further signatures whose options the command takes.
    """

    def decorate(declared: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(declared)
        def command(*, format: str, table: str | None, out: Path | None, **given: Any) -> None:
            check_choice("format", format, FORMATS)
            package, name = verb.split(".")
            with progress() as step:
                function = getattr(importlib.import_module(f"silvacast.{package}"), name)
                result = function(
                    **{k: v for k, v in given.items() if v is not None}, progress=step
                )
            show(result, table, format, out)

        parameters = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for each in (declared, *shared, output_options)
            for parameter in inspect.signature(each, eval_str=True).parameters.values()
        ]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return decorate
