"""The reports of the growth verbs."""

from silvacast.report.growth.fit import page
from silvacast.report.growth.overview import readable_tables, summary

__all__ = ["page", "readable_tables", "summary"]
