"""Reads the files that a run's options name."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from silvacast.annual.options import EstimateOptions
from silvacast.annual.sources.auxiliary import Auxiliary, read_auxiliary
from silvacast.annual.sources.covariates import Covariates, read_covariates
from silvacast.annual.sources.host_range import read_host_range
from silvacast.annual.yearly_models.model import Drift, Model
from silvacast.annual.yearly_models.model_file import load_model
from silvacast.core.record import Log
from silvacast.geography.polygon_file import Features, read_features
from silvacast.geography.polygons import Polygons, name_polygons


@dataclass(frozen=True)
class Setup:
    """Everything that a run needs, but its sources."""

    options: EstimateOptions
    model: Model
    auxiliary: Auxiliary | None
    host_range: pl.DataFrame | None
    covariates: Covariates | None = None
    features: Features | None = None  # the polygon file's
    polygons: Polygons | None = None  # the same, if plots are to be placed in them


def read_setup(options: EstimateOptions, log: Log) -> Setup:
    model = load_model(options.model, log)
    _check_model(model, options)
    if options.fixed_area:
        still = {name: replace(model.classes[name], drift=Drift()) for name in model.areas}
        model = replace(model, classes={**model.classes, **still})
    auxiliary = host_range = None
    if options.auxiliary is not None:
        by = next(iter(options.groupings), None)
        auxiliary = read_auxiliary(options.auxiliary, options.tracks, by, options, log)
    if options.host_range is not None:
        host_range = read_host_range(options.host_range, options, log)
    covariates = features = polygons = None
    if options.covariates is not None:
        covariates = read_covariates(options.covariates, options, log)
    if options.polygons:
        features = read_features(Path(options.polygons), options.polygon_layer, log)
    if features and options.places_plots:
        polygons = name_polygons(features, options.polygon_name, log)
    return Setup(options, model, auxiliary, host_range, covariates, features, polygons)


def _check_model(model: Model, options: EstimateOptions) -> None:
    options.refuse_if(
        options.borrows and model.classes,
        "model",
        "must be a trend for `small_areas` or `covariates`, which take one variable at a time",
    )
    options.refuse_if(
        options.published and model != load_model("outbreak", Log()),
        "model",
        "must be outbreak for the published method, which is the paper's own model",
    )
    options.refuse_if(
        (options.status or options.growing_stock) and model.classes,
        "status" if options.status else "growing_stock",
        "does not apply: this model follows live and dead trees",
    )
    options.refuse_if(options.per and model.classes, "per", "needs `model trend`")
    options.refuse_if(
        options.fixed_area and not model.areas,
        "fixed_area",
        "needs a model with an area, such as outbreak",
    )
