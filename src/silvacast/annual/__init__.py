"""Region: year-by-year estimates from inventory panels."""

from silvacast.annual.api import compare, demo, estimate, overview
from silvacast.annual.result import AnnualResult, Comparison, Overview
from silvacast.annual.yearly_models.model import models

__all__ = [
    "AnnualResult",
    "Comparison",
    "Overview",
    "compare",
    "demo",
    "estimate",
    "models",
    "overview",
]
