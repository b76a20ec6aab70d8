"""How often the intervals of a treatment, and of the mean rate from two censuses, hold."""

import numpy as np
from growth_truth import experiment
from pages import markdown, publish

from silvacast import growth

SAMPLES = 100


def treatment(seed, **design):
    row = growth.fit(experiment(seed, **design), covariate="treatment").effects.row(0, named=True)
    return row["lower"] < 30 < row["upper"]


def mean_rate(seed):
    row = growth.fit(experiment(seed, years=(0, 5), plot_sd=0)).rates.row(0, named=True)
    return row["lower"] < 3 * 1.15 < row["upper"]


def main():
    cases = {
        "A treatment of 4 plots in 8, which differ by 15%": treatment,
        "The same, with plots that differ by 30%": lambda seed: treatment(seed, plot_sd=0.3),
        "The mean rate, from two censuses": mean_rate,
    }
    rows = [[name, float(np.mean([*map(holds, range(SAMPLES))]))] for name, holds in cases.items()]
    publish("validation.md", "experiments", markdown(["Interval of", "Coverage"], rows))


if __name__ == "__main__":
    main()
