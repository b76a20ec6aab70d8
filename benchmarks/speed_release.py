"""Default runs on real forests, beside those of the first release, from git."""

import io
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path
from unittest.mock import patch

from measure import silvacast
from pages import markdown, publish
from real_files import DATA

from silvacast import examples

RELEASE = "27e7cad"


def now_and_then(released, *arguments):
    """The seconds and megabytes of each."""
    now = silvacast(*arguments, repeats=1)
    with patch.dict(os.environ, PYTHONPATH=str(released)):
        return now, silvacast(*arguments, repeats=1)


def publish_both(name, command, then_is, now, then):
    rows = [
        ["Now", f"{now[0]:.3g}", f"{now[1]:.0f}"],
        [then_is, f"{then[0]:.3g}", f"{then[1]:.0f}"],
        ["Ratio", now[0] / then[0], now[1] / then[1]],
    ]
    publish("speed.md", name, markdown([command, "Seconds", "Peak MB"], rows))


def rhode_island(released):
    """The best of ten, taken in turn, so that a busy minute slows both."""
    runs = [now_and_then(released, "annual", DATA / "fia/ri") for _ in range(10)]
    now, then = map(min, zip(*runs, strict=True))
    publish_both("rhode island", "`annual` on Rhode Island", f"Commit {RELEASE}", now, then)


def rainier(released, small):
    now_and_then(released, "growth", "fit", small)  # compiles
    both = now_and_then(released, "growth", "fit", DATA / "growth/rainier.csv", "--units", "cm")
    then_is = f"Commit {RELEASE}, which stops short of converging"
    publish_both("rainier", "`growth fit rainier.csv`, 9,155 trees", then_is, *both)


def main():
    with tempfile.TemporaryDirectory() as folder:
        examples.write(folder)
        root = Path(__file__).parents[1]
        source = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=root)
        with tarfile.open(fileobj=io.BytesIO(source)) as archive:
            archive.extractall(folder, filter="data")
        rhode_island(Path(folder, "src"))
        rainier(Path(folder, "src"), Path(folder, "simulated_diameters.csv"))


if __name__ == "__main__":
    main()
