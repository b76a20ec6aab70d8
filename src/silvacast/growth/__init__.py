"""Tree: true diameter growth under measurement error, and yield projection."""

from silvacast.growth.api import fit, load, project, trees
from silvacast.growth.result import GrowthResult

__all__ = ["GrowthResult", "fit", "load", "project", "trees"]
