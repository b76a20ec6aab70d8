import polars as pl

from silvacast.annual import compare, estimate, models
from silvacast.report.annual import page


def test_a_stratum_without_plots_is_named():
    rows = [
        (f"{year}{stratum}{n}", year, stratum, 50, level + n)
        for year in (2018, 2019)
        for stratum, level in (("A", 10), ("B", 100))
        for n in range(12)
        if (year, stratum) != (2019, "B")
    ]
    plots = pl.DataFrame(rows, ["plot", "year", "stratum", "stratum_weight", "v"], orient="row")
    assert "no plots in 2019" in " ".join(estimate(plots, estimator="panel").run.warnings)
    assert not estimate(plots.filter(year=2018), estimator="panel").run.warnings


def test_a_forecast_of_a_short_series_is_not_reported_as_an_estimate():
    rows = [(year, "a", 10 + year % 2, 1) for year in range(2010, 2015)]
    rows += [(year, "b", 20 + year % 2, 1) for year in range(2010, 2021)]
    table = pl.DataFrame(rows, ["year", "variable", "estimate", "se"], orient="row")
    result = estimate(table, forecast=2)
    assert page(result).finding.startswith("In 2014 'a'")
    assert "each series' own last panel" in " ".join(result.run.notes)


def test_a_comparison_of_groups_counts_each_group(tmp_path):
    rows = [(year, own, 100 + year % 3, 5) for own in "ab" for year in range(2010, 2015)]
    table = pl.DataFrame(rows, ["year", "own", "estimate", "se"], orient="row")
    copy = tmp_path / "copy.toml"
    copy.write_text(models()["trend"])
    finding = page(compare(table, model=["trend", copy], by="own")).finding
    assert finding.startswith("Among 2 groups")
