"""Draws the README's two figures."""

import base64

from pages import DOCS
from real_files import DATA

from silvacast import annual
from silvacast.report.drawing import GREEN, GREY, INK, ORANGE, Picture, band, from_zero


def figure(file, title, unit, rows, truth=None):
    def draw(axes):
        band(axes, rows.filter(estimator="smoothed"), "year", "estimate", GREEN)
        axes.lines[-1].set_label("silvacast, with its 95% interval")
        if truth is not None:
            axes.plot(*truth["year", "truth"], ":", color=INK, linewidth=1.8, label="Truth")
        average, panel = (rows.filter(estimator=e)["year", "estimate"] for e in ("ti", "panel"))
        axes.plot(*average, "--", color=ORANGE, label="Moving average")
        axes.plot(*panel, "o", color=GREY, markersize=4, label="Single panel")
        axes.legend(loc="lower left" if truth is None else "upper left", fontsize=8)
        from_zero(axes)

    address = Picture(title, draw, y=unit, size=(4.2, 2.6)).address
    (DOCS / file).write_bytes(base64.b64decode(address.partition(",")[2]))


if __name__ == "__main__":
    real = annual.estimate(DATA / "plots/washington.csv", measure="live", window=10).estimates
    figure("washington.svg", "Live biomass on Washington's FIA plots", "Mg/ha", real)
    demo = annual.demo()
    damaged = (table.filter(variable="damaged") for table in (demo.estimates, demo.truth))
    figure("outbreak.svg", "Damaged trees in a simulated outbreak", "trees", *damaged)
