"""Reads and checks a model's TOML file. The file is data, and nothing in it is run."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

from silvacast.annual.yearly_models.model import Drift, Flow, Model, Span, TreeClass, models
from silvacast.core.errors import InputError, listing, suggest
from silvacast.core.limits import check_limit
from silvacast.core.record import Log
from silvacast.tables.reading.grid import decode, read_bytes

MODEL_FORMAT = 1
DRIFT_KEYS = ("drift", "momentum", "damping", "sudden", "sudden_size", "pace")


def load_model(choice: str | PathLike[str], log: Log) -> Model:
    if isinstance(choice, str) and choice in (built_in := models()):
        return parse_model(built_in[choice], choice)
    path = Path(choice)
    if not path.suffix and not path.is_file():
        cure = f"{suggest(str(choice), models())} Or give a .toml file."
        raise InputError(f"`model` '{choice}' is unknown. {cure}", "model")
    content = read_bytes(path)
    check_limit("bytes in a model file", len(content), path.name, "Shorten it.")
    log.inputs.append(path)
    return parse_model(decode(content, path.name, None, log), path.name)


def parse_model(text: str, file: str) -> Model:
    try:
        top = _Section(file, "", tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        cure = "Compare it with the output of 'silvacast model outbreak'."
        raise InputError(f"{file} is not valid TOML: {error}. {cure}", "model") from None
    if (version := top.get("version", None, int, f"version = {MODEL_FORMAT}")) != MODEL_FORMAT:
        top.fail(
            "version", f"this silvacast reads version {MODEL_FORMAT}, not {version}. Upgrade it."
        )
    name, about = top.text("name") or Path(file).stem, top.text("about")
    if "trend" in top.items:
        top.allow("version", "name", "about", "trend")
        top.section("trend").allow(*DRIFT_KEYS)
        return Model(name, about, trend=top.section("trend").drift())
    top.allow("version", "name", "about", "min_dbh", "classes", "flows", "sums", "trend")
    class_tables, flow_tables, sum_table = (
        top.section(key) for key in ("classes", "flows", "sums")
    )
    trees = [name for name in class_tables.names() if not class_tables.section(name).flag("area")]
    if not trees:
        top.fail("classes", "there is no class of trees. Add one, such as [classes.healthy].")
    if len(class_tables.items) > len(trees) + 1:
        top.fail("classes", "two classes are areas. Keep one.")
    classes = {
        name: _tree_class(class_tables.section(name), name, trees) for name in class_tables.items
    }
    flows = {name: _flow(flow_tables.section(name), classes, trees) for name in flow_tables.names()}
    states = (
        sum(max(each.years, 1) for each in classes.values()) + len(flows) + len(sum_table.items)
    )
    check_limit("classes, years in classes, flows and sums", states, file, "Simplify the model.")
    sums = {}
    for key in sum_table.names():
        parts = sum_table.get(key, None, list, 'a list of classes, such as ["healthy", "damaged"]')
        chosen = {sum_table.choice(key, trees, part) for part in parts}
        if len(chosen) < 2 or key in classes or key in flows:
            sum_table.fail(key, "give a sum a name of its own, and two or more classes.")
        sums[key] = tuple(name for name in trees if name in chosen)
    for key, flow in flows.items():
        leaders = [other for other, each in flows.items() if not each.follows]
        if flow.follows and flow.follows not in leaders:
            flow_tables.fail(
                f"{key}.follows",
                f"name a flow that follows no other. {suggest(flow.follows, leaders)}",
            )
    for source in trees:
        outflows = {key: flow.rate for key, flow in flows.items() if flow.source == source}
        if (total := sum(outflows.values())) >= 1:
            cause = f"the rates of {listing(outflows)} take {total:g} of '{source}' a year"
            flow_tables.fail(
                f"{list(outflows)[-1]}.rate", f"{cause}. Lower them, so that they add to under 1."
            )
    min_dbh = top.number("min_dbh", 5, 0, 100)
    return Model(name, about, min_dbh, classes=classes, flows=flows, sums=sums, file=file)


@dataclass(frozen=True)
class _Section:
    """A TOML table that knows its place in the file."""

    file: str
    path: str
    items: Mapping[str, Any]

    def fail(self, key: str, message: str) -> NoReturn:
        raise InputError(f"{self.file}, key {self.path}{key}: {message}", "model")

    def allow(self, *keys: str) -> None:
        for key in (key for key in self.items if key not in keys):
            self.fail(key, f"unknown key. {suggest(key, keys)}")

    def get(self, key: str, default: Any, kind: type, wanted: str) -> Any:
        value = self.items.get(key, default)
        if value is None:
            self.fail(key, f"it is missing. Add {wanted}.")
        if type(value) is not kind and not (kind is float and type(value) is int):
            quoted = isinstance(value, str)
            shown = f'"{value[:40]}"' if quoted else str(value)[:40]
            cure = f"{wanted}, without quotes" if quoted else wanted
            self.fail(key, f"{shown} will not do. Give {cure}.")
        return value

    def text(self, key: str) -> str:
        return str(self.get(key, "", str, 'text in "quotes"'))

    def flag(self, key: str) -> bool:
        return bool(self.get(key, False, bool, "true or false"))

    def number(self, key: str, default: float | None, low: float, high: float) -> float:
        wanted = f"a number from {low:g} to {high:g}"
        if not low <= (value := self.get(key, default, float, wanted)) <= high:
            self.fail(key, f"{value} is out of range. Give {wanted}.")
        return float(value)

    def span(self, key: str, default: Span, low: float, high: float) -> Span:
        """[least, most], or one number for both."""
        if key not in self.items:
            return default
        value = self.items[key]
        pair = value if isinstance(value, list) else [value, value]
        numbers = len(pair) == 2 and all(type(item) in (int, float) for item in pair)
        if not numbers or not low <= pair[0] <= pair[1] <= high:
            wanted = f"[least, most], from {low:g} to {high:g}"
            self.fail(key, f"{str(value)[:40]} is out of range. Give {wanted}.")
        return float(pair[0]), float(pair[1])

    def choice(self, key: str, known: Iterable[str], value: Any = None) -> str:
        name = self.text(key) if value is None else str(value)
        if (name or value is not None) and name not in known:
            self.fail(key, f"there is no class of trees '{name}'. {suggest(name, known)}")
        return name

    def section(self, key: str) -> _Section:
        return _Section(
            self.file, f"{self.path}{key}.", self.get(key, {}, dict, f"a [{self.path}{key}] table")
        )

    def names(self) -> list[str]:
        for name in self.items:
            if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
                self.fail(name, "use a short name of lower-case letters, digits and underscores.")
        return list(self.items)

    def drift(self) -> Drift:
        spans = {key: self.span(key, (0, 0), 0, 5) for key in ("drift", "momentum")}
        for key, (least, most) in spans.items():
            if least < 1e-6 and most > 0:
                self.fail(
                    key, "a range cannot start at 0. Start it at a small number, such as 0.001."
                )
        return Drift(
            spans["drift"],
            spans["momentum"],
            self.number("damping", Drift.damping, 0, 1),
            self.number("sudden", 0, 0, 0.5),
            self.span("sudden_size", Drift.sudden_size, 0.01, 5),
            self.number("pace", 0, 0, 5),
        )


def _tree_class(section: _Section, name: str, trees: list[str]) -> TreeClass:
    if section.flag("area"):
        section.allow("about", "area", "column", *DRIFT_KEYS)
    else:
        section.allow("about", "area", "where", "column", "years", "then", *DRIFT_KEYS)
    years, then = section.number("years", 0, 0, 20), section.choice("then", trees)
    if years % 1:
        section.fail("years", f"{years} is not a whole number. Round it.")
    if then == name or (then and not years):
        section.fail("then", "name another class, and say after how many 'years' trees move to it.")
    about, where, column = (section.text(key) for key in ("about", "where", "column"))
    return TreeClass(about, where, column, int(years), then, section.flag("area"), section.drift())


def _flow(section: _Section, classes: Mapping[str, TreeClass], trees: list[str]) -> Flow:
    section.allow(
        "about",
        "from",
        "to",
        "per",
        "on_leaving",
        "follows",
        "rate",
        "range",
        "bounds",
        "expert",
        *DRIFT_KEYS,
    )
    source, target, per = (section.choice(key, trees) for key in ("from", "to", "per"))
    if bool(source) == bool(per) or (per and not target):
        section.fail(
            "from", "give 'from' for trees that leave a class, or 'per' and 'to' for new trees."
        )
    if source == target:
        section.fail("to", "a flow cannot end where it starts. Name another class.")
    if section.flag("on_leaving") and not (source and classes[source].years):
        section.fail("on_leaving", "it needs a 'from' class that has 'years'. Remove it.")
    low, high = section.span("bounds", (0, 1), 0, 1)
    rate = section.number("rate", None, 0, 1)
    if not low + 1e-9 < rate < high - 1e-9:
        section.fail(
            "rate", f"{rate:g} is out of range. Give a yearly share between {low:g} and {high:g}."
        )
    least, most = section.span(
        "range", (low + (rate - low) / 4, min(4 * rate, (rate + high) / 2)), 0, 1
    )
    if not low + 1e-12 < least <= rate <= most < high - 1e-12:
        section.fail(
            "range",
            f"it must hold the rate, {rate:g}, and lie between {low:g} and {high:g}. Change it.",
        )
    figures, expert = section.section("expert"), {}
    for year in figures.items:
        figure = figures.span(year, (0, 0), 0, 1)
        if (
            not re.fullmatch(r"[12][0-9]{3}", year)
            or not low + 1e-12 < figure[0] < figure[1] < high
        ):
            figures.fail(year, f"give YEAR = [least, most], between {low:g} and {high:g}.")
        expert[int(year)] = figure
    return Flow(
        rate,
        (least, most),
        section.text("about"),
        source,
        target,
        per,
        section.flag("on_leaving"),
        section.text("follows"),
        (low, high),
        expert,
        section.drift(),
    )
