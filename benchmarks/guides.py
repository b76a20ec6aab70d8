"""Fills the guides with what their commands print, and with a figure from each report."""

import base64
import html
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from pages import DOCS, publish
from real_files import DATA

from silvacast import examples

SHOWN = re.compile(r"```sh\n([^`]*)```\n\n<!-- (output: .+?) -->")
FIGURES = {  # by the report's folder: a pattern in the figure's title, and the file for it
    "volume": ("Volume$", "rhode-island.svg"),
    "state": ("gains and losses", "state-accounts.svg"),
    "oak": ("gains and losses", "accounts.svg"),
    "counties": ("Change", "counties.svg"),
    "past": ("years ago", "past-stand.svg"),
    "cruise": ("Now", "cruise.svg"),
    "fit": ("", "growth.svg"),
}


def run(block, folder):
    """What the block's last command prints."""
    for line in block.replace("\\\n", " ").splitlines():
        _, *arguments = shlex.split(line)
        if arguments[0] not in ("download", "examples"):
            command = [sys.executable, "-m", "silvacast", *arguments]
            printed = subprocess.check_output(
                command, cwd=folder, text=True, stderr=subprocess.PIPE
            )
    return printed.partition("\nFor a whole table")[0].strip()


def save_figure(report, word, file):
    for address, title in re.findall(r'<img src="(.+?)" alt="(.*?)"', report.read_text("utf-8")):
        if re.search(word, html.unescape(title)):
            (DOCS / file).write_bytes(base64.b64decode(address.partition(",")[2]))
            return
    raise SystemExit(f"{report} has no figure with '{word}' in its title")


def main():
    os.environ["COLUMNS"] = "90"
    with tempfile.TemporaryDirectory() as name:
        examples.write(folder := Path(name))
        (folder / "fia").mkdir()
        (folder / "fia" / "RI").symlink_to(DATA / "fia" / "ri")
        for page in [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
            for block, marker in SHOWN.findall(page.read_text("utf-8")):
                printed = run(block, folder)
                if page.name == "README.md":  # the finding alone
                    printed = printed.partition("\n\n")[0]
                publish(page, marker, f"```text\n{printed}\n```")
        for out, (word, file) in FIGURES.items():
            save_figure(folder / out / "report.html", word, file)


if __name__ == "__main__":
    main()
