"""The default growth fit on real forests, beside that of the first release, from git."""

import io
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

from measure import silvacast
from pages import markdown, publish
from real_files import DATA

from silvacast import examples

RELEASE = "27e7cad"


def fit(name, small):
    silvacast("growth", "fit", small, repeats=1)  # compiles
    return silvacast("growth", "fit", DATA / "growth" / name, "--units", "cm", repeats=1)


def main():
    with tempfile.TemporaryDirectory() as folder:
        examples.write(folder)
        small, root = Path(folder, "simulated_diameters.csv"), Path(__file__).parents[1]
        now = fit("rainier.csv", small)
        source = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=root)
        with tarfile.open(fileobj=io.BytesIO(source)) as archive:
            archive.extractall(folder, filter="data")
        os.environ["PYTHONPATH"] = str(Path(folder, "src"))
        then = fit("rainier.csv", small)
    header = ["`growth fit rainier.csv`, 9,155 trees", "Seconds", "Peak MB"]
    rows = [
        ["Now", f"{now[0]:.0f}", f"{now[1]:.0f}"],
        [f"Commit {RELEASE}, which stops short of converging", f"{then[0]:.0f}", f"{then[1]:.0f}"],
        ["Ratio", now[0] / then[0], now[1] / then[1]],
    ]
    publish("speed.md", "rainier", markdown(header, rows))


if __name__ == "__main__":
    main()
