"""Region: year-by-year estimates from inventory panels."""

from silvacast.annual.api import compare, demo, estimate
from silvacast.annual.model_file import models
from silvacast.annual.result import AnnualResult, Comparison

__all__ = ["AnnualResult", "Comparison", "compare", "demo", "estimate", "models"]
