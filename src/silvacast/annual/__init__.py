"""Region: year-by-year estimates from inventory panels."""

from silvacast.annual.api import demo, estimate
from silvacast.annual.result import AnnualResult

__all__ = ["AnnualResult", "demo", "estimate"]
