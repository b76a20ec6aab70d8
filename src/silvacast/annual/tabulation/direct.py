"""Sets each small area's own estimate beside the model's."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.series import Series
from silvacast.annual.tabulation.design_based import estimator_rows


def beside_direct(tables: AnnualTables, found: Sequence[Series], level: float) -> pl.DataFrame:
    """The table `areas`. Until now it had only each area's plots, and how much it borrowed."""
    keys = ["group", "variable", "year"]
    rows = tables.estimates.filter(estimator="smoothed").drop("estimator")
    direct = pl.concat([tables.estimates.clear(), *estimator_rows(found, "ti", level)])
    direct = direct.select(*keys, direct="estimate", direct_se="se")
    rows = rows.join(direct, on=keys, how="left", maintain_order="left")
    return rows.join(tables.areas, on=keys[:2], maintain_order="left")
