"""Works out pools, means and ratios from the draws of what they are made of.

See "Carbon" and "Ratios" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from silvacast.annual.posterior.draws import Pool, Posterior
from silvacast.annual.quantities import Quantity, Term
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.population import Population
from silvacast.core.arrays import BoolArray, FloatArray, ratio
from silvacast.fia.codes.measures import ALL_CARBON, AREA, DEAD_WOOD, FIVE_POOLS, POOLS, ROOTS
from silvacast.tables.groups import TOTAL

Fits = Mapping[str, Posterior]  # by variable, of the same groups, years and draws
LIVE = "carbon"


class Derived:
    """The pools, means and ratios of one population.

    `fitted` has, by variable, the posterior of its groups and then that of any total. `tiers` has
    the same the other way round: all variables' posteriors of the groups, and then of the total.
    """

    def __init__(self, fitted: Mapping[str, Sequence[Posterior]], population: Population) -> None:
        self.fitted, self.population = fitted, population
        by_groups: dict[tuple[str, ...], dict[str, Posterior]] = {}
        for name, posteriors in fitted.items():
            for each in posteriors:
                by_groups.setdefault(each.groups, {})[name] = each
        self.tiers = [_aligned(fits) for fits in by_groups.values() if len(fits) == len(fitted)]
        self._pools: dict[str, list[Pool]] = {}

    def posteriors(self, quantities: Sequence[Quantity]) -> Iterator[Posterior]:
        """Each quantity's posterior of its groups, and then of any total."""
        for quantity in quantities:
            if not quantity.is_derived:
                yield from self.fitted.get(quantity.name, ())
                continue
            tops = self._term(quantity.top)
            if quantity.bottom and tops:
                bottoms = (
                    [self._whole(quantity.top)]
                    if quantity.is_share
                    else self._term(quantity.bottom)
                )
                tops = [_quotient(*pair) for pair in zip(tops, bottoms, strict=False)]
            yield from (_named(each, quantity.name) for each in tops)

    def pools(self, quantities: Sequence[Quantity]) -> Iterator[Pool]:
        """The carbon pools that are asked for. All carbon comes with its five pools."""
        names = [each.top.measure for each in quantities if each.top.parts]
        if ALL_CARBON in names:
            names += FIVE_POOLS
        for name in dict.fromkeys(names):
            yield from self._pool(name)

    def _whole(self, term: Term) -> Posterior:
        """The denominator of a share: the term in all groups together.

        If they add up, it is their own sum, so that the shares add up in every draw.
        """
        tiers = self._term(term)
        groups, total = tiers[0], tiers[-1]
        adds_up = term.parts or term.measure in self.population.additive
        draws = groups.stock.sum(axis=0, keepdims=True) if adds_up else total.stock
        return replace(groups, stock=draws)

    def _term(self, term: Term) -> list[Posterior]:
        """A term's posterior in each tier."""
        if term.parts:
            stocks = [(pool.stock, pool.change) for pool in self._pool(term.measure)]
        else:
            fitted = [fits[term.measure] for fits in self.tiers if term.measure in fits]
            if term.component and not term.differenced:
                return [_component(each, term.component) for each in fitted if each.accounts]
            stocks = [(each, _slope(each.stock)) for each in fitted]
        if term.differenced:
            return [replace(each, stock=change, is_flow=True) for each, change in stocks]
        return [each for each, _ in stocks]

    def _pool(self, name: str) -> list[Pool]:
        """A pool in each tier."""
        if name not in self._pools:
            if name in FIVE_POOLS:
                complete = [fits for fits in self.tiers if set(POOLS[name]) <= set(fits)]
                pools = [_one_pool(name, fits, self.population.densities) for fits in complete]
                if (
                    self.population.densities
                    and len(pools) == 2
                    and pools[1].stock.groups == (TOTAL,)
                ):
                    pools[0] = _adding_up(*pools)
            else:
                pools = [_sum(each) for each in zip(*map(self._pool, FIVE_POOLS), strict=False)]
            self._pools[name] = [replace(each, stock=_named(each.stock, name)) for each in pools]
        return self._pools[name]


def _aligned(fits: Fits) -> Fits:
    """The fits, cut to the years and the number of draws that all of them have."""
    first = max(each.years[0] for each in fits.values())
    last = min(each.years[-1] for each in fits.values())
    draws = min(each.stock.shape[-1] for each in fits.values())

    def cut(each: Posterior) -> Posterior:
        start, end = first - each.years[0], last - each.years[0] + 1
        accounts = each.accounts and replace(
            each.accounts,
            turns=each.accounts.turns[:, start : end + 1, :draws],
            flows=each.accounts.flows[:, :, start:end, :draws],
        )
        stock, spans = each.stock[:, start:end, :draws], each.spans.clip(first, last)
        return replace(
            each, years=each.years[start:end], stock=stock, spans=spans, accounts=accounts
        )

    return {name: cut(each) for name, each in fits.items()}


def _named(posterior: Posterior, name: str) -> Posterior:
    areas = posterior.about.areas
    about = AnnualTables(areas=areas.with_columns(variable=pl.lit(name)) if areas.width else areas)
    seen = posterior.plots_seen()
    return replace(posterior, variable=name, about=about, accounts=None, derived_from=seen)


def _component(posterior: Posterior, name: str) -> Posterior:
    assert posterior.accounts is not None
    draws = posterior.accounts.component(name, np.arange(len(posterior.groups)))
    return replace(posterior, stock=draws, derived_from=posterior.plots_seen(name), is_flow=True)


def _quotient(top: Posterior, bottom: Posterior) -> Posterior:
    draws = min(top.stock.shape[-1], bottom.stock.shape[-1])
    values = ratio(top.stock[..., :draws], bottom.stock[..., :draws], otherwise=np.nan)
    seen = np.minimum(top.plots_seen(), bottom.plots_seen())
    return replace(_as_sure_as_the_least([top, bottom]), stock=values, derived_from=seen)


def _as_sure_as_the_least(parts: Sequence[Posterior]) -> Posterior:
    """The first of the `parts`, with the worst diagnostics of any."""
    fit = replace(
        parts[0].fit,
        effective_draws=np.min([each.fit.effective_draws for each in parts], axis=0),
        unsettled=np.max([each.fit.unsettled for each in parts], axis=0),
    )
    return replace(parts[0], fit=fit)


def _slope(stock: FloatArray) -> FloatArray:
    """The yearly change of a (group, year, draw) stock."""
    return np.asarray(np.gradient(stock, axis=1)) if stock.shape[1] > 1 else np.nan * stock


def _one_pool(name: str, fits: Fits, densities: bool) -> Pool:
    """One of the five pools, from the fits of its parts.

    Live trees follow their accounts. With `densities`, the other parts were fitted an acre.
    """
    parts = [fits[part] for part in POOLS[name]]
    area = fits[AREA].stock if densities else np.ones(1)
    stock: FloatArray = area * sum(
        each.stock for each in parts if each.variable not in (LIVE, ROOTS)
    )
    with_land = stock * ratio(_slope(area), area) if densities else 0 * stock
    if name == DEAD_WOOD and (accounts := fits[LIVE].accounts):
        killed = (1 + _roots(fits)) * accounts.component("mortality", np.arange(len(stock)))
        stock, uptake = _with_killed_trees(stock, with_land, killed, _reported(parts[0]))
    else:
        uptake = _slope(stock) - with_land
    change = uptake + with_land
    if parts[0].variable in (LIVE, ROOTS):
        live, times = fits[LIVE], _roots(fits) if parts[0].variable == ROOTS else np.ones(1)
        moved = net = _slope(live.stock)
        if live.accounts:
            moved = np.diff(live.accounts.turns, axis=1)
            net = live.accounts.component("net-change", np.arange(len(stock)))
        stock = stock + times * live.stock
        change = change + times * moved
        uptake = uptake + times * net
    return Pool(replace(_as_sure_as_the_least(parts), stock=stock), change, uptake)


def _reported(posterior: Posterior) -> BoolArray:
    """Marks the years from the first panel to the last."""
    years = posterior.years
    return np.asarray((posterior.spans.min() <= years) & (years <= posterior.spans.max()))


def _roots(fits: Fits) -> FloatArray:
    """(group, 1, 1): roots' carbon over that above ground. They grow and die with their trees."""
    years = _reported(fits[LIVE])
    roots, tops = (
        fits[name].stock[:, years, :1].sum(axis=1, keepdims=True) for name in (ROOTS, LIVE)
    )
    return ratio(roots, tops)


def _with_killed_trees(
    fitted: FloatArray, with_land: FloatArray, killed: FloatArray, years: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Dead wood's stock and uptake, if it gains each year's deaths and decays at one rate.

    Its own plots see a death only at their next visit, while the accounts date it. Without this a
    pulse of deaths would leave the live pool years before it reached the dead one, and would pass
    for an emission. The level and the rate are those that agree best with the `fitted` stock
    in the marked `years`. The other arrays are (group, year, draw).
    """

    def so_far(yearly: FloatArray) -> FloatArray:
        sums = yearly.cumsum(axis=1) - yearly / 2
        return np.asarray(sums - sums[:, years].mean(axis=1, keepdims=True))

    gained, exposed = so_far(killed + with_land), so_far(fitted)
    products = (((gained - fitted) * exposed)[:, years], exposed[:, years] ** 2)
    decay = ratio(*(each.sum(axis=1, keepdims=True) for each in products))
    stock = fitted[:, years].mean(axis=1, keepdims=True) + gained - decay * exposed
    return np.maximum(stock, 0), killed - decay * fitted


def _sum(pools: Sequence[Pool]) -> Pool:
    stock, change, uptake = np.sum([(p.stock.stock, p.change, p.uptake) for p in pools], axis=0)
    whole = _as_sure_as_the_least([each.stock for each in pools])
    return Pool(replace(whole, stock=stock), change, uptake)


def _adding_up(groups: Pool, total: Pool) -> Pool:
    """The groups' pool, made to add up to the total's. The gap is shared as their stock is."""
    stock = groups.stock.stock
    share = ratio(stock[..., :1], stock[..., :1].sum(axis=0))

    def moved(of_groups: FloatArray, of_total: FloatArray) -> FloatArray:
        return np.asarray(of_groups + share * (of_total[..., :1] - of_groups[..., :1].sum(axis=0)))

    stock = stock * ratio(total.stock.stock[..., :1], stock[..., :1].sum(axis=0), otherwise=1)
    change, uptake = moved(groups.change, total.change), moved(groups.uptake, total.uptake)
    return Pool(replace(groups.stock, stock=stock), change, uptake)
