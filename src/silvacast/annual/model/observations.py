"""The plots as observations: weighted sums of the yearly stock, or of a yearly rate.

See "The observations" in docs/methods.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.model.measurements import Measurements
from silvacast.annual.model.remeasurement import Remeasurement
from silvacast.annual.model.sampling_variance import SamplingVariance
from silvacast.annual.model.solve import Observations
from silvacast.annual.survey.cohorts import BEFORE, NOW
from silvacast.annual.survey.intervals import STREAM_SIGNS, Intervals
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, ratio
from silvacast.fia.sums.flows import Dating

RECORDED = {  # the chance that a loss is recorded under so many years after its own
    Dating.EXACT: {0: 1.0},
    Dating.GUESSED: {-1: 0.1, 0: 0.8, 1: 0.1},
    Dating.EARLIEST: {-2: 1 / 3, -1: 1 / 3, 0: 1 / 3},
}
IMAGINED_CLUMPS = 4  # of the usual size, beside those that a group's own plots show


class StockObservations:
    """One variable's yearly means, by least squares over all visits, with their covariance.

    The `means` that its methods take are the model's, as (group, year) over the measurements' own
    years. `size` is each group's usual value, and `latest` (group, year) counts the plots whose
    latest visit was in each year.
    """

    def __init__(self, measurements: Measurements) -> None:
        cohorts, self.signed = measurements.cohorts, bool(np.any(measurements.panels.negative > 0))
        self.yearly = yearly = measurements.yearly_means()
        self.combined = Remeasurement(measurements, cohorts.measured)
        self.variance = SamplingVariance(yearly, np.ones(1, bool), self.signed, measurements)
        self.size = self.variance.usual_size[:, 0]
        visited = cohorts.years[..., None] == yearly.years
        visited[cohorts.lag == 0, BEFORE] = False
        self.latest = np.maximum(cohorts.plots @ (1.0 * visited[:, NOW] - visited[:, BEFORE]), 0)

    def panel_variances(self, means: FloatArray) -> FloatArray:
        """(group, year): the variance of the mean of each year's own plots.

        It falls with the mean only as far as the plots' own does. Otherwise a fit that dipped after
        a chance low panel would make that panel look sure, and so confirm itself.
        """
        means = means[..., None]
        at = self.variance.variance_function(means)
        usual = at(means.mean(axis=1, keepdims=True))
        least = np.minimum(np.nan_to_num(self.yearly.variances), usual)
        return np.maximum(at(means), least)[..., 0]

    def _estimates(self, means: FloatArray) -> tuple[FloatArray, FloatArray]:
        """(group, year): the least-squares means, and the standard deviations among plots."""
        plot_sd = np.sqrt(self.panel_variances(means) * self.yearly.plots)
        return np.nan_to_num(self.combined.estimates(plot_sd[..., None])[..., 0]), plot_sd

    def at(self, means: FloatArray) -> Observations:
        """The yearly means as independent observations, with errors that suit these `means`."""
        estimates, plot_sd = self._estimates(means)
        weights = self.combined.whitening / plot_sd[:, None]
        return Observations(np.matvec(weights, estimates), weights, np.ones(means.shape))

    def level(self, means: FloatArray, carried: BoolArray) -> tuple[FloatArray, ...]:
        """Each group's level, its variance, and the (group, year) weights of the years in it.

        The level is the average of the years that the plots know best, given only the shape of the
        `means`. Its error is nearly independent of the shape's. It is a plain sum of the plots'
        values, so no skew in them can bias it. Where flows have `carried` the stock, they hold all
        that the earlier visits add, and the average is of each plot's latest.
        """
        (estimates, plot_sd), combined = self._estimates(means), self.combined
        information = np.matvec(combined.whitening.mT, combined.whitening.sum(axis=-1))
        weights = np.maximum(information, 0) * (1 if self.signed else means) / plot_sd**2
        weights = np.where(carried[:, None], self.latest * combined.measured[..., 0], weights)
        seen = weights.any(axis=1)
        weights = ratio(weights, weights.sum(axis=1, keepdims=True), 1 / weights.shape[1])
        variance = np.vecdot(weights * plot_sd, np.matvec(combined.covariance, weights * plot_sd))
        return np.vecdot(weights, estimates), np.where(seen, variance, np.inf), weights


@dataclass(frozen=True)
class RateObservations:
    """One stream's `amounts`, whose means are `exposure` @ the yearly rates.

    Their variance is `dispersion` times their mean, since losses come in clumps. Plots that are
    always fast or slow give all years a `common_error`, as a share of the rate.
    """

    amounts: FloatArray  # (group, record)
    exposure: FloatArray  # (group, record, year)
    dispersion: FloatArray  # (group,)
    common_error: FloatArray  # (group,)

    def of_groups(self, chosen: IntArray) -> RateObservations:
        return RateObservations(*(each[chosen] for each in vars(self).values()))

    def at(self, rates: FloatArray) -> Observations:
        """The amounts as observations, with the variances that (group, year) `rates` imply."""
        expected = np.matvec(self.exposure, rates)
        variances = np.where(expected > 0, self.dispersion[:, None] * expected, np.inf)
        return Observations(self.amounts, self.exposure, variances)

    def log_likelihood(self, group: int, log_rates: FloatArray) -> FloatArray:
        """Poisson's log likelihood of the number of clumps, for each of (year, draw)
        `log_rates`."""
        amounts, exposure = self.amounts[group], self.exposure[group]
        rates, seen = np.exp(np.minimum(log_rates, 100)), (amounts > 0) & exposure.any(axis=1)
        fit = amounts[seen] @ np.log(exposure[seen] @ rates) - exposure.sum(axis=0) @ rates
        return ratio(fit, self.dispersion[group])


class FlowObservations:
    """The measured flows of some groups: all as rates on their stock, or all on their land.

    `exposure` and `growing` are (group, cohort, year): the stock or land that losses and gains are
    rates on. A *record* is a cohort's sum of one stream under one date, as in `Intervals`.
    """

    def __init__(self, intervals: Intervals, on_stock: bool) -> None:
        self.intervals, self.sums, self.on_stock = intervals, intervals.sums, on_stock
        self.stream, self.cohort, self.dating, _ = intervals.records.T
        self.chances = _chances_of_records(intervals)
        self.exposure = self.growing = self.sums.land[..., None] * intervals.shares
        if on_stock:
            shares = intervals.shares[self.cohort]
            self.exposure = self._stock(_elapsed(self.chances * shares))
            # FIA lets a tree that was lost grow until halfway between the visits, and no longer.
            halfway = (shares.cumsum(axis=1) - shares.sum(axis=1, keepdims=True) / 2).clip(0, 1)
            lost = STREAM_SIGNS[self.stream, None] < 0
            self.growing = self._stock(np.where(lost, halfway, _elapsed(shares)))

    def _stock(self, happened: FloatArray) -> FloatArray:
        """(group, cohort, year): each cohort's stock, times its share of each year.

        It goes evenly from one visit's to the next, but for the part of each record that has
        `happened` (record, year) sooner or later than that.
        """
        sums, shares = self.sums, self.intervals.shares
        members = 1.0 * (self.cohort[:, None] == np.arange(len(shares)))
        early = happened - _elapsed(shares)[self.cohort]
        signed = sums.amounts * STREAM_SIGNS[self.stream]
        steps = np.tensordot(signed, members[..., None] * early[:, None], 1)
        even = sums.before[..., None] + (sums.after - sums.before)[..., None] * _elapsed(shares)
        # A tree can come and go between two visits that saw none.
        least = 0.01 * (sums.before + sums.after + np.abs(signed) @ members)
        return np.asarray(np.maximum(even + steps, least[..., None]) * shares)

    def of_stream(self, stream: int) -> RateObservations:
        """The observations of one stream's rate."""
        sums = self.sums
        records = (self.stream == stream) & self.intervals.measured[self.cohort, stream]
        amounts, dating = np.maximum(sums.amounts[:, records], 0), self.dating[records]
        total = amounts.sum(axis=1, keepdims=True)
        # A constant share has each kind of date.
        shares = ratio(amounts @ (dating[:, None] == dating), total) + (total == 0) * (dating == 0)
        base = self.growing if STREAM_SIGNS[stream] > 0 else self.exposure
        exposure = shares[..., None] * self.chances[records] * base[:, self.cohort[records]]

        # The dispersion is the size of a clump, drawn towards the usual size in all groups.
        squares, counted = sums.squares[:, stream], sums.counted[:, stream]
        clumps = sums.clumps[:, stream]
        pooled = (squares + clumps**2).sum(keepdims=True)
        usual = sums.plot_size * ratio(
            pooled, ((counted + clumps) * sums.plot_size).sum(keepdims=True)
        )
        dispersion = ratio(squares + IMAGINED_CLUMPS * usual**2, counted + IMAGINED_CLUMPS * usual)
        lasting = np.sqrt(np.maximum(sums.plot_squares[:, stream] - squares, 0))
        return RateObservations(amounts, exposure, dispersion, ratio(lasting, total[:, 0]))

    def other(self) -> Observations:
        """The observations of the signed rate of all else that moves the stock, by cohort."""
        exposure = self.sums.paired[..., None] * self.exposure
        sizes = exposure.sum(axis=-1)
        total = sizes.sum(axis=1, keepdims=True)
        # Where the flows explain every plot exactly, a trace of variance keeps the solve sound.
        squares = self.sums.other_squares[:, None] + (1e-6 * total) ** 2
        variances = np.where(sizes > 0, squares * ratio(sizes, total), np.inf)
        return Observations(self.sums.other, exposure, variances)


def _chances_of_records(intervals: Intervals) -> FloatArray:
    """(record, year): the chance that a loss of that year gets the record's date.

    It is the chance among losses with that kind of date. Crews give no year outside the plot's
    interval.
    """
    _, cohort, dating, recorded = intervals.records.T
    within = np.where(intervals.shares[cohort] > 0, intervals.years, np.nan)
    first, last = (end.reduce(within, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    chances = np.ones(within.shape)
    for kind, offsets in RECORDED.items():
        of_kind = dating == kind
        chances[of_kind] = sum(
            chance * (np.clip(within + offset, first, last) == recorded[:, None])[of_kind]
            for offset, chance in offsets.items()
        )
    return chances


def _elapsed(shares: FloatArray) -> FloatArray:
    """The part of each row of (..., year) `shares` that lies before the middle of each year."""
    return ratio(shares.cumsum(axis=-1) - shares / 2, shares.sum(axis=-1, keepdims=True))
