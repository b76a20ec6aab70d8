"""Makes a command of a library function, from the options that the function states."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import typer

from silvacast.cli.output import emit, progress, show
from silvacast.core.errors import flag
from silvacast.core.options import Option, Options, Parameter, parameters

Function = Callable[..., Any]


@dataclass(frozen=True, kw_only=True)
class Output(Options):
    format: Annotated[
        str, Option("How to print the result.", "FORMAT", choices=("table", "csv", "json"))
    ] = "table"
    table: Annotated[str | None, Option("Print another of the result's tables.", "NAME")] = None
    out: Annotated[
        str | PathLike[str] | None,
        Option("Also write the report, workbook and tables here.", "DIR"),
    ] = None


def job_command(verb: Function) -> Function:
    """It prints the verb's result."""

    def run(**given: Any) -> None:
        output = Output(**{each.name: given.pop(each.name, None) for each in parameters(Output)})
        with progress() as step:
            result = verb(**given, progress=step)
        show(result, output.table, output.format, output.out)

    return _command(verb, run, *parameters(Output))


def files_command(function: Function) -> Function:
    """It prints the paths that the function returns."""

    def run(**given: Any) -> None:
        with progress() as step:
            paths = function(**given, progress=step)
        emit("".join(f"{path}\n" for path in paths))

    return _command(function, run)


def summary(function: Function) -> str:
    return str(inspect.getdoc(function)).partition("\n")[0]


def _command(function: Function, run: Function, *more: Parameter) -> Function:
    """Options that are not given keep the library's defaults."""
    own = [*parameters(function), *more]
    first = next(iter(inspect.signature(function).parameters.values()))
    positional = first.name if first.kind is first.POSITIONAL_OR_KEYWORD else None

    def command(**typed: Any) -> None:
        run(**{name: value for name, value in typed.items() if value is not None})

    declared = [_declare(each, each.name == positional) for each in own]
    command.__signature__ = inspect.Signature(declared)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in declared}
    command.__doc__ = summary(function)
    return command


def _declare(parameter: Parameter, positional: bool) -> inspect.Parameter:
    """Numbers stay text, which the library reads in the same way for the page."""
    metavar, help_text = parameter.option.metavar, parameter.help
    kind: Any = Path if parameter.takes_file and metavar in ("FILE", "DIR", "SOURCE") else str
    kind = list[kind] if parameter.takes_several else kind
    if positional:
        described = typer.Argument(
            help=help_text, metavar=metavar + "..." * parameter.takes_several
        )
    elif parameter.is_flag:
        kind, described = bool, typer.Option(flag(parameter.name), help=help_text)
    else:
        described = typer.Option(flag(parameter.name), help=help_text, metavar=metavar)
    return inspect.Parameter(
        parameter.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if parameter.required else None,
        annotation=Annotated[kind if parameter.required else kind | None, described],
    )
