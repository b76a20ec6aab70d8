"""How sparse and how dense a forest can be."""

from __future__ import annotations

LEAST_BASAL_AREA, MOST_BASAL_AREA = 0.3, 200  # m²/ha
FEWEST_TREES, MOST_TREES = 10, 100_000  # a hectare
