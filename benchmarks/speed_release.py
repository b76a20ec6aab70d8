"""Runs on real forests, beside those of earlier releases, from git."""

import io
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path
from unittest.mock import patch

import polars as pl
from measure import silvacast
from pages import markdown, publish
from real_files import DATA
from speed_areas import copies
from speed_jobs import repeated_state

from silvacast import examples

FIRST_RELEASE, LAST_RELEASE = "27e7cad", "abad53a"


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


def region(released, scratch):
    """The best of several runs, taken in turn, so that a busy minute slows both."""
    state, million = DATA / "fia/ri", repeated_state(scratch / "million", 94)
    visits = copies(pl.read_csv(DATA / "plots/washington.csv"), 400)
    visits.write_csv(table := scratch / "areas.csv")
    jobs = {
        "Rhode Island, by default": (5, state),
        "Its mortality by species": (5, state, "--component", "mortality", "--by", "species"),
        "Net change of a million trees": (3, million, "--component", "net-change"),
        f"400 small areas, of {len(visits):,} visits": (
            *(1, table, "--measure", "live"),
            *("--by", "area", "--small-areas"),
        ),
    }
    rows = []
    for name, (count, *arguments) in jobs.items():
        runs = [now_and_then(released, "annual", *arguments) for _ in range(count)]
        now, then = map(min, zip(*runs, strict=True))
        rows.append([name, now[0], now[0] / then[0], f"{now[1]:.0f}", now[1] / then[1]])
    header = ["`annual`", "Seconds", f"Over {LAST_RELEASE}'s", "Peak MB", f"Over {LAST_RELEASE}'s"]
    publish("speed.md", "region", markdown(header, rows))


def rainier(released, small):
    now_and_then(released, "growth", "fit", small)  # compiles
    both = now_and_then(released, "growth", "fit", DATA / "growth/rainier.csv", "--units", "cm")
    then_is = f"Commit {FIRST_RELEASE}, which stops short of converging"
    publish_both("rainier", "`growth fit rainier.csv`, 9,155 trees", then_is, *both)


def unpacked(commit, folder):
    source = subprocess.check_output(
        ["git", "archive", commit, "src"], cwd=Path(__file__).parents[1]
    )
    with tarfile.open(fileobj=io.BytesIO(source)) as archive:
        archive.extractall(folder / commit, filter="data")
    return folder / commit / "src"


def main():
    with tempfile.TemporaryDirectory() as name:
        examples.write(folder := Path(name))
        region(unpacked(LAST_RELEASE, folder), folder)
        rainier(unpacked(FIRST_RELEASE, folder), folder / "simulated_diameters.csv")


if __name__ == "__main__":
    main()
