"""Numbers and names as people type them into an option or a form."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

THOUSANDS = r"[-+]?[1-9]\d{{0,2}}([{0}]\d{{3}})+([{1}]\d*)?"


def typed_number(text: str) -> float | None:
    """The number in text such as 1,200, $200,000, 0,5 or 1/10. None if it is no finite one."""
    text = re.sub(r"^[$€£]\s*|\s*[$€£]$", "", text.strip().replace("−", "-"))
    top, slash, bottom = text.partition("/")
    try:
        number = _to_float(top) / _to_float(bottom) if slash else _to_float(text)
    except (ValueError, ZeroDivisionError):
        return None
    return number if math.isfinite(number) else None


def _to_float(text: str) -> float:
    """A lone point is always a decimal mark. A comma is one unless it parts thousands."""
    text = re.sub(r"(?<=\d)[\s'’](?=\d{3}\b)", "", text.strip())
    if re.fullmatch(THOUSANDS.format(",", "."), text):
        return float(text.replace(",", ""))
    if re.fullmatch(THOUSANDS.format(".", ","), text) and not re.fullmatch(r"[^.,]*\.\d*", text):
        text = text.replace(".", "")
    return float(text.replace(",", "."))


def typed_name(text: str, known: Iterable[str]) -> str:
    """The known name that differs only in case, spaces or hyphens; or else the text itself."""

    def key(name: str) -> str:
        return re.sub(r"[\s_-]+", "", name).casefold()

    return next((name for name in known if key(name) == key(text)), text)
