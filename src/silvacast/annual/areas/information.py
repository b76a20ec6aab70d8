"""What each area's own plots say of its level, and apart from that of its changes.

A first visit measures its year's mean, and a later one that mean less a slope times the earlier
year's (Patterson 1950).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.areas.plot_errors import PlotErrors
from silvacast.annual.survey.area_visits import AreaVisits
from silvacast.core.arrays import FloatArray, IntArray, outer, ratio


@dataclass(frozen=True)
class Information:
    """The level is `weights` times the area's path. Its error is independent of the changes'.

    The log likelihood of a path μ's changes is `pull`·μ − μ·`precision`·μ / 2.
    """

    level: FloatArray  # (area,)
    level_variance: FloatArray  # (area,); infinite without plots
    weights: FloatArray  # (area, year)
    precision: FloatArray  # (area, year, year)
    pull: FloatArray  # (area, year)


def information(
    visits: AreaVisits, time: IntArray, values: FloatArray, errors: PlotErrors, shape: FloatArray
) -> Information:
    """`time` counts each visit's year from zero. A level of 1 is the path `shape`."""
    areas, years, before = visits.areas, len(shape), visits.previous
    place = np.stack([time, time[before]])
    contrast = np.stack([np.ones(len(time)), -errors.slope])
    weighted = contrast * visits.worth / errors.residual_variance
    row = visits.area * years + place
    measured = values - errors.slope * values[before]
    pull = np.bincount(row.ravel(), (weighted * measured).ravel(), areas * years)
    precision = np.bincount(
        (row[:, None] * years + place).ravel(),
        (weighted[:, None] * contrast).ravel(),
        areas * years**2,
    )
    whole, pulls = precision.reshape(areas, years, years), pull.reshape(areas, years)

    along = whole @ shape
    certainty = along @ shape
    level = ratio(pulls @ shape, certainty)
    known = certainty[:, None] > 0
    return Information(
        level,
        ratio(np.ones(areas), certainty, otherwise=np.inf),
        np.where(known, ratio(along, certainty[:, None]), shape / (shape @ shape)),
        whole - ratio(outer(along), certainty[:, None, None]),
        pulls - along * level[:, None],
    )
