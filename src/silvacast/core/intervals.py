"""What intervals share."""

from __future__ import annotations


def tails(level: float) -> tuple[float, float]:
    """The quantiles that bound a central interval."""
    return (1 - level) / 2, (1 + level) / 2
