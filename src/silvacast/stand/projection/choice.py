"""Chooses a stand's method of projection, and says what it assumes."""

from __future__ import annotations

from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.stand.cruise.merchandising import Merchandiser
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.options import ProjectionOptions
from silvacast.stand.projection.default import TreeProjector
from silvacast.stand.projection.growth_fit import fit_growth, no_growth
from silvacast.stand.projection.projector import Projector
from silvacast.stand.projection.published import MatrixProjector
from silvacast.stand.sources.cores import GrowthRows


def projector_of(
    merchandiser: Merchandiser, growth: GrowthRows | None, options: ProjectionOptions, log: Log
) -> Projector:
    """The projector of the chosen `method`. Without `growth`, the period has no length."""
    stand = merchandiser.stand
    _check_mortality(stand, options, log)
    if options.method != "default":
        log.note("This method gives no intervals.")
    elif stand.plots.shape[0] == 1:
        log.note("Without separate plots, the intervals leave out the cruise's own sampling error.")
    curves = no_growth(stand) if growth is None else fit_growth(growth, stand, options, log)
    method = TreeProjector if options.method == "default" else MatrixProjector
    return method(merchandiser, curves, options.survival(options.mortality), options, log)


def _check_mortality(stand: Stand, options: ProjectionOptions, log: Log) -> None:
    if stand.mortality is None:
        if options.mortality is None and options.years != 0:
            log.warn(
                "No mortality was assumed, and it often matters more than the method. Give "
                "`mortality`, a yearly rate."
            )
        return
    if options.mortality:
        raise InputError(
            "The table has a mortality column, so `mortality` would count deaths twice. Drop one.",
            "mortality",
        )
    like_a_rate = stand.mortality.max() < 1 < stand.counts.max() / 10
    (log.warn if like_a_rate else log.note)(
        "The mortality column is read as numbers of trees. For a rate, use `mortality`."
    )
