"""The one error that bad input raises, and helpers that word it."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

from silvacast.core.messages import Message


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the cure.

    `option` is the keyword argument that would cure it, where there is one.
    """

    def __init__(self, message: str, option: str | None = None) -> None:
        self.message, self.option = Message(message), option
        super().__init__(self.message)


def listing(items: Iterable[object], most: int = 8) -> str:
    """The items as 'a, b and c', cut short after `most` of them."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def year_listing(years: Iterable[int]) -> str:
    """The years as '2004 to 2008 and 2011'."""
    runs: list[list[int]] = []
    for year in sorted(years):
        if runs and runs[-1][-1] == year - 1:
            runs[-1].append(year)
        else:
            runs.append([year])
    return listing(run[0] if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)


def count(number: int, noun: str, plural: str | None = None) -> str:
    """The number with its noun, as '1 plot' or '1,200 plots'."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def suggest(word: str, known: Iterable[str]) -> str:
    """The cure for an unknown word: the nearest known one, or else the choice."""
    by_lower = {name.lower(): name for name in known}
    if near := difflib.get_close_matches(word.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"Known: {listing(by_lower.values(), 20) or 'none'}."


def check_choice(option: str, value: str, known: Iterable[str]) -> None:
    if value not in (names := list(known)):
        raise InputError(f"`{option}` '{value}' is unknown. {suggest(value, names)}", option)


def check_range(option: str, value: float | None, low: float, high: float, hint: str = "") -> None:
    if value is not None and not low <= value <= high:
        cure = f"Give a value from {low:,.10g} to {high:,.10g}{hint}."
        raise InputError(f"`{option}` {value:.10g} is out of range. {cure}", option)
