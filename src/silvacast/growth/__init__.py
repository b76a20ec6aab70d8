"""Tree: true diameter growth under measurement error, turnover, and yield projection."""

from silvacast.growth.api import fit, load, project, treatment, trees, turnover
from silvacast.growth.result import GrowthResult, TurnoverResult

__all__ = [
    "GrowthResult",
    "TurnoverResult",
    "fit",
    "load",
    "project",
    "treatment",
    "trees",
    "turnover",
]
