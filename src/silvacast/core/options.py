"""Options, each stated once: as a field of a job's options class, annotated with an `Option`.

The keyword arguments, the command's flags and the page's fields are all made from those fields.
Nothing here is heavy to import, so that --help answers at once.
"""

from __future__ import annotations

import functools
import inspect
import types
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, replace
from os import PathLike
from typing import Annotated, Any, ParamSpec, Protocol, TypeVar

from silvacast.core.errors import InputError, check_choice, check_range
from silvacast.core.messages import LABELS, Message
from silvacast.core.record import Log, Progress
from silvacast.core.typed_text import typed_name, typed_number

SEED = 1
LEVEL = 0.95


@dataclass(frozen=True)
class Option:
    """An option's help, and the values that it takes.

    `choices` are the only values allowed; `known` names are offered, but others may do. `hint`
    follows the `limits` in an error. `hundred_percent` is what 100% means, where a percentage makes
    sense. `commas` may separate several values. A file's `roles` are its columns, with the headers
    that each goes by.
    """

    help: str
    metavar: str = "N"
    choices: tuple[str, ...] = ()
    known: tuple[str, ...] = ()
    limits: tuple[float, float] | None = None
    hint: str = ""
    hundred_percent: float | None = None
    commas: bool = False
    label: str = ""
    roles: Mapping[str, tuple[str, ...]] | None = None


Seed = Annotated[int, Option("Seed of the random numbers.", limits=(0, 2**32 - 1))]
Level = Annotated[
    float,
    Option(
        "Coverage of the intervals.",
        "SHARE",
        limits=(0.5, 0.999),
        hint=", such as 0.9",
        hundred_percent=1,
        label="Confidence level",
    ),
]
By = Annotated[
    str | None, Option("Repeat the job for each value of this column.", "COLUMN", label="Group by")
]
Where = Annotated[
    str | Sequence[str] | None,
    Option("Use only the rows that meet this, as dbh >= 5.", "SQL", label="Condition"),
]


@dataclass(frozen=True)
class Parameter:
    """An option, with what its annotation says of it."""

    name: str
    option: Option
    types: frozenset[object]
    default: object

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def label(self) -> str:
        return self.option.label or self.name.replace("_", " ").capitalize()

    @property
    def is_flag(self) -> bool:
        return bool in self.types

    @property
    def is_number(self) -> bool:
        return float in self.types or (int in self.types and str not in self.types)

    @property
    def takes_file(self) -> bool:
        return PathLike in self.types

    @property
    def takes_several(self) -> bool:
        return Sequence in self.types

    @property
    def help(self) -> str:
        sentences = [self.option.help]
        if names := self.option.choices or self.option.known:
            sentences.append(f"Names: {', '.join(names)}.")
        if self.default and not (self.required or self.is_flag):
            sentences.append(f"Default: {', '.join(map(str, several(self.default)))}.")
        return " ".join(filter(None, sentences))

    def read(self, value: object) -> Any:
        """The value, checked. A number may come as people type it."""
        if value is None:
            return value if self.required else self.default
        if self.takes_several and isinstance(value, list | tuple):
            return [self.read(each) for each in value]
        if isinstance(value, str) and self.is_number:
            value = self._number(value)
        if isinstance(value, int | float) and self.option.limits:
            check_range(self.name, value, *self.option.limits, self.option.hint)
        if isinstance(value, str) and value:
            names = split_commas(value) if self.option.commas else [value]
            return ",".join(self._name(name) for name in names)
        return value

    def _name(self, text: str) -> str:
        name = typed_name(text, self.option.choices or self.option.known)
        if self.option.choices:
            check_choice(self.name, name, self.option.choices)
        return name

    def _number(self, text: str) -> float | str:
        percent = self.option.hundred_percent
        if percent and text.rstrip().endswith("%"):
            number = typed_number(text.rstrip().removesuffix("%"))
            number = number and number * percent / 100
        else:
            number = typed_number(text)
        if (name := typed_name(text, self.option.known)) in self.option.known:
            return name
        whole = float not in self.types
        if number is not None and not (whole and number % 1):
            return int(number) if whole else number
        if self.takes_file or (str in self.types and not self.option.limits):
            return text
        cure = "a whole number" if whole else "a number such as 12, 0.1 or 1/10, without its unit"
        cure += "".join(f"; or {name}" for name in self.option.known)
        raise InputError(f"`{self.name}` '{text}' is no number. Give {cure}.", self.name)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Checks each field against its `Option`. It never opens a file."""

    progress: Progress | None = None

    def __post_init__(self) -> None:
        for each in parameters(type(self)):
            object.__setattr__(self, each.name, each.read(getattr(self, each.name)))

    def values(self, kind: type[Options] | None = None) -> dict[str, Any]:
        """The options' values by name: all of them, or those that another `kind` has too."""
        return {each.name: getattr(self, each.name) for each in parameters(kind or type(self))}

    def is_given(self, name: str) -> bool:
        """Whether an option differs from its default."""
        value = getattr(self, name)
        default = next(each.default for each in parameters(type(self)) if each.name == name)
        if default is None:
            return value is not None and not (isinstance(value, list) and not value)
        return bool(value != default)

    def warn_if_given(self, log: Log, why: str, *names: str) -> None:
        for name in filter(self.is_given, names):
            log.warn(f"`{name}` has no effect {why}.")

    def refuse_if(self, clash: object, name: str, why: str) -> None:
        if clash:
            raise InputError(f"`{name}` {why}.", name)


def several(value: Any) -> list[Any]:
    """An option that may be given once, many times or not at all, as a list."""
    if value is None:
        return []
    if isinstance(value, Sequence) and not isinstance(value, str):
        return list(value)
    return [value]


def split_commas(value: object) -> list[str]:
    """The distinct names in one or several comma-separated lists."""
    parts = (part.strip() for item in several(value) for part in str(item).split(","))
    return list(dict.fromkeys(parts))


def parameters(owner: Callable[..., object]) -> tuple[Parameter, ...]:
    """The options of an options class, or of a function whose arguments are annotated alike."""
    return _parameters(owner)  # cached apart, as `functools.cache` would hide the argument's type


@functools.cache
def _parameters(owner: Callable[..., object]) -> tuple[Parameter, ...]:
    annotated = []
    for argument in _arguments(owner):
        if typing.get_origin(argument.annotation) is Annotated:
            kind, option = typing.get_args(argument.annotation)
            annotated.append(
                Parameter(argument.name, option, frozenset(_types(kind)), argument.default)
            )
            LABELS.setdefault(argument.name, annotated[-1].label)
    return tuple(annotated)


def _arguments(owner: Callable[..., object]) -> Iterator[inspect.Parameter]:
    """The arguments, with their annotations evaluated. A class's inherited ones come last."""
    if not isinstance(owner, type):
        for each in inspect.signature(owner).parameters.values():
            kind = each.annotation
            if isinstance(kind, str):
                kind = eval(kind, inspect.unwrap(owner).__globals__)
            yield each.replace(annotation=kind)
        return
    defaults = {each.name: each.default for each in fields(owner)}
    for base in owner.__mro__:
        for name, kind in _declared_annotations(base).items():
            default = inspect.Parameter.empty if defaults[name] is MISSING else defaults[name]
            yield inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind
            )


_declared_annotations = functools.cache(functools.partial(inspect.get_annotations, eval_str=True))


def _types(kind: object) -> Iterator[object]:
    """The members of a union, and those of any sequence in it."""
    origin = typing.get_origin(kind)
    yield origin or kind
    if origin in (typing.Union, types.UnionType, Sequence):
        for member in typing.get_args(kind):
            yield from _types(member)


Keywords = ParamSpec("Keywords")
Checked = TypeVar("Checked", bound=Options)
Given = TypeVar("Given", contravariant=True)
Returned = TypeVar("Returned", covariant=True)


class Verb(Protocol[Given, Keywords, Returned]):
    def __call__(
        self, source: Given, *args: Keywords.args, **options: Keywords.kwargs
    ) -> Returned: ...


def verb(
    options_class: Callable[Keywords, Checked], makes: Sequence[str] = (), lacks: Sequence[str] = ()
) -> Callable[[Callable[[Given, Checked, Log], Returned]], Verb[Given, Keywords, Returned]]:
    """Makes `function(source, options, log)` into `function(source, *, option=..., ...)`.

    `makes` names the tables that the verb always gives, whose files can be checked before the work
    starts. `lacks` names the tables of its result class that it never gives.
    """

    def decorate(
        function: Callable[[Given, Checked, Log], Returned],
    ) -> Verb[Given, Keywords, Returned]:
        @functools.wraps(function)
        def public(source: Given, *args: Keywords.args, **given: Keywords.kwargs) -> Returned:
            options = options_class(*args, **given)
            # Without the callback, the options can be sent to another process.
            return function(source, replace(options, progress=None), Log(options.progress))

        source = next(_arguments(function))
        public.__signature__ = inspect.Signature([source, *_arguments(options_class)])  # type: ignore[attr-defined]
        public.__dict__.update(makes=makes, lacks=lacks, options_class=options_class)
        listed = "".join(
            f"\n{each.name}: {Message(each.help)}" for each in parameters(options_class)
        )
        public.__doc__ = f"{inspect.getdoc(function)}\n{listed}"
        return typing.cast("Verb[Given, Keywords, Returned]", public)

    return decorate


def result_class(function: Callable[..., Any]) -> Any:
    """The class that a verb returns."""
    return inspect.get_annotations(inspect.unwrap(function), eval_str=True)["return"]


def run_with(log: Log, function: Any, source: object, **given: object) -> object:
    """Calls a verb with the caller's log, in place of a new one."""
    return inspect.unwrap(function)(source, function.options_class(**given), log)
