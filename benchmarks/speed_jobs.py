"""Whole jobs: a large state against a bare scan, growth with size, and the other jobs."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from measure import process, seconds, silvacast
from pages import markdown, publish
from real_files import DATA

from silvacast import annual, examples, stand
from silvacast.annual.simulation.forest import DEMO, Scenario, grow

SCAN = (
    "import polars as pl, sys; pl.scan_csv(sys.argv[1]).select('DIA', 'TPA_UNADJ').sum().collect()"
)


def repeated_state(folder, copies):
    """Rhode Island's plots, many times over with new keys."""
    folder.mkdir()
    for file in (DATA / "fia/ri").glob("*.csv"):
        name, table = file.stem.removeprefix("RI_"), pl.read_csv(file, infer_schema=False)
        if name.startswith(("PLOT", "COND", "TREE", "SUBP", "POP_PLOT")):
            keys = pl.col("^(CN|(PREV_)?(PLT|TRE)_CN)$").replace("", None)
            table = pl.concat(table.with_columns(keys + f"{copy:03}") for copy in range(copies))
        elif name == "POP_STRATUM":
            table = table.with_columns(
                pl.col("P2POINTCNT").cast(int) * copies, pl.col("EXPNS").cast(float) / copies
            )
        table.write_csv(folder / file.name)
    return folder


def large_state(scratch):
    small, large = (repeated_state(scratch / str(copies), copies) for copies in (4, 40))
    bare = process("-c", SCAN, large / "RI_TREE.csv")
    runs = {
        "Bare polars scan of two columns, 425,000 trees": bare,
        "`annual`, 425,000 trees": silvacast("annual", large),
        "`annual`, 42,500 trees": silvacast("annual", small),
        "`annual --by species`, 425,000 trees": silvacast("annual", large, "--by", "species"),
        "`annual --model outbreak`, 425,000 trees": silvacast(
            "annual", large, "--model", "outbreak"
        ),
    }
    rng = np.random.default_rng(0)
    for groups in (50, 500):
        keys = np.indices((groups, 10, 100)).reshape(3, -1)
        table = pl.DataFrame(
            {"group_id": keys[0], "year": 2010 + keys[1], "plot": keys[2] + 100 * (keys[1] % 5)}
        )
        table.with_columns(stock=rng.gamma(2, 5, table.height)).write_csv(
            file := scratch / "groups.csv"
        )
        runs[f"`annual --by`, {groups} groups of a plot table"] = silvacast(
            "annual", file, "--by", "group_id", repeats=1
        )
    rows = [
        [name, time, f"{time / bare[0]:.1f}", f"{memory:.0f}"]
        for name, (time, memory) in runs.items()
    ]
    publish(
        "speed.md",
        "state",
        markdown(["Whole process", "Seconds", "Times the scan", "Peak MB"], rows),
    )


def other_jobs():
    seven = grow(
        Scenario(DEMO.infested[2:9], plots=1100, host_share=0.055, cycle=10), 1
    ).plot_table(1)
    fifteen = grow(Scenario((0.03,) * 3 + tuple(DEMO.infested), plots=1100, cycle=5), 1).plot_table(
        1
    )
    files = examples.tables()
    stands = pl.concat(files["cruise"].with_columns(stand=k) for k in range(100))
    times = {
        "`silvacast --help`, whole process": silvacast("--help", repeats=5)[0],
        "The paper's analysis: 4,095 sets, 2,500 resamples": seconds(
            lambda: annual.estimate(seven, model="outbreak", method="published"), 2
        ),
        "Default fit of a 15-year outbreak, remeasured plots": seconds(
            lambda: annual.estimate(fifteen, model="outbreak")
        ),
        "100 cruised stands projected back, with intervals": seconds(
            lambda: stand.back(stands, cores=files["cores"], years=10, by="stand"), 1
        ),
    }
    publish("speed.md", "jobs", markdown(["Once compiled", "Seconds"], times.items()))


def large_cruise(scratch):
    """Every tree has its own diameter and height, so that none are merged."""
    rng, rows = np.random.default_rng(0), []
    examples.write(scratch)
    options = ("--cores", scratch / "simulated_cores.csv", "--years", 10, "--mortality", 0.01)
    for trees in (2_000, 20_000, 200_000):
        dbh = 5 + rng.gamma(3, 3, trees)
        cruise = {
            "plot": np.arange(trees) // 10,
            "species": rng.choice(["red oak", "red maple", "white pine"], trees),
            "dbh": dbh.round(3),
            "height": (20 * dbh**0.5 * rng.lognormal(0, 0.1, trees)).round(1),
        }
        pl.DataFrame(cruise).write_csv(file := scratch / "cruise.csv")
        time, memory = silvacast(
            "stand",
            "back",
            file,
            "--plot-size",
            0.1,
            "--prices",
            300,
            "--rule",
            "doyle",
            *options,
            repeats=1,
        )
        rows.append([f"{trees:,}", f"{time:.0f}", f"{memory:.0f}"])
    publish("speed.md", "cruise", markdown(["Simulated trees", "Seconds", "Peak MB"], rows))


if __name__ == "__main__":
    other_jobs()
    with tempfile.TemporaryDirectory() as name:
        large_state(Path(name))
        large_cruise(Path(name))
