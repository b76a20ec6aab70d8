"""The verbs of the annual job. Each imports its work when it is called, so that --help is quick."""

from __future__ import annotations

import functools
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from silvacast.annual.options import (
    CompareOptions,
    EstimateOptions,
    OverviewOptions,
    PopulationOptions,
)
from silvacast.annual.result import About, AnnualResult, Comparison, Overview
from silvacast.annual.sources.columns import ALL_ROLES
from silvacast.core.errors import InputError
from silvacast.core.options import SEED, Option, Seed, several, verb
from silvacast.core.record import Log, Progress
from silvacast.core.results import by_name, map_tables
from silvacast.tables.reading.options import Source

INVENTORY = Option(
    "FIADB (a folder of CSV files, a zip or SQLite), a table of trees or of plots, or published "
    "estimates.",
    "SOURCE",
    label="Inventory",
    roles=ALL_ROLES,
)
STATES = Option(
    "A state's FIADB: a folder of CSV files, a zip or SQLite.", "SOURCE", label="Inventory"
)


@verb(EstimateOptions, makes=["estimates"])
def estimate(
    source: Annotated[Source | Sequence[Source], INVENTORY], options: EstimateOptions, log: Log
) -> AnnualResult:
    """Year-by-year estimates for a region, from inventory panels.

    `method="published"` is Czaplewski and Thompson (2013). Several sources are estimated apart,
    unless `pool`; one that fails is listed in `failed`, and the others are kept.
    """
    from silvacast.annual.sources.mapping import NoOutlines

    try:
        return _estimate(source, options, log)
    except NoOutlines:
        log = Log(log.progress)
        log.note("The polygons are not the groups of `by`, so each group is given in each polygon.")
        return _estimate(source, replace(options, by=("polygon", *options.groupings)), log)


def _estimate(
    source: Source | Sequence[Source], options: EstimateOptions, log: Log
) -> AnnualResult:
    """Reads the files that the options name, analyses the sources, and names the groups.

    The work on each source is `analyse`, in analysis.py.
    """
    from silvacast.annual.many_sources import analyse_sources
    from silvacast.annual.sources.setup import read_setup
    from silvacast.fia.codes.names import in_words
    from silvacast.tables.groups import making_room, name_groups

    if not (sources := several(source)):
        raise InputError("Give at least one source.")
    options.warn_of_idle(log)
    setup = read_setup(options, log)
    analysis = analyse_sources(sources, setup, log)
    options.warn_of_unused(log)
    plots = functools.reduce(making_room, options.groupings, analysis.tables.plots)
    tables = map_tables(
        replace(analysis.tables, plots=plots), lambda frame: name_groups(frame, options.groupings)
    )
    keys = options.groupings
    if len(sources) > 1 and not options.pool:
        keys = (*keys, "source")
    return AnnualResult(
        log.close("annual", options.method, {"source": source, **options.values()}),
        **by_name(tables),
        keys=keys,
        units=analysis.units,
        about=About(
            model=setup.model,
            whole_population=analysis.whole_population,
            names=analysis.names,
            definition=analysis.definition,
            condition=in_words(options.condition or "") if analysis.definition else "",
            outlines=analysis.outlines,
        ),
        labels=analysis.labels,
    )


@verb(OverviewOptions, makes=["standard"])
def overview(
    source: Annotated[Source | Sequence[Source], STATES], options: OverviewOptions, log: Log
) -> Overview:
    """A state's whole report from FIADB: area, volume, growth, carbon, accounts and counties.

    Several states are given one by one, and added up.
    """
    from silvacast.annual.state_sums import overview_tables

    if not (sources := several(source)):
        raise InputError("Give at least one source.")
    tables = overview_tables(sources, options, log)
    return Overview(
        log.close("overview", "default", {"source": source, **options.values()}), **tables
    )


@verb(CompareOptions, makes=["scores", "predictions"])
def compare(source: Annotated[Source, INVENTORY], options: CompareOptions, log: Log) -> Comparison:
    """Score yearly models by how well they predict each next panel. Higher is better."""
    from silvacast.annual.model.comparison import score_models
    from silvacast.annual.sources.setup import read_setup
    from silvacast.numerics.compiled import announcing
    from silvacast.tables.groups import name_groups

    shared = options.values(PopulationOptions)
    setups = {
        str(model): read_setup(EstimateOptions(model=model, **shared), log)
        for model in several(options.model)
    }
    if len(setups) < 2:
        raise InputError("A comparison needs two models. Give `model` for each.", "model")
    with announcing(log):
        tables = [
            name_groups(frame, options.groupings) for frame in score_models(source, setups, log)
        ]
    options.warn_of_unused(log)
    return Comparison(
        log.close("compare", "default", {"source": source, **options.values()}), *tables
    )


def demo(*, seed: Seed = SEED, progress: Progress | None = None) -> AnnualResult:
    """Estimate a simulated outbreak, and compare with its known truth."""
    from silvacast.annual.simulation.forest import DEMO, grow, write_fiadb

    seed = EstimateOptions(seed=seed).seed
    Log(progress).step("Simulating an outbreak")
    forest = grow(DEMO, seed)
    with tempfile.TemporaryDirectory(prefix="silvacast-") as scratch:
        (folder := Path(scratch, "simulated outbreak")).mkdir()  # the report shows this name
        write_fiadb(forest, seed, folder)
        result = estimate(folder, model="outbreak", seed=seed, progress=progress)
    options = {**result.run.options, "source": "a simulated outbreak"}
    run = replace(result.run, command="demo", inputs=(), options=options)
    return replace(result, run=run, truth=forest.truth())
