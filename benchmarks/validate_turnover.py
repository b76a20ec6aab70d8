"""How often the intervals of `growth turnover` and `growth treatment` hold, in simulated stands."""

import numpy as np
from pages import markdown, publish
from simulated_censuses import MORTALITY, RECRUITMENT, censuses, experiment

from silvacast import growth

CASES = 1000
STANDS = {
    "One plot of 500 trees": {"plots": 1, "trees": 500},
    "40 plots of 30 trees": {},
    "Those, with clumped deaths": {"clumping": 1.0},
    "10 plots of 100 trees, clumped": {"plots": 10, "trees": 100, "clumping": 0.5},
    "200 plots of 5 trees, clumped": {"plots": 200, "trees": 5, "clumping": 1.0},
}


def turnover():
    rows = []
    for name, design in STANDS.items():
        tables = [growth.turnover(censuses(seed, **design)).turnover for seed in range(CASES)]
        rates = [table.row(0, named=True) for table in tables]
        bias = np.mean([row["mortality"] for row in rates]) / MORTALITY - 1
        holds = [
            np.mean([row[f"{rate}lower"] <= truth <= row[f"{rate}upper"] for row in rates])
            for rate, truth in (("", MORTALITY), ("recruitment_", RECRUITMENT))
        ]
        rows.append([name, f"{bias:+.1%}", *(f"{each:.3f}" for each in holds)])
    header = ["Simulated", "Bias of mortality", "Its coverage", "That of recruitment"]
    publish("validation.md", "turnover", markdown(header, rows))


def treatment():
    rows = []
    for plots in (2, 4, 10):
        effects = [
            growth.treatment(
                experiment(seed, plots, 1.25), treatment="treatment", start=2010
            ).before_after.row(1, named=True)
            for seed in range(CASES // 2)
        ]
        holds = np.mean([row["lower"] <= 25 <= row["upper"] for row in effects])
        rows.append([plots, f"{np.mean([row['percent'] for row in effects]):.1f}%", float(holds)])
    header = ["Plots of each kind", "Mean effect, for 25%", "Coverage"]
    publish("validation.md", "before and after", markdown(header, rows))


if __name__ == "__main__":
    turnover()
    treatment()
