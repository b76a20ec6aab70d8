"""Region: year-by-year estimates from inventory panels."""

from silvacast.annual.api import compare, demo, estimate
from silvacast.annual.result import AnnualResult, Comparison
from silvacast.annual.yearly_models.catalogue import models

__all__ = ["AnnualResult", "Comparison", "compare", "demo", "estimate", "models"]
