"""Makes a command of a library function, from the options that the function states."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Annotated, Any
from warnings import catch_warnings

import typer

from silvacast.cli.output import emit, progress, say, show
from silvacast.core.errors import check_choice, listing
from silvacast.core.messages import flag, in_terminal, spell
from silvacast.core.options import Option, Options, Parameter, parameters, result_class
from silvacast.core.results import table_names
from silvacast.tables.writing.folders import RUN_FILE, check_folder, holding, own_files

ALWAYS_WRITTEN = ("report.html", "results.xlsx", RUN_FILE)
Function = Callable[..., Any]


@dataclass(frozen=True, kw_only=True)
class Output(Options):
    format: Annotated[
        str,
        Option("For people, or whole for programs.", "FORMAT", choices=("table", "csv", "json")),
    ] = "table"
    table: Annotated[
        str | None, Option("Print this one of the result's tables, whole.", "NAME")
    ] = None
    out: Annotated[
        str | PathLike[str] | None,
        Option("Also write the report, workbook and tables here.", "DIR"),
    ] = None


def job_command(verb: Function) -> Function:
    """A command that runs a job's verb, and prints its result."""

    def run(given: dict[str, Any], warnings: list[str]) -> None:
        output = Output(**{each.name: given.pop(each.name, None) for each in parameters(Output)})
        if output.table:
            lacking = getattr(verb, "lacks", ())
            names = [name for name in table_names(result_class(verb)) if name not in lacking]
            check_choice("table", output.table, names)
        if output.out:
            tables = [f"{name}.csv" for name in getattr(verb, "makes", ())]
            folder = Path(output.out)
            with holding(folder):
                check_folder(folder, [*ALWAYS_WRITTEN, *tables], own_files(folder), "out")
        with progress() as step:
            result = verb(**given, progress=step)
        record = replace(result.run, warnings=(*warnings, *result.run.warnings))
        show(replace(result, run=record), output.table, output.format, output.out)

    return _command(verb, run, *parameters(Output))


def files_command(function: Function) -> Function:
    """A command that runs the function, and prints the paths that it returns."""

    def run(given: dict[str, Any], warnings: list[str]) -> None:
        with progress() as step, catch_warnings(record=True) as raised:
            paths = function(**given, progress=step)
        for text in [*warnings, *(str(each.message) for each in raised)]:
            say("Warning", text)
        emit("".join(f"{path}\n" for path in paths))

    return _command(function, run)


def plain_command(function: Function) -> Function:
    """A command for a function that does its own printing."""

    def run(given: dict[str, Any], warnings: list[str]) -> None:
        for text in warnings:
            say("Warning", text)
        options = parameters(function)
        function(**{each.name: each.read(given.get(each.name)) for each in options})

    return _command(function, run)


def summary(function: Function) -> str:
    """The first line of the function's docstring."""
    return str(inspect.getdoc(function)).partition("\n")[0]


def _command(function: Function, run: Function, *more: Parameter) -> Function:
    """What typer calls. It passes `run` only the options given, so the rest keep their defaults."""
    options = [*parameters(function), *more]
    first = next(iter(inspect.signature(function).parameters.values()))
    positional = first.name if first.kind is first.POSITIONAL_OR_KEYWORD else None

    def command(**typed: Any) -> None:
        given, warnings = {}, []
        for each in options:
            value = typed[each.name]
            if isinstance(value, list) and not each.takes_several:
                if len(set(value)) > 1:
                    warnings.append(
                        f"`{each.name}` takes one value, and was given {listing(value)}. Only "
                        "the last is used."
                    )
                value = value[-1]
            if value is not None:
                given[each.name] = value
        run(given, warnings)

    declared = [_declare(each, each.name == positional) for each in options]
    command.__signature__ = inspect.Signature(declared)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in declared}
    command.__doc__ = summary(function)
    return command


def _declare(parameter: Parameter, positional: bool) -> inspect.Parameter:
    """An option as typer takes it. Numbers stay text, for the library to read as for the page."""
    metavar, help_text = parameter.option.metavar, spell(parameter.help, in_terminal)
    kind: Any = Path if parameter.takes_file and metavar in ("FILE", "DIR", "SOURCE") else str
    # Any option may be repeated, and none is to be lost without a word.
    kind = list[kind] if parameter.takes_several or not positional else kind
    if positional:
        if parameter.takes_several:
            metavar += "..."
        described = typer.Argument(help=help_text, metavar=metavar)
    elif parameter.is_flag:
        name = flag(parameter.name)
        names = f"{name}/--no-{name[2:]}" if parameter.default else name
        kind, described = bool, typer.Option(names, help=help_text, show_default=False)
    else:
        described = typer.Option(flag(parameter.name), help=help_text, metavar=metavar)
    return inspect.Parameter(
        parameter.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if parameter.required else None,
        annotation=Annotated[kind if parameter.required else kind | None, described],
    )
