"""Puts measured tables into the docs, between marker comments."""

import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def markdown(header, rows):
    def cell(value):
        return f"{value:.2f}" if isinstance(value, float) else str(value)

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)


def publish(page, name, text):
    """Replaces what stands between <!-- name --> and <!-- end --> in a page."""
    print(f"\n{name}\n{text}", flush=True)
    path = DOCS / page
    marked = re.compile(rf"(<!-- {re.escape(name)} -->\n).*?(<!-- end -->)", re.S)
    changed, found = marked.subn(lambda match: f"{match[1]}{text}\n{match[2]}", path.read_text())
    if not found:
        raise SystemExit(f"{path} has no <!-- {name} --> marker")
    path.write_text(changed)
