"""What each refinement of the outbreak model gains or loses against known truth."""

import argparse

import numpy as np
import polars as pl
from pages import markdown, publish
from scoring import SCENARIOS, coverage, error, latest, samples

from silvacast.annual import estimate
from silvacast.annual.simulation.forest import ACRES, CLASSES, grow

SIZED = {
    f"{name}_{size}": (slice(k, k + 1), CLASSES[name][1])
    for name in ("healthy", "damaged")
    for k, size in enumerate(("small", "large"))
}


def main(count):
    forest = grow(SCENARIOS["slow rise"], seed=1)
    table, truth, rng = samples(forest, count), forest.truth(), np.random.default_rng(0)
    survey = pl.concat(forest.survey(k, 0.15).with_columns(sample=k) for k in range(count))
    useless = survey.with_columns(acres=rng.lognormal(0, 0.5, survey.height))
    missed = table.with_columns(pl.col("damaged") * (pl.col("year") != 2015))
    # A range three times the host's own area: its plots, and as many again twice over without it.
    share = forest.scenario.host_share
    ranged = table.filter(
        (pl.col("area") > 0) | (rng.random(table.height) < 2 * share / (1 - share))
    )
    cases = {
        "`outbreak`, as it is": (table, {}),
        "A crew misses all damage in one year": (missed, {}),
        "The same, with `--censor`": (missed, {"censor": "damaged:2015"}),
        "`--censor` on a sound value": (table, {"censor": "damaged:2015"}),
        "`--fixed-area`": (table, {"fixed_area": True}),
        "`outbreak-bounded`": (table, {"model": "outbreak-bounded"}),
        "Host's range, of known area": (ranged, {"area": 3 * share * ACRES}),
        "`--auxiliary`, 15% error": (table, {"auxiliary": survey, "tracks": "damaged"}),
        "`--auxiliary`, pure noise": (table, {"auxiliary": useless, "tracks": "damaged"}),
        "`outbreak-sizes`": (samples(forest, count, CLASSES | SIZED), {"model": "outbreak-sizes"}),
        "`outbreak-stages`": (table, {"model": "outbreak-stages"}),
    }
    rows, first = [], None
    for name, (source, options) in cases.items():
        options = {
            "model": "outbreak",
            "area": ACRES,
            "by": "sample",
            "estimator": "smoothed",
        } | options
        found = estimate(source, **options).estimates.join(truth, on=["variable", "year"])
        damaged = found.filter(variable="damaged")
        errors = np.array([error(found), error(damaged), error(latest(damaged))])
        first = errors if first is None else first
        rows.append([name, *map(float, errors / first), coverage(found), coverage(damaged)])
    header = [
        f"{count} samples",
        "Error",
        "Of damaged",
        "Of damaged, latest year",
        "Coverage",
        "Of damaged",
    ]
    publish("validation.md", "options", markdown(header, rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=60)
    main(parser.parse_args().samples)
