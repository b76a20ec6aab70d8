"""A model and its panels as a linear state space, about a path of states."""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import numpy as np

from silvacast.annual.draws import Draws
from silvacast.annual.dynamics import Z95, Dynamics, Flows
from silvacast.annual.evidence import Auxiliary, auxiliary_evidence, expert_evidence
from silvacast.annual.panels import Panels
from silvacast.annual.sampling_error import SamplingError, pool
from silvacast.kalman.model import Gaussian, StateSpace
from silvacast.record import BoolArray, FloatArray

STEP = 1e-4


def jacobian(
    function: Callable[[FloatArray], FloatArray], at: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The function's value and its derivatives, by central differences."""
    n = at.shape[-1]
    found = function(at[..., None, :] + STEP * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)]))
    return found[..., 0, :], (found[..., 1 : n + 1, :] - found[..., n + 1 :, :]).mT / (2 * STEP)


class Problem:
    """Holds what does not change while a batch of groups is fitted.

    The filter's state is the model's, followed by the lasting sampling errors of the panels
    that will be measured again. Its time starts `lead` years before the first panel. Values
    are divided by `scale`, so that units change nothing.
    """

    def __init__(self, dynamics: Dynamics, panels: Panels, auxiliary: Auxiliary | None) -> None:
        self.dynamics = dynamics = deepcopy(dynamics)  # an auxiliary series adds states
        self.panels, self.evidence = (
            panels,
            expert_evidence(dynamics, panels) if isinstance(dynamics, Flows) else [],
        )
        self.evidence += auxiliary_evidence(dynamics, panels, auxiliary) if auxiliary else []
        self.errors: SamplingError = pool(panels, dynamics.trees, not dynamics.logarithmic)
        self.used = independent(~np.isnan(panels.means), dynamics.parts)
        self.times, self.size = dynamics.lead + len(panels.years), len(dynamics.means)
        measured = np.maximum((~np.isnan(panels.means)).sum(axis=1), 1)
        levels = (
            np.nansum(np.abs(panels.means), axis=1) / measured + self.errors.unit[:, 0] / measured
        )
        self.scale = (levels * dynamics.trees).max(axis=-1)[:, None, None]
        self.start = dynamics.start(
            np.where(np.isnan(panels.means).all(axis=1), np.nan, levels) / self.scale[:, 0]
        )
        self._carry, self._fresh, self._loading = self._panel_errors()
        self.leap_states = [noise for noise in dynamics.noises if noise.sudden]
        # A leap before the first panel cannot be told from a different start.
        possible = np.arange(self.times) > max(dynamics.lead - 3, 0)
        self.leap_chance = np.outer([noise.sudden for noise in self.leap_states], possible).ravel()
        self.sizes = len(dynamics.noises)

    def noise_sizes(self, draws: Draws) -> FloatArray:
        """Standard deviations, as (group, draw, state)."""
        found = np.zeros((*draws.sizes.shape[:2], self.size))
        for k, noise in enumerate(self.dynamics.noises):
            if noise.size[1]:
                low, high = np.log(noise.size)
                found[..., noise.state] = np.exp(
                    (low + high) / 2 + (high - low) / (2 * Z95) * draws.sizes[..., k]
                )
        return found

    def linearise(self, path: FloatArray, covariance: FloatArray) -> tuple[StateSpace, FloatArray]:
        """The model without its noise, and the panels' variances at the path."""
        n, lead, groups = self.size, self.dynamics.lead, len(path)
        total = n + self._carry.shape[-1]
        transition, offset = (
            np.zeros((groups, self.times, total, total)),
            np.zeros((groups, self.times, total)),
        )
        moved, slope = jacobian(self.dynamics.advance, path[:, :-1])
        transition[:, 0, :n, :n], transition[:, 1:, :n, :n] = np.eye(n), slope
        transition[:, lead:, n:, n:] = self._carry
        offset[:, 1:, :n] = moved - np.matvec(slope, path[:, :-1])

        values, slope = jacobian(self.dynamics.values, path[:, lead:])
        if self.dynamics.logarithmic:
            # The mean of a skewed value lies above its median. Without this, a run of empty
            # panels would lower the median and leave the upper limit far too high.
            relative = slope / values[..., None]
            lift = np.exp(
                np.minimum(((relative @ covariance[:, lead:]) * relative).sum(axis=-1), 8) / 2
            )
            values, slope = values * lift, slope * lift[..., None]
        variances = self.errors.variance_function(values * self.scale)(values * self.scale)
        spread = np.sqrt(variances) / self.scale
        m = values.shape[-1]
        extra = len(self.evidence)
        loading = np.zeros((groups, self.times, m + extra, total))
        measurement = np.full((groups, self.times, m + extra), np.nan)
        loading[:, lead:, :m] = np.concatenate([slope / spread[..., None], self._loading], axis=-1)
        shifted = self.panels.means / self.scale - values + np.matvec(slope, path[:, lead:])
        measurement[:, lead:, :m] = np.where(self.used, shifted / spread, np.nan)
        errors = np.zeros((groups, self.times, m + extra, m + extra))
        errors[:, lead:, :m, :m] = (
            self.errors.correlation[:, None] * (1 + 1e-6) - self._loading @ self._loading.mT
        )
        for k, each in enumerate(self.evidence, start=m):
            values, slope = jacobian(each.function, path)
            loading[..., k, :n], errors[..., k, k] = slope[..., 0, :], each.variances
            measurement[..., k] = each.values + (np.matvec(slope, path) - values)[..., 0]
        start = Gaussian(
            np.pad(self.start, [(0, 0), (0, total - n)])[:, None], np.eye(total), np.zeros(total)
        )
        arrays = (
            array[:, None]
            for array in (transition, offset, 0 * offset, loading, measurement, errors)
        )
        return StateSpace(start, *arrays), variances

    def with_noise(self, space: StateSpace, draws: Draws) -> StateSpace:
        n, lead = self.size, self.dynamics.lead
        batch, variance = draws.sizes.shape[:2], self.noise_sizes(draws) ** 2
        noise = np.zeros((*batch, *space.offset.shape[2:]))
        noise[..., 1:, :n] = variance[..., None, :]
        noise[..., 0, :n] = np.square(self.dynamics.spreads)
        for each in self.dynamics.noises:
            if each.memory < 1:
                noise[..., 0, each.state] = variance[..., each.state] / (1 - each.memory**2)
        leaps = draws.leaps.reshape(*batch, len(self.leap_states), self.times)
        for k, each in enumerate(self.leap_states):
            noise[..., each.state] += leaps[..., k, :] * each.sudden_size**2
        noise[..., lead:, n:] = self._fresh[:, None]
        return replace(space, noise=noise)

    def _panel_errors(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The transition, noise and loading of the lasting errors."""
        overlap, errors = self.panels.overlap, self.errors
        (groups, years, m), r = self.panels.means.shape, errors.lasting.shape[-1]
        slots = _slots(overlap[0] > 0)
        size = r * (max(slots.values(), default=-1) + 1)
        places = {t: slice(r * slot, r * slot + r) for t, slot in slots.items()}
        carry = np.zeros((groups, years, size, size))
        fresh, loading = np.zeros((groups, years, size)), np.zeros((groups, years, m, size))
        for t, own in places.items():
            for later in range(t + 1, int(np.flatnonzero(overlap[0, :, t]).max(initial=0))):
                carry[:, later, own, own] = np.eye(r)
            for s in np.flatnonzero(overlap[0, t]).tolist():
                carry[:, t, own, places[s]] = overlap[:, t, s, None, None] * errors.lasting
            fresh[:, t, own] = np.maximum(1 - (carry[:, t, own] ** 2).sum(axis=-1), 1e-4)
            loading[:, t, :, own] = errors.loadings
        return carry, fresh, loading


def _slots(linked: BoolArray) -> dict[int, int]:
    """A place in the state for each panel that shares plots, kept until its last return."""
    slots: dict[int, int] = {}
    for t in range(len(linked)):
        if linked[t].any() or linked[:, t].any():
            taken = {slot for s, slot in slots.items() if linked[t + 1 :, s].any()}
            slots[t] = min(set(range(len(taken) + 1)) - taken)
    return slots


def independent(known: BoolArray, parts: FloatArray) -> BoolArray:
    """The known variables that say something new: a sum adds nothing to its own parts."""
    patterns, index = np.unique(known.reshape(-1, known.shape[-1]), axis=0, return_inverse=True)
    used = np.zeros_like(patterns)
    for pattern, chosen in zip(patterns, used, strict=True):
        for m in np.argsort(parts.sum(axis=1), kind="stable"):
            chosen[m] = pattern[m]
            chosen[m] &= np.linalg.matrix_rank(parts * chosen[:, None]) == chosen.sum()
    return np.asarray(used[index].reshape(known.shape))
