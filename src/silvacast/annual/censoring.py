"""Hides single panel values from the models. Design-based estimates keep them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from silvacast.annual.options import Options
from silvacast.annual.panels import Panels
from silvacast.errors import InputError, listing, suggest
from silvacast.record import Log


def censor(panels: Panels, options: Options) -> Panels:
    """A sum that holds a hidden class is hidden too, or the class could be worked out from it."""
    members = options.model.variables(panels.variables) if options.model.classes else {}
    hidden = np.zeros(panels.means.shape[1:])
    for name, year in options.censored:
        if name not in panels.variables:
            raise InputError(
                f"--censor: there is no variable '{name}'. {suggest(name, panels.variables)}",
                "censor",
            )
        own = set(members.get(name, [name]))
        touched = [bool(own & set(members.get(other, [other]))) for other in panels.variables]
        hidden[np.ix_(panels.years == year, touched)] = np.nan
    return panels.without(hidden)


def check_censored(parts: Sequence[Panels], options: Options, log: Log) -> None:
    for name, year in options.censored:
        if all(np.isnan(p.means[:, p.years == year, p.variables.index(name)]).all() for p in parts):
            raise InputError(
                f"--censor: no panel measured {name} in {year}. Check the year.", "censor"
            )
    if options.censored:
        log.note(
            "The model ignores the panels' "
            f"{listing(f'{name} in {year}' for name, year in options.censored)}."
        )
