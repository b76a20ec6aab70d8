"""How far each estimator lies from rFIA's on Rhode Island."""

import polars as pl
from pages import markdown, publish
from real_files import DATA

from silvacast import annual

CASES = {
    "live, all species, DIA>=1": {"measure": ["trees", "basal-area"]},
    "forest land": {"measure": "area"},
    "live, SPCD 129, DIA>=5": {"species": 129, "min_dbh": 5},
    "live, SPCD 800-850, DIA>=5": {"species": "800-850", "min_dbh": 5},
    "standing dead, all species, DIA>=5": {"status": "dead"},
}


def against_rfia():
    peer = pl.read_csv(DATA / "fia/published/ri_by_rfia.csv").rename({"measure": "variable"})
    ours = pl.concat(
        annual.estimate(
            DATA / "fia/ri", estimator="ti,panel,sma,lma,ema", **options
        ).estimates.with_columns(case=pl.lit(case))
        for case, options in CASES.items()
    )
    both = ours.join(peer, on=["case", "variable", "estimator", "year"], maintain_order="left")
    gaps = [(pl.col(name) / pl.col(f"{name}_right") - 1).abs() for name in ("estimate", "se")]
    found = both.group_by("estimator", maintain_order=True).agg(
        gaps[0].median(), gaps[1].median(), a=gaps[0].max(), b=gaps[1].max()
    )
    rows = [
        [name, *(f"{gap:.2%}" for gap in rest)]
        for name, *rest in found.select("estimator", "estimate", "a", "se", "b").rows()
    ]
    header = [
        "Estimator",
        "Estimate, median gap",
        "Largest",
        "Standard error, median gap",
        "Largest",
    ]
    publish("validation.md", "rfia", markdown(header, rows))


if __name__ == "__main__":
    against_rfia()
