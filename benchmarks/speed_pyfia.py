"""The same official estimates by silvacast and by pyFIA, each as a whole process."""

import compileall
import subprocess
import sys
import tempfile
from pathlib import Path

import duckdb
from measure import process, silvacast
from pages import markdown, publish
from real_files import DATA
from speed_jobs import repeated_state

from silvacast import annual

PEER = """
import sys, pyfia
for evalid in {evalids}:
    with pyfia.FIA(sys.argv[1]) as db:
        db.clip_by_evalid(evalid)
        print(pyfia.{call}["{total}"].item())
"""
VOLUME = {"call": "volume(db)", "total": "VOLCFNET_TOTAL"}
MORTALITY = {"call": "mortality(db, land_type='forest')", "total": "MORT_TOTAL"}
ESTIMATES = {
    "Volume in 2018": (
        {"measure": "volume", "evalid": 441801},
        PEER.format(evalids=[441801], **VOLUME),
    ),
    "Volume in six years": (
        {"measure": "volume"},
        PEER.format(evalids=range(441301, 441802, 100), **VOLUME),
    ),
    "Mortality of growing stock in 2018": (
        {"measure": "volume", "component": "mortality", "growing_stock": True, "evalid": 441803},
        PEER.format(evalids=[441803], **MORTALITY),
    ),
}


def database(folder, path):
    with duckdb.connect(path) as connection:
        for file in folder.glob("*.csv"):
            table = file.stem.removeprefix("RI_")
            connection.execute(
                f"CREATE TABLE {table} AS FROM read_csv(?, sample_size = -1)", [str(file)]
            )
    return path


def compare(state, folder, path):
    for name, (options, script) in ESTIMATES.items():
        ours = annual.estimate(folder, estimator="ti", **options).estimates["estimate"][-1]
        theirs = float(subprocess.check_output([sys.executable, "-c", script, path]).split()[-1])
        if abs(ours / theirs - 1) > 1e-4:
            raise SystemExit(f"{name} of {state}: {ours} by silvacast, and {theirs} by pyFIA")
        flags = [
            f"--{key.replace('_', '-')}" + f"={value}" * (value is not True)
            for key, value in options.items()
        ]
        own = silvacast("annual", folder, "--estimator", "ti", *flags)
        peer = process("-c", script, path)
        yield [f"{name}, {state}", own[0], peer[0], own[0] / peer[0], own[1] / peer[1]]


if __name__ == "__main__":
    # As installing does, and did for pyFIA.
    compileall.compile_dir(Path(annual.__file__).parents[1], quiet=1)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        states = {
            "Rhode Island": DATA / "fia/ri",
            "425,000 trees": repeated_state(scratch / "large", 40),
        }
        rows = [
            row
            for number, (state, folder) in enumerate(states.items())
            for row in compare(state, folder, database(folder, scratch / f"fia{number}.duckdb"))
        ]
    header = ["Estimate", "silvacast, seconds", "pyFIA, seconds", "Time, over pyFIA's"]
    publish("speed.md", "pyfia", markdown([*header, "Memory, over pyFIA's"], rows))
