"""Hides single panel values from the models. Design-based estimates keep them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.panels import Panels
from silvacast.core.arrays import BoolArray, IntArray
from silvacast.core.errors import InputError, listing, suggest
from silvacast.core.record import Log
from silvacast.fia.codes.measures import COMPONENTS


def censored(years: IntArray, variables: Sequence[str], setup: Setup) -> BoolArray:
    """The values to hide, as (year, variable).

    A sum that holds a hidden class is hidden too, or the class could be worked out from it.
    """
    members = setup.model.variables(variables) if setup.model.classes else {}
    hidden = np.zeros((len(years), len(variables)), bool)
    for name, year in setup.options.censored:
        parts = {part for meant in _meant(name, variables) for part in members.get(meant, [meant])}
        touched = [bool(parts & set(members.get(other, [other]))) for other in variables]
        hidden[np.ix_(years == year, touched)] = True
    return hidden


def _meant(name: str, variables: Sequence[str]) -> list[str]:
    """The variables that `name` hides: a stock with its components, as each tells of the other."""

    def measure(variable: str) -> str:
        stock, _, last = variable.rpartition(" ")
        return stock if stock and last in COMPONENTS else variable

    if meant := [each for each in variables if measure(each) == measure(name)]:
        return meant
    if name in COMPONENTS:
        return list(variables)
    raise InputError(
        f"`censor`: there is no variable '{name}'. {suggest(name, variables)}", "censor"
    )


def censor(panels: Panels, setup: Setup) -> Panels:
    return panels.without(censored(panels.years, panels.variables, setup))


def check_censored(parts: Sequence[Panels], setup: Setup, log: Log) -> None:
    for name, year in setup.options.censored:
        if name in COMPONENTS and not setup.options.components and name not in parts[0].variables:
            raise InputError(f"`censor`: name the stock, {listing(parts[0].variables)}.", "censor")
        meant = np.isin(parts[0].variables, _meant(name, parts[0].variables))
        if all(np.isnan(p.means[:, p.years == year][..., meant]).all() for p in parts):
            raise InputError(
                f"`censor`: no panel measured {name} in {year}. Check the year.", "censor"
            )
    if setup.options.censored:
        log.note(
            "The model ignores the panels' "
            f"{listing(f'{name} in {year}' for name, year in setup.options.censored)}."
        )
