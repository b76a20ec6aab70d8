"""A yearly model as data: classes of trees and the flows between them, or a plain trend."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from importlib.resources import files

from silvacast.core.errors import InputError, suggest

Span = tuple[float, float]
BUILT_IN = files("silvacast.annual.yearly_models") / "built_in"


@dataclass(frozen=True)
class Drift:
    """How a quantity may change from year to year, as a standard deviation of its logarithm.

    `yearly` and `momentum` are 95% prior ranges for the size of steps and of changes in their
    direction. `sudden` is the yearly chance of a leap, and `sudden_size` the same range for its
    size. `pace` is the usual first slope, beyond what momentum would have built up.
    """

    yearly: Span = (0.0, 0.0)
    momentum: Span = (0.0, 0.0)
    damping: float = 0.8
    sudden: float = 0.0
    sudden_size: Span = (3.0, 3.0)
    pace: float = 0.0


@dataclass(frozen=True)
class TreeClass:
    """Trees stay `years` years and `then` move on; 0 years means until a flow takes them."""

    about: str = ""
    where: str = ""
    column: str = ""
    years: int = 0
    then: str = ""
    area: bool = False
    drift: Drift = field(default_factory=Drift)


@dataclass(frozen=True)
class Flow:
    """A yearly share of `source`, or new trees in proportion to the class `per`."""

    rate: float
    range: Span
    about: str = ""
    source: str = ""
    target: str = ""
    per: str = ""
    on_leaving: bool = False
    follows: str = ""
    bounds: Span = (0.0, 1.0)
    expert: Mapping[int, Span] = field(default_factory=dict)
    drift: Drift = field(default_factory=Drift)


@dataclass(frozen=True)
class Model:
    """Without classes it is the trend model, which `trend` describes."""

    name: str
    about: str = ""
    min_dbh: float | None = None
    trend: Drift = field(default_factory=Drift)
    classes: Mapping[str, TreeClass] = field(default_factory=dict)
    flows: Mapping[str, Flow] = field(default_factory=dict)
    sums: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    file: str = field(default="", compare=False)

    @property
    def areas(self) -> list[str]:
        return [name for name, each in self.classes.items() if each.area]

    def variables(self, more: Iterable[str] = ()) -> dict[str, tuple[str, ...]]:
        """The classes in each variable, and in `more` that are named like 'healthy+damaged'."""
        members = {name: (name,) for name in self.classes} | dict(self.sums)
        for name in (name for name in more if name not in members):
            members[name] = tuple(part.strip().lower() for part in name.split("+"))
            for part in (part for part in members[name] if part not in self.classes):
                cure = suggest(part, self.classes)
                raise InputError(f"'{name}': model '{self.name}' has no class '{part}'. {cure}")
        return members


def models() -> dict[str, str]:
    """The built-in models: each one's name, and its TOML text with comments."""
    paths = {
        f.name.removesuffix(".toml"): f for f in BUILT_IN.iterdir() if f.name.endswith(".toml")
    }
    return {name: paths[name].read_text("utf-8") for name in sorted(paths)}
