"""The paper's growth model as a simulator and in NumPyro, for tests and benchmarks alike."""

import numpy as np
import polars as pl

from silvacast.growth.sampling.published import chain as published

TRUTH = {"mu": 1.0, "var_process": 0.25, "var_tree": 0.4, "var_measurement": 0.0625}


def simulate(rng, trees, years, mu, var_process, var_tree, var_measurement):
    """Measured and true diameters in mm, as (tree, year)."""
    logs = (
        mu
        + rng.normal(0, var_tree**0.5, (trees, 1))
        + rng.normal(0, var_process**0.5, (trees, years - 1))
    )
    true = rng.uniform(100, 300, (trees, 1)) + np.c_[np.zeros(trees), np.exp(logs).cumsum(axis=1)]
    return true + rng.normal(0, var_measurement**0.5, true.shape), true


def as_table(measured):
    tree, year = np.indices(measured.shape).reshape(2, -1)
    return pl.DataFrame({"tree": tree, "year": 1988 + year, "dbh_mm": measured.ravel()})


def experiment(seed, years=(0, 3, 6), plots=8, size=15, plot_sd=0.15, tape_sd=1.5):
    """Half the plots are fertilised, and grow 30% faster. The others' mean is 3 mm a year."""
    rng, plot = np.random.default_rng(seed), np.arange(plots).repeat(size)
    logs = rng.normal(0, plot_sd, plots)[plot] + rng.normal(0, 0.4, len(plot))
    rates = 3 * np.exp(logs - (plot_sd**2 + 0.4**2) / 2) * np.where(plot % 2, 1.3, 1)
    yearly = rates[:, None] * rng.gamma(6, 1 / 6, (len(plot), max(years) + 1))
    true = rng.uniform(100, 400, (len(plot), 1)) + yearly.cumsum(axis=1)[:, list(years)]
    tree = np.arange(len(plot)).repeat(len(years))
    return pl.DataFrame(
        {
            "tree": tree,
            "plot": plot[tree],
            "treatment": np.where(plot[tree] % 2, "fertilised", "none"),
            "year": 2010 + np.tile(years, len(plot)),
            "dbh_mm": (true + rng.normal(0, tape_sd, true.shape)).round().ravel(),
        }
    )


def calibration_ranks(replicates, measurement_sd, thin, seed=0):
    """The truth's rank among 19 draws, for each parameter (Talts et al. 2018).

    The paper's prior for mu spans e^±60 mm a year, which cannot be simulated, so it is narrowed.
    """
    rng, trees, years, ranks = np.random.default_rng(seed), 10, 6, []
    prior = np.array([1, 0.1, 6, 1.5, 10, 9 * measurement_sd**2])
    for truth in published.draw_prior(prior, replicates, rng):
        measured = simulate(rng, trees, years, *truth)[0]
        measured[::3, 2] = np.nan
        spans = years - np.arange(trees) % 3  # of unequal lengths, in two blocks of lanes
        measured = measured[np.arange(years) < spans[:, None]]
        chain = published.Chain(rng, np.r_[0, np.cumsum(spans)], measured, prior)
        draws = chain.advance(29 * thin, 0)[0][10 * thin :: thin]
        ranks.append((draws < truth).sum(axis=0))
    return np.array(ranks)


def uniformity(ranks):
    """Chi-squared p-values, over ten bins."""
    from scipy.stats import chisquare

    return np.array([chisquare(np.bincount(each // 2, minlength=10)).pvalue for each in ranks.T])


def numpyro_sampler(measured, measurement_sd, warmup, draws):
    """NUTS on the same model. Centred where tapes are precise, and else non-centred."""
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from numpyro.infer import MCMC, NUTS, init_to_value

    numpyro.enable_x64()
    prior, (trees, years) = published.paper_prior(measured.size, measurement_sd), measured.shape
    centred = measurement_sd < 1

    def model():
        mu = numpyro.sample("mu", dist.Normal(prior[0], prior[1] ** 0.5))
        var_process = numpyro.sample("var_process", dist.InverseGamma(*prior[2:4]))
        var_tree = numpyro.sample("var_tree", dist.InverseGamma(*prior[2:4]))
        var_measurement = numpyro.sample("var_measurement", dist.InverseGamma(*prior[4:]))
        effect = numpyro.sample("effect", dist.Normal(mu, var_tree**0.5).expand([trees, 1]))
        shape = [trees, years - 1]
        if centred:
            logs = numpyro.sample("logs", dist.Normal(effect, var_process**0.5).expand(shape))
        else:
            logs = effect + var_process**0.5 * numpyro.sample("noise", dist.Normal().expand(shape))
        level = numpyro.sample("level", dist.ImproperUniform(dist.constraints.real, (), (trees, 1)))
        grown = jnp.c_[jnp.zeros(trees), jnp.exp(logs).cumsum(axis=1)]
        true = level + grown - grown.mean(axis=1, keepdims=True)
        numpyro.sample("measured", dist.Normal(true, var_measurement**0.5), obs=measured)

    logs = np.log(np.maximum(np.diff(measured), 0.3))
    start = {
        "level": measured.mean(axis=1, keepdims=True),
        "logs": logs,
        "noise": 0 * logs,
        **TRUTH,
    }
    start |= {"effect": logs.mean(axis=1, keepdims=True), "var_measurement": measurement_sd**2}
    nuts = NUTS(model, init_strategy=init_to_value(values=start))
    return MCMC(nuts, num_warmup=warmup, num_samples=draws, progress_bar=False)


def changing_stand(seed, years=(0, 5, 10, 15), recruits=8, plot="a", start=2000):
    """Small trees die at 4% a year and those from 25 cm at 0.5%. Recruits enter at 10 cm.

    The dead only go missing. All grow about 2 mm a year.
    """
    rng, rows = np.random.default_rng(seed), []
    dbh = rng.uniform(100, 500, 400)
    rates, alive = rng.gamma(9, 2 / 9, 400), np.ones(400, bool)
    for year in range(max(years) + 1):
        if year in years:
            taped = (dbh + rng.normal(0, 1, len(dbh))).round()
            rows += [(plot, f"{plot}{i}", start + year, taped[i]) for i in np.flatnonzero(alive)]
        alive &= rng.random(len(dbh)) > np.where(dbh < 250, 0.04, 0.005)
        dbh = np.r_[dbh + rates * rng.gamma(6, 1 / 6, len(dbh)), np.full(recruits, 100)]
        rates, alive = np.r_[rates, rng.gamma(9, 2 / 9, recruits)], np.r_[alive, [True] * recruits]
    return pl.DataFrame(rows, ["plot", "tree", "year", "dbh_mm"], orient="row")


def two_storeys(seed, trees=500):
    """Trees under 20 cm slow down by 3.5% a year, and the larger ones keep their pace."""
    rng, rows = np.random.default_rng(seed), []
    dbh = rng.lognormal(5.1, 0.55, trees).clip(60, 700)
    rates = 3.2 * (dbh / 300) ** 0.9 * rng.lognormal(0, 0.35, trees)
    fade = np.where(dbh < 200, 0.965, 1.003)
    for year in range(1970, 2012):
        if year in (1970, 1976, 1985, 1991, 2011):
            taped = (dbh + rng.normal(0, 1 + 0.003 * dbh)).round()
            rows += [(str(tree), year, each) for tree, each in enumerate(taped)]
        dbh = dbh + rates * rng.gamma(8, 1 / 8, trees)
        rates = rates * fade * rng.lognormal(0, 0.04, trees)
    return pl.DataFrame(rows, ["tree", "year", "dbh_mm"], orient="row")
