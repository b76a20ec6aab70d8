"""The verbs of the stand job. Their options are those of `silvacast stand`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from silvacast.errors import InputError, check_range
from silvacast.stand.growth import fit_growth
from silvacast.stand.methods import Projector
from silvacast.stand.money import Acquisition, appraise
from silvacast.stand.options import ProjectionOptions, TableOptions
from silvacast.stand.result import StandResult
from silvacast.stand.tally import Tally
from silvacast.stand.work import Job, Tables, Work
from silvacast.tables.options import Source, several


def table(source: Source, **options: Unpack[TableOptions]) -> StandResult:
    """A cruise, a tree list or a stand table, by species and class, with sampling errors."""

    def tables(work: Work) -> Tables:
        named = work.frames.valuer.stand.species_names != ("",)
        yield "stand_table", work.frames.by_class(work.now, by_species=named)
        yield from work.present()

    return Job("table", source, options, TableOptions).run(tables)


def forward(source: Source, **options: Unpack[ProjectionOptions]) -> StandResult:
    """The stand after the period. `method="published"` is Cao and McCarty (2006), eq. 2."""
    job = Job("forward", source, options, ProjectionOptions)
    if job.options.tune:
        raise InputError("--tune matches a backward projection to today's table. Drop it.", "tune")
    growth = job.growth()

    def tables(work: Work) -> Tables:
        projector = work.projector(growth)
        if "ingrowth" not in projector.stand.by_class:
            job.log.note("No ingrowth is added, so the smallest classes come out too empty.")
        yield from work.projected("future", projector.forward(), projector)
        yield from work.other_mortality(projector, Projector.forward)

    return job.run(tables)


def back(source: Source, **options: Unpack[ProjectionOptions]) -> StandResult:
    """The stand before the period. `method="published"` is Cao and McCarty (2006), eq. 4."""
    job = Job("back", source, options, ProjectionOptions)
    growth = job.growth()

    def tables(work: Work) -> Tables:
        projector = work.projector(growth)
        yield from work.past(projector)[1]
        yield from work.other_mortality(projector, lambda other: other.back()[0])

    return job.run(tables)


def basis(
    source: Source,
    *,
    acquired: str | None = None,
    cost: float | None = None,
    land_value: float | None = None,
    improvements_value: float = 0,
    sold: float | str | Sequence[float | str] | None = None,
    **options: Unpack[ProjectionOptions],
) -> StandResult:
    """Volume and value when the land was acquired, the timber's tax basis, and depletion.

    `prices` are those of that date. `acquired` is 'purchase' if there is a cost, or else
    'inheritance'.
    """
    acquired = acquired or ("inheritance" if cost is None else "purchase")
    deal = Acquisition(acquired, cost, land_value, improvements_value, several(sold))
    job = Job("basis", source, options, ProjectionOptions)
    if job.options.prices is None:
        raise InputError("A basis needs the stumpage prices of that date. Give --prices.", "prices")
    if job.stands[0].per_area and not job.options.area:
        raise InputError("A basis is for the whole tract. Give its --area.", "area")
    if job.options.by and (cost is not None or land_value is not None or deal.sold):
        raise InputError(
            "A cost, land value or sale belongs to one tract. Drop --by, or run each apart.", "by"
        )
    growth = job.growth()

    def tables(work: Work) -> Tables:
        projector = work.projector(growth)
        past, found = work.past(projector)
        yield "appraisal", appraise(work.frames, past, projector.standing(), deal, job.log)
        yield from found
        yield from work.other_mortality(projector, lambda other: other.back()[0])

    terms = {
        "cost": cost,
        "land_value": land_value,
        "improvements_value": improvements_value,
        "sold": sold,
    }
    return job.run(tables, acquired=acquired, **terms)


def damage(
    source: Source,
    *,
    unaffected: Source,
    unaffected_mortality: float | None = None,
    **options: Unpack[ProjectionOptions],
) -> StandResult:
    """Back with the stand's own growth, forward with an unaffected stand's, less what stands now.

    `unaffected` is that stand's cores, or its stand table with growth by class.
    """
    check_range("unaffected_mortality", unaffected_mortality, 0, 0.2, ": a yearly share")
    job = Job("damage", source, options, ProjectionOptions)
    growth, (rows, cored) = job.growth(), job.other_growth(unaffected)
    job.log.note("The loss is an appraisal figure. It is not a deductible casualty loss.")
    if unaffected_mortality is None and job.options.mortality:
        job.log.warn(
            "Both stands are given the same mortality, so no death counts as damage. Give "
            "--unaffected-mortality."
        )
    survival = job.survival(
        job.options.mortality if unaffected_mortality is None else unaffected_mortality
    )

    def tables(work: Work) -> Tables:
        projector = work.projector(growth)
        normal = fit_growth(rows, projector.stand, job.options, job.log, cored=cored)

        def loss(other: Projector) -> Tally:
            _, expected, now = other.damage(normal, survival)
            return expected - now

        _, expected, now = projector.damage(normal, survival)
        parts = {"expected": expected, "standing": now, "loss": expected - now}
        totals = {
            name: work.frames.totals(name, tally, smallest=0) for name, tally in parts.items()
        }
        both = {name: totals[name]["estimate"] for name in ("expected", "standing")}
        yield (
            "appraisal",
            totals["loss"].select(
                "quantity", **both, loss="estimate", lower="lower", upper="upper", unit="unit"
            ),
        )
        yield from work.past(projector)[1]
        yield "totals", totals["expected"]
        yield from work.other_mortality(projector, loss, smallest=0)

    return job.run(tables, unaffected=unaffected, unaffected_mortality=unaffected_mortality)
