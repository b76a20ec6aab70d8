"""What the stand job says of a cruise."""

import math

from silvacast import stand

SQUARE_METRES = math.pi / 40_000  # of basal area, times the square of centimetres
SQUARE_FEET = math.pi / 576  # times the square of inches


def totals(result):
    return dict(result.totals.filter(when="now").select("quantity", "estimate").rows())


def warning(result, words):
    """The one warning that has these words."""
    found = [text for text in result.run.warnings if words in text]
    assert len(found) == 1, result.run.warnings
    return found[0]


def metric_table(source, **options):
    """On tenth-hectare plots, where each tree stands for ten."""
    return stand.table(source, **{"units": "cm", "plot_size": 0.1} | options)
