"""The overview beside its separate runs, on a million trees, and on 48 simulated states."""

import tempfile
from pathlib import Path

import polars as pl
import us
from measure import silvacast
from pages import markdown, publish
from simulated_inputs import save
from simulated_state import State
from speed_jobs import repeated_state

FLOWS = "--measure volume --component net-growth,mortality,harvest,diversion"
OFFICIAL = (
    *(f"--measure area --land {land}" for land in ("forest", "timberland")),
    *(f"--measure area --by {by}" for by in ("FORTYPGRPCD", "STDSZCD", "age", "OWNGRPCD")),
    *(f"--measure volume,trees,biomass {own}" for own in ("--by species", "--land timberland")),
    *(f"{FLOWS} {own}" for own in ("--by species", "--land timberland")),
    "--measure area --component gain,loss,net-change",
)
SEPARATE = (
    *(f"{run} --estimator ti --change 2013:2018" for run in OFFICIAL),
    "--measure carbon-total",
    "--measure volume",
    "--measure volume --by county --per-acre --small-areas",
)
STATES = [each for each in us.states.STATES_CONTIGUOUS if each.abbr != "DC"]
PLOTS = 8200  # in each state, which makes about 20 million trees in all


def beside_separate_runs(scratch):
    rows, out = [], ("--out", scratch / "out")
    for name, copies in (("Rhode Island", 1), ("A million trees", 94)):
        folder = repeated_state(scratch / name, copies)
        time, memory = silvacast("overview", folder, *out, repeats=2)
        apart = sum(
            silvacast("annual", folder, *run.split(), *out, repeats=1)[0] for run in SEPARATE
        )
        rows.append([name, f"{time:.1f}", time / apart, f"{memory:.0f}"])
    header = ["`overview`", "Seconds", f"Over the {len(SEPARATE)} separate runs'", "Peak MB"]
    publish("speed.md", "overview", markdown(header, rows))


def simulated_state(known, scratch):
    """With as many counties as the real one, and their codes."""
    codes = [int(county.fips[-3:]) for county in known.counties]
    state = State(
        {2015: 0.05}, dates="wind", plots=PLOTS, counties=len(codes), seed=int(known.fips)
    )
    tables = state.with_carbon()
    county = pl.col("COUNTYCD").replace_strict(range(1, 2 * len(codes), 2), codes)
    tables["PLOT"] = tables["PLOT"].with_columns(county, STATECD=int(known.fips))
    return save(tables, scratch / known.abbr), tables["TREE"].height, len(codes)


def many_states(scratch):
    # The largest is in every run, so that memory can be compared.
    ordered = sorted(STATES, key=lambda each: each.abbr != "TX")
    folders, trees, counties = zip(*(simulated_state(s, scratch) for s in ordered), strict=True)
    accounts, rows = "--measure volume --by county --small-areas --table accounts --format csv", []
    runs = [("annual", number, accounts.split()) for number in (1, 12, 48)]
    for command, number, options in (*runs, ("overview", 48, ["--out", scratch / "all"])):
        time, memory = silvacast(command, *folders[:number], *options, repeats=1)
        size = sum(trees[:number]) / 1e6
        sizes = [number, f"{sum(counties[:number]):,}", f"{size:.1f}"]
        rows.append([f"`{command}`", *sizes, f"{time:.0f}", f"{time / size:.1f}", f"{memory:.0f}"])
    header = [
        "Simulated",
        "States",
        "Counties",
        "Million trees",
        "Seconds",
        "For a million",
        "Peak MB",
    ]
    publish("speed.md", "states", markdown(header, rows))


if __name__ == "__main__":
    for benchmark in (beside_separate_runs, many_states):
        with tempfile.TemporaryDirectory() as name:
            benchmark(Path(name))
