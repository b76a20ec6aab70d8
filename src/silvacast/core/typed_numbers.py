"""Numbers as people type them into an option or a form."""

from __future__ import annotations

import math
from fractions import Fraction


def typed_number(text: str) -> float | None:
    """None if it is no finite number."""
    try:
        number = float(Fraction(text)) if "/" in text and len(text) < 20 else float(text)
    except (ValueError, ZeroDivisionError):
        return None
    return number if math.isfinite(number) else None
