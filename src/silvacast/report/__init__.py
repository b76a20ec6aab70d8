"""Results to figures, one self-contained HTML page, and one workbook."""

from silvacast.report.files import write

__all__ = ["write"]
