"""What a map needs of a run's groups."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry


@dataclass(frozen=True)
class Outlines:
    """The groups' shapes by label: the user's `polygons`, or five-digit codes of `counties`."""

    polygons: Mapping[str, BaseGeometry] = field(default_factory=dict)
    counties: Mapping[str, str] = field(default_factory=dict)

    def shapes(self) -> dict[str, BaseGeometry]:
        """The shapes by label. Counties, the Census Bureau's of 2009, are looked up only now."""
        if not self.counties:
            return dict(self.polygons)
        from bokeh_sampledata.us_counties import records

        known = {county["fips"]: county["geometry"] for county in records()}
        return {label: known[code] for label, code in self.counties.items() if code in known}


def county_outlines(labels: Iterable[str], state: int | None) -> Outlines | None:
    """The outlines of labels that are counties' FIPS codes, or their numbers in one `state`."""
    numbers = {label: int(label) for label in labels if label.isdecimal()}
    codes = {
        label: f"{number if number > 1000 else 1000 * (state or 0) + number:05d}"
        for label, number in numbers.items()
        if number > 1000 or state
    }
    return Outlines(counties=codes) if codes else None
