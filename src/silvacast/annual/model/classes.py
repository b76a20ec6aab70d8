"""Fits a model with classes, such as healthy and attacked trees. Each group is fitted apart.

`fit_classes` leads. `ClassModel` makes the model linear about a path of its states, and
`solve_classes` gives its posterior. The model's own step is in yearly_models/dynamics.py. See
"Models with classes" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from silvacast.annual.model.adding_up import add_up
from silvacast.annual.model.measurements import Measurements, measure
from silvacast.annual.model.priors import AUXILIARY_POWER
from silvacast.annual.model.remeasurement import Remeasurement
from silvacast.annual.model.sampling_variance import SamplingVariance
from silvacast.annual.model.solve import LONGEST_STEP
from silvacast.annual.posterior.draws import Fit, Labels, Posterior, Summary, spans_of
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.auxiliary import Auxiliary
from silvacast.annual.sources.population import Population
from silvacast.annual.sources.setup import Setup
from silvacast.annual.yearly_models.dynamics import Z95, Dynamics, Noise, log_odds
from silvacast.annual.yearly_models.model import Model
from silvacast.annual.yearly_models.variables import class_membership, independent
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, diagonal, normalise
from silvacast.core.record import Log
from silvacast.tables.groups import TOTAL

BIAS_DRIFT, SCATTER = (0.01, 0.5), (0.03, 1.5)  # an auxiliary series' 95% ranges, in logarithms
NUDGE = 1e-4
OfStates = Callable[[FloatArray], FloatArray]
ROUNDS = ((6, 128), (3, 128), (3, 256), (2, 512))  # passes that move the path, then cases weighed
GUIDES = 16  # the cases that steer the path
KEPT_CASES, PATHS_EACH = 128, 32
CELLS_AT_ONCE = 1_000_000  # cases × observations², which bounds the memory


def fit_classes(
    population: Population, setup: Setup, log: Log, until: int | None, ahead: int
) -> Iterator[list[Posterior]]:
    """The posterior of each variable in each group. The arguments are as in `fit_population`."""
    measured, posteriors = measure(population, setup, until), list[Posterior]()
    for g in range(len(measured.panels.groups)):
        log.step("Fitting")
        posteriors += _fit_group(measured.of_groups([g]), setup, until, ahead)
    for name in population.additive:
        of_variable = [posterior for posterior in posteriors if posterior.variable == name]
        # Land without any tree has an area, but no fit to add to the others.
        if name not in setup.model.areas or len(of_variable) == len({p.groups for p in posteriors}):
            _add_up(of_variable, log)
    yield from ([posterior] for posterior in posteriors)


def _fit_group(
    measurements: Measurements, setup: Setup, until: int | None, ahead: int
) -> Iterator[Posterior]:
    """One group's posterior of each variable."""
    panels, model = measurements.panels, setup.model
    known, (first, last) = ~np.isnan(panels.means[0]), spans_of(panels)[0].tolist()
    if not known.any() or (first == last and until is None):
        return
    needed = independent(known, class_membership(model, panels.variables)).any(axis=0)
    needed |= np.isin(panels.variables, list(model.variables()))
    measurements = measurements.of_variables(np.flatnonzero(needed).tolist()).between(first, last)
    panels, years = (
        measurements.panels,
        np.arange(measurements.years[0], max(last, until or last) + ahead + 1),
    )
    trees, about = ~np.isin(panels.variables, model.areas), AnnualTables()
    if stocked := ((np.abs(panels.means) + panels.variances > 0) & trees).any():
        classes = ClassModel(model, measurements, setup.auxiliary)
        solved = solve_classes(classes, years[-1] - last, setup.options.seed)
        values = classes.scale * classes.dynamics.values(solved.states[:, -len(years) :])
        draws = _with_estimates(values, classes.dynamics.membership)
        variances = solved.panel_variances[None, -len(panels.years) :]
        diagnostics = np.array([[solved.effective_draws], [solved.unsettled]])
        if model.flows:
            about = _flow_tables(classes, solved.states, setup.options.level)
    else:
        draws, diagnostics = np.zeros((len(trees), len(years), 2)), np.zeros((2, 1))
        variances = panels.variances
    for m in np.flatnonzero(trees | stocked).tolist():
        fit, name = (
            Fit(panels.of_variables([m]), variances[..., m], *diagnostics),
            panels.variables[m],
        )
        yield Posterior(name, panels.groups, years, draws[[m]], spans_of(panels), fit, about=about)
        about = AnnualTables()


def _with_estimates(values: FloatArray, membership: FloatArray) -> FloatArray:
    """(variable, year, draw), from (draw, year, variable), with the point estimate put first.

    A class's estimate is its median, and a sum's is the sum of its classes'.
    """
    classes = np.flatnonzero(membership.sum(axis=1) == 1)
    estimates = membership @ membership[classes].T @ np.median(values.T[classes], axis=-1)
    return np.concatenate([estimates[..., None], values.T], axis=-1)


def _add_up(posteriors: Sequence[Posterior], log: Log) -> None:
    """Makes one variable's groups add up to their total, in place, in the years that all have."""
    groups = [p for p in posteriors if p.stock.any() and p.groups != (TOTAL,)]
    total = next((p for p in posteriors if p.groups == (TOTAL,)), None)
    if total is None or not groups:
        return
    years = np.arange(max(p.years[0] for p in posteriors), min(p.years[-1] for p in posteriors) + 1)
    whole = replace(total, years=years, stock=total.stock[:, years - total.years[0]])
    stocks = np.concatenate([p.stock[:, years - p.years[0]] for p in groups])
    add_up(replace(whole, groups=tuple(p.groups[0] for p in groups), stock=stocks), whole, log)
    for posterior, moved in zip(groups, stocks, strict=True):
        posterior.stock[0, years - posterior.years[0]] = moved


def _flow_tables(model: ClassModel, states: FloatArray, level: float) -> AnnualTables:
    """The tables `flows`, `rates` and `parameters`, from (draw, year, state) `states`.

    A year's flow is what moved since the year before.
    """
    dynamics, summary, first = model.dynamics, Summary(level, median=True), model.panels.years[0]
    labels = Labels("smoothed", model.panels.groups, list(dynamics.rates))
    states, rates = states[:, first - model.years[0] : -1], list(dynamics.rates.values())
    years = first + 1 + np.arange(states.shape[1])
    moved, shares = (
        np.array(list(of(states).values())).transpose(2, 0, 1)[None]
        for of in (dynamics.flows, dynamics.shares)
    )
    posterior_sd = states[..., rates].std(axis=0).min(axis=0, initial=np.inf)
    learned = 1 - (posterior_sd / np.maximum(np.array(dynamics.spreads)[rates], 1e-9)) ** 2
    return AnnualTables(
        flows=labels.frame(years, summary.of(model.scale * moved)),
        rates=labels.frame(years, summary.of(shares)),
        parameters=labels.frame(None, {"learned_from_panels": np.clip(learned, 0, 1)[None, None]}),
    )


# One group's model with classes, made linear about a path of its states.
#
# A *shock* is what one state gets in one year beyond what the year before gives it: its start, its
# noise or a leap. The path is then a sum of shocks, and so is every observation.
# Years start a little before the earliest visit, so that the classes can settle.


@dataclass(frozen=True)
class Evidence:
    """Yearly `values` of a function of the states, NaN where there is none, and their errors."""

    function: OfStates
    values: FloatArray  # (year,)
    errors: FloatArray  # (year,): standard errors


@dataclass(frozen=True)
class Linear:
    """states = `unshocked` + `response` @ shocks;  `misfit` = `weights` @ shocks + N(0, 1).

    `log_response` is that of the variables' logarithms, in the years with visits.
    """

    unshocked: FloatArray  # (year, state)
    response: FloatArray  # (year, state, shock)
    log_response: FloatArray  # (year, variable, shock)
    weights: FloatArray  # (observation, shock)
    misfit: FloatArray  # (observation,)
    panel_variances: FloatArray  # (year, variable)


class ClassModel:
    """One group's dynamics and observations. Values are over `scale`, so units change nothing."""

    def __init__(
        self, model: Model, measurements: Measurements, auxiliary: Auxiliary | None
    ) -> None:
        self.dynamics = dynamics = Dynamics(model, measurements.panels.variables)
        self.panels, self.yearly = measurements.panels, measurements.yearly_means()
        self.years = np.arange(measurements.years[0] - dynamics.lead, measurements.years[-1] + 1)
        self.evidence = [self._expert(name) for name, flow in model.flows.items() if flow.expert]
        if auxiliary and auxiliary.tracks in (*dynamics.rates, *self.panels.variables):
            self.evidence.append(self._auxiliary(auxiliary))

        used = independent(measurements.cohorts.measured, dynamics.membership)
        self.combined = Remeasurement(measurements, used)
        self.variance = SamplingVariance(self.yearly, dynamics.trees, False, measurements)
        levels = self.variance.usual_size[0]
        self.scale = float((levels * dynamics.trees).max())
        in_panels = ~np.isnan(self.panels.means[0]).all(axis=0)
        self.start = dynamics.start(np.where(in_panels, levels, np.nan) / self.scale)

        self.shocked = np.zeros((len(self.years), len(self.start)), bool)
        self.shocked[0] = self.shocked[:, [noise.state for noise in dynamics.noises]] = True

    def _expert(self, name: str) -> Evidence:
        """An expert's range measures a year's log odds, which the year before's state holds."""
        flow, ends = self.dynamics.model.flows[name], np.full((len(self.years), 2), np.nan)
        for year, span in flow.expert.items():
            if year in self.panels.years:
                ends[year - 1 - self.years[0]] = log_odds(np.array(span), *flow.bounds)
        return Evidence(
            lambda states: log_odds(self.dynamics.shares(states)[name], *flow.bounds),
            ends.mean(axis=1),
            (ends[:, 1] - ends[:, 0]) / (2 * Z95),
        )

    def _auxiliary(self, auxiliary: Auxiliary) -> Evidence:
        """log series = bias + power · log truth + scatter. Adds those three states.

        The panels decide how much the bias drifts, and how large the scatter is. So a series that
        says nothing is ignored.
        """
        dynamics, panels, tracks = self.dynamics, self.panels, auxiliary.tracks
        bias, power = dynamics.add(0, 10), dynamics.add(*AUXILIARY_POWER)
        dynamics.forgotten.append(scatter := dynamics.add(0, 0))
        dynamics.noises += [Noise(bias, BIAS_DRIFT), Noise(scatter, SCATTER, memory=0)]

        def series(states: FloatArray) -> FloatArray:
            if tracks in dynamics.rates:
                truth = dynamics.flows(states)[tracks]
            else:
                truth = dynamics.values(states)[..., panels.variables.index(tracks)]
            return states[..., bias] + states[..., power] * np.log(truth) + states[..., scatter]

        values = np.full(len(self.years), np.nan)
        held_in = panels.years - self.years[0]
        if tracks in dynamics.rates:  # a year's flow comes from the state of the year before
            held_in = held_in - 1
        values[held_in] = auxiliary.logarithms(panels.groups, panels.years, panels.years[-1])[0]
        return Evidence(series, values, np.full(len(values), 1e-3))

    def linearise(self, path: FloatArray, log_variances: FloatArray) -> Linear:
        """The model made linear about a (year, state) `path`.

        `log_variances` (year, variable) are those of the variables' logarithms.
        """
        unshocked, response = self._responses(path)
        apart, lead = unshocked - path, self.dynamics.lead
        medians, slopes = _jacobian(self.dynamics.values, path[lead:])
        slopes = slopes / medians[..., None]
        # The mean of a skewed value lies above its median. Without this, a run of empty
        # panels would lower the median and leave the upper limit far too high.
        means = self.scale * medians * np.exp(np.minimum(log_variances, 8) / 2)
        variances = self.variance.variance_function(means[None])(means[None])[0]
        plot_sd = np.sqrt(variances * self.yearly.plots[0, :, None])
        estimates = np.nan_to_num(self.combined.estimates(plot_sd[None])[0])
        misfit = (estimates - means * (1 + np.matvec(slopes, apart[lead:]))) / plot_sd
        log_response, whitening = slopes @ response[lead:], self.combined.whitening[0]
        whitening = whitening[whitening.any(axis=1)]
        weights = [whitening @ np.vstack(list((means / plot_sd)[..., None] * log_response))]
        misfits = [whitening @ misfit.ravel()]
        for each in self.evidence:
            known = ~np.isnan(each.values)
            values, slopes = _jacobian(lambda at, f=each.function: f(at)[..., None], path)  # type: ignore[misc]
            misfit = each.values - (values + np.matvec(slopes, apart))[:, 0]
            weights.append((slopes @ response)[known, 0] / each.errors[known, None])
            misfits.append(misfit[known] / each.errors[known])
        return Linear(
            unshocked, response, log_response, np.vstack(weights), np.hstack(misfits), variances
        )

    def _responses(self, path: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The `unshocked` states and their `response` to shocks, as in `Linear`."""
        moved, slopes = _jacobian(self.dynamics.advance, path[:-1])
        unshocked = np.tile(self.start, (len(path), 1))
        response = np.zeros((*path.shape, self.shocked.sum()))
        response[self.shocked] = np.eye(self.shocked.sum())
        for t, slope in enumerate(slopes):
            unshocked[t + 1] = moved[t] + slope @ (unshocked[t] - path[t])
            response[t + 1] += slope @ response[t]
        return unshocked, response


def _jacobian(function: OfStates, at: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A function's (year, value) values `at` (year, state), and its (year, value, state) slopes.

    They are central differences.
    """
    n = at.shape[-1]
    near = function(at[:, None] + NUDGE * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)]))
    return near[:, 0], (near[:, 1 : n + 1] - near[:, n + 1 :]).mT / (2 * NUDGE)


# The posterior of a model with classes.
#
# Given the sizes of its noises and the years of any leaps, the shocks of the linear model are
# normal. Those are too many cases to list, so they are weighed by adaptive importance sampling.
# Arrays are (case, ...).


@dataclass(frozen=True)
class Solved:
    """The posterior of one group's states, up to the last forecast, and its diagnostics."""

    states: FloatArray  # (draw, year, state)
    panel_variances: FloatArray  # (year, variable)
    effective_draws: float
    unsettled: float


def solve_classes(model: ClassModel, forecast: int, seed: int) -> Solved:
    """Moves the path and adapts the proposal in turn; then draws paths, and forecasts them."""
    rng, prior = np.random.default_rng(seed), ShockPrior(model)
    proposal = _Proposal(prior)
    path = np.tile(model.start, (len(model.years), 1))
    log_variances = np.zeros(model.yearly.means.shape[1:])
    # Generous noise at first lets the path go wherever the panels lead.
    guides = prior.amounts(proposal.centre[None] + 1.5, proposal.chance[None] > 1)
    for passes, count in ROUNDS:
        for _ in range(passes):
            linear = model.linearise(path, log_variances)
            target, variances = _moments(linear, guides @ prior.patterns)
            step, log_variances = target - path, (log_variances + variances) / 2
            path += 0.8 * np.clip(step, -LONGEST_STEP, LONGEST_STEP)
        linear = model.linearise(path, log_variances)
        scores, leaps, log_ratio = proposal.draw(count, rng)
        amounts = prior.amounts(scores, leaps)
        weights = normalise(log_evidence(linear, prior.patterns, amounts) + log_ratio)
        proposal.adapt(scores, leaps, weights)
        roughness = scores.sum(axis=1) + 10 * leaps.sum(axis=1)
        guides = amounts[_resample(weights, GUIDES, roughness)]

    kept = _resample(weights, KEPT_CASES, roughness)
    states = draw_paths(linear, amounts[kept] @ prior.patterns, rng)
    unsettled = np.abs(step / np.maximum(states.std(axis=0), 1e-6)).max()
    states = _forecast(model, prior, scores[kept].repeat(PATHS_EACH, 0), states, forecast, rng)
    return Solved(states, linear.panel_variances, 1 / float(weights @ weights), unsettled)


class ShockPrior:
    """The shocks' variances are (case, cause) `amounts` @ (cause, shock) `patterns`.

    The causes are the start, each noise and each possible leap.
    """

    def __init__(self, model: ClassModel) -> None:
        dynamics, (years, states) = model.dynamics, model.shocked.shape
        self.noises = [noise for noise in dynamics.noises if noise.size[1]]
        self.leaping = [noise for noise in dynamics.noises if noise.sudden]
        self.log_spans = np.log(
            [noise.size for noise in self.noises] + [noise.sudden_size for noise in self.leaping]
        ).reshape(-1, 2)
        # A leap before the first visit cannot be told from a different start.
        self.leap_years = range(max(dynamics.lead - 2, 1), years)
        self.leap_chances = np.repeat([each.sudden for each in self.leaping], len(self.leap_years))
        patterns = np.zeros((1 + len(self.noises) + len(self.leap_chances), years, states))
        patterns[0, 0], rows = np.square(dynamics.spreads), iter(patterns[1:])
        for noise, row in zip(self.noises, rows, strict=False):
            row[:, noise.state] = 1
            row[0, noise.state] = 1 / (1 - noise.memory**2) if noise.memory < 1 else 0
        for noise in self.leaping:
            for year in self.leap_years:
                next(rows)[year, noise.state] = 1
        self.patterns = patterns[:, model.shocked]

    def sizes(self, scores: FloatArray) -> list[FloatArray]:
        """The (case, noise) sizes of the noises and of the leaps, from standard normal `scores`."""
        low, high = self.log_spans.T
        return np.hsplit(
            np.exp((low + high) / 2 + (high - low) / (2 * Z95) * scores), [len(self.noises)]
        )

    def amounts(self, scores: FloatArray, leaps: BoolArray) -> FloatArray:
        """(case, cause): the variances, given (case, possible leap) marks of the `leaps`."""
        noise, leap = self.sizes(scores)
        leap = leaps * leap.repeat(len(self.leap_years), axis=1)
        return np.column_stack([np.ones(len(scores)), noise**2, leap**2])


class _Proposal:
    """Independent normals for the sizes' scores, and a chance for each possible leap."""

    def __init__(self, prior: ShockPrior) -> None:
        self.prior_chance, self.free = prior.leap_chances, np.ptp(prior.log_spans, axis=1) > 0
        self.centre, self.spread = np.zeros(len(self.free)), 1 + 0.1 * self.free
        self.chance = np.maximum(self.prior_chance, 1 / max(len(self.prior_chance), 2))

    def draw(
        self, count: int, rng: np.random.Generator
    ) -> tuple[FloatArray, BoolArray, FloatArray]:
        """Each case's scores, its leaps, and the log of its prior over its proposal density."""
        normals = rng.standard_normal((count // 2, len(self.free))) * self.free
        normals = np.vstack([normals, -normals])
        scores = self.centre + self.spread * normals
        evenly = np.tile((np.arange(count)[:, None] + 0.5) / count, len(self.chance))
        leaps = rng.permuted(evenly, axis=0) < self.chance
        odds = np.where(
            leaps, self.prior_chance / self.chance, (1 - self.prior_chance) / (1 - self.chance)
        )
        return scores, leaps, np.log(odds).sum(axis=1) + (normals**2 - scores**2).sum(axis=1) / 2

    def adapt(self, scores: FloatArray, leaps: BoolArray, weights: FloatArray) -> None:
        """Moves towards the weighted cases, the less the fewer of them count."""
        trust, centre = 1 / (1 + 2 * weights @ weights), weights @ scores
        variance = 1.15 * weights @ (scores - centre) ** 2
        self.spread = np.sqrt(self.spread**2 + trust * (variance - self.spread**2))
        self.centre += trust * (centre - self.centre)
        chance = self.chance + trust * (weights @ leaps - self.chance)
        self.chance = np.clip(chance, self.prior_chance / 2, 0.95)


def log_evidence(linear: Linear, patterns: FloatArray, amounts: FloatArray) -> FloatArray:
    """(case,): the log density of the misfit, less a constant.

    The misfit is a last row of its own covariance, so that one factorisation whitens it too.
    """
    weights, size = linear.weights, len(linear.misfit)
    parts = np.zeros((len(patterns), size + 1, size + 1))
    for part, pattern in zip(parts, patterns, strict=True):
        roots = weights[:, pattern > 0] * np.sqrt(pattern[pattern > 0])
        part[:-1, :-1] = roots @ roots.T
    parts[0] += np.eye(size + 1)
    parts[0, -1] = parts[0, :, -1] = np.append(linear.misfit, 1 + 2 * linear.misfit @ linear.misfit)
    logs = []
    for some in np.array_split(amounts, 1 + len(amounts) * size**2 // CELLS_AT_ONCE):
        factor = np.asarray(np.linalg.cholesky(np.tensordot(some, parts, 1)), float)
        misfit = factor[:, -1, :-1]
        logs.append(-np.vecdot(misfit, misfit) / 2 - np.log(diagonal(factor)[:, :-1]).sum(axis=1))
    return np.concatenate(logs)


def _gain(linear: Linear, variances: FloatArray) -> FloatArray:
    """(shock, observation): how far each shock follows each misfit, in one case."""
    spread = linear.weights * variances
    return np.asarray(spread.T @ np.linalg.inv(spread @ linear.weights.T + np.eye(len(spread))))


def _moments(linear: Linear, cases: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The (year, state) mean, and the (year, variable) variance of the variables' logarithms.

    They are over some `cases`, each a row of the shocks' variances.
    """
    logs, shocks, within = np.vstack(list(linear.log_response)), [], []
    for variances in cases:
        gain = _gain(linear, variances)
        shocks.append(gain @ linear.misfit)
        within.append((logs - logs @ gain @ linear.weights) * logs @ variances)
    variance = np.mean(within, axis=0) + (shocks @ logs.T).var(axis=0)
    mean = linear.unshocked + linear.response @ np.mean(shocks, axis=0)
    return mean, variance.reshape(linear.log_response.shape[:2])


def draw_paths(linear: Linear, cases: FloatArray, rng: np.random.Generator) -> FloatArray:
    """(draw, year, state): paths for each of the `cases`, which are rows of the shocks' variances.

    Each is a draw from the prior, moved by its own misfit (Matheron's rule), and has a mirror
    image.
    """
    shocks = []
    for variances in cases:
        gain = _gain(linear, variances)
        free = np.sqrt(variances) * rng.standard_normal((PATHS_EACH // 2, len(variances)))
        errors = rng.standard_normal((len(free), len(linear.misfit)))
        free -= (free @ linear.weights.T + errors) @ gain.T
        shocks.append(gain @ linear.misfit + np.vstack([free, -free]))
    return np.asarray(linear.unshocked + np.tensordot(np.vstack(shocks), linear.response, (1, 2)))


def _resample(weights: FloatArray, count: int, order: FloatArray) -> IntArray:
    """The numbers of `count` cases, evenly spaced by weight along `order` to stand well for all."""
    ranks = np.argsort(order, kind="stable")
    return ranks[np.searchsorted(np.cumsum(weights[ranks])[:-1], (np.arange(count) + 0.5) / count)]


def _forecast(
    model: ClassModel,
    prior: ShockPrior,
    scores: FloatArray,
    states: FloatArray,
    years: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Runs (draw, year, state) `states` on through the model itself, with new noise and leaps."""
    sizes, causes = np.hstack(prior.sizes(scores)), prior.noises + prior.leaping
    chances = [1.0] * len(prior.noises) + [noise.sudden for noise in prior.leaping]
    onto = np.eye(states.shape[-1])[[noise.state for noise in causes]]
    later = [states]
    for _ in range(years):
        shocks = sizes * rng.standard_normal(sizes.shape) * (rng.random(sizes.shape) < chances)
        later.append((model.dynamics.advance(later[-1][:, -1]) + shocks @ onto)[:, None])
    return np.concatenate(later, axis=1)
