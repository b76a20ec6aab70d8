"""Expected values are EVALIDator's and rFIA's, as listed with the real data."""

import polars as pl
import pytest
from pytest import approx

from silvacast import InputError
from silvacast.annual import estimate
from silvacast.fia.codes.names import type_groups
from silvacast.trees.species import fia_species, listed_species, species_named

CASES = {
    "live, all species, DIA>=1": {"measure": ["trees", "basal-area"]},
    "forest land": {"measure": "area"},
    "live, SPCD 129, DIA>=5": {"species": "eastern white pine", "min_dbh": 5},
    "live, SPCD 800-850, DIA>=5": {"species": "800-850", "min_dbh": 5},
    "standing dead, all species, DIA>=5": {"status": "dead"},
}


@pytest.mark.parametrize(
    ("source", "options", "expected", "percent"),
    [
        ("wy", {"measure": "area"}, 10_455_771.5, 2.37),
        ("wy", {}, 4_319_194_632, 4.83),
        ("wy", {"species": 108}, 1_458_559_077, 11.36),
        ("ri", {"per_acre": True}, 426.71, 6.63),
        ("ri_2019.db", {"measure": "area"}, 361_127.4, None),
        ("ri_datamart", {"measure": "area"}, 377_491.6, None),
    ],
)
def test_ti_is_the_official_figure(data, source, options, expected, percent):
    row = estimate(data / "fia" / source, estimator="ti", **options).estimates.row(-1, named=True)
    assert row["estimate"] == approx(expected, rel=1e-4)
    if percent:
        assert 100 * row["se"] / row["estimate"] == approx(percent, rel=5e-3)


@pytest.mark.parametrize("case", CASES)
def test_ti_matches_rfia(data, case):
    peer = pl.read_csv(data / "fia/published/ri_by_rfia.csv").filter(case=case, estimator="ti")
    ours = estimate(data / "fia/ri", estimator="ti", **CASES[case]).estimates
    both = peer.rename({"measure": "variable"}).join(ours, on=["variable", "year"])
    assert both.height == peer.height > 0
    assert both["estimate_right"].to_list() == approx(both["estimate"].to_list(), rel=1e-4)
    assert both["se_right"].to_list() == approx(both["se"].to_list(), rel=5e-3)


def test_years_without_tree_records_are_left_out_not_low(data, tmp_path):
    for file in [*(data / "fia/ri_datamart").iterdir(), data / "fia/ri/RI_TREE.csv"]:
        (tmp_path / file.name).symlink_to(file)
    result = estimate(tmp_path, estimator="panel,ti")
    assert result.estimates["year"].max() == 2018
    assert result.estimates["estimate"].min() > 1e8
    assert any("2019 to 2024" in warning for warning in result.run.warnings)


def test_built_in_species_names_agree_with_ref_species(data):
    table = pl.read_csv(data / "fia/ri_datamart/REF_SPECIES.csv", infer_schema=False)
    official = set(listed_species(table.cast({"SPCD": pl.Float64})))
    for name in ("eastern white pine", "Douglas-fir", "red oak", "Acer rubrum", "yellow-poplar"):
        ours = {each.code for each in species_named(name, fia_species())}
        assert ours == {each.code for each in species_named(name, official)} != set()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"measure": "area", "where": ["OWNGRPCD=40", "FORTYPCD=503"]}, 78_198),
        ({"measure": "area", "where": "COND_STATUS_CD IN (1,2)"}, 676_984),
        ({"per_acre": True, "where": "(DIA >= 10) IS TRUE OR OWNGRPCD = 30"}, 195.5),
        (
            {
                "per_acre": True,
                "where": "CASE WHEN OWNGRPCD = 40 AND DIA >= 5 THEN 1 ELSE 0 END = 1",
            },
            170.8,
        ),
    ],
)
def test_filters_on_rhode_island(data, options, expected):
    result = estimate(data / "fia/ri", estimator="ti", **options)
    assert result.estimates.filter(year=2018)["estimate"].item() == approx(expected, rel=3e-4)


@pytest.mark.parametrize(
    ("basis", "value"),
    [
        *(("AL_FOREST", value) for value in ("trees", "VOLCFNET", "VOLCFSND", "DRYBIO_AG")),
        *((basis, "VOLCFNET") for basis in ("GS_FOREST", "GS_TIMBER")),
        ("SL_FOREST", "VOLBFNET"),
    ],
)
def test_official_components(data, basis, value):
    published = pl.read_csv(data / "fia/published/ri_growth_removals_mortality.csv")
    published = published.filter(basis=basis, value=value)
    assert published.height
    result = estimate(
        data / "fia/ri",
        estimator="ti",
        measure=value,
        component="mortality,removals,harvest,net-growth",
        growing_stock=basis.startswith("GS"),
        land="timberland" if basis.endswith("TIMBER") else "forest",
    )
    for row in published.rows(named=True):
        variable, year = f"{value} {row['quantity'].replace('_', '-')}", row["evalid"] // 100 - 2400
        ours = result.estimates.filter(variable=variable, year=year).row(0, named=True)
        assert ours["estimate"] == approx(row["total"], rel=1e-4)
        assert 100 * ours["se"] / ours["estimate"] == approx(row["se_percent"], rel=5e-3)
        if year == 2018:
            assert result.cells.filter(variable=variable)["plots"].item() == row["nonzero_plots"]


def test_components_an_acre_divide_by_the_forest_at_both_visits(data):
    published = pl.read_csv(data / "fia/published/ri_growth_removals_mortality.csv")
    total, mean = (
        estimate(
            data / "fia/ri", estimator="ti", component="mortality", per_acre=per_acre
        ).estimates.filter(pl.col("year").is_in([2013, 2018]))["estimate"]
        for per_acre in (False, True)
    )
    acres = published.filter(value="acres")["total"].to_list()
    assert (total / mean).to_list() == approx(acres, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"measure": "volume", "growing_stock": True, "land": "timberland"}, 770_849_040),
        ({"measure": "board-feet"}, 2_800_747_535),
        ({"measure": "area", "where": "COND_STATUS_CD = 2"}, 310_026),
    ],
)
def test_usual_domains_and_measures(data, options, expected):
    result = estimate(data / "fia/ri", estimator="ti", **options)
    assert result.estimates.filter(year=2018)["estimate"].item() == approx(expected, abs=1)


def test_a_rare_loss_an_acre_follows_its_total(data):
    """In one panel of this county, harvest is nearly in proportion to forest area by chance."""
    options = {"component": "harvest", "measure": "carbon", "where": "COUNTYCD = 9"}
    total, mean = (
        estimate(data / "fia/ri", estimator="smoothed", per_acre=per_acre, **options)
        .estimates["estimate"]
        .tail(2)
        for per_acre in (False, True)
    )
    assert mean[1] / mean[0] == approx(total[1] / total[0], rel=0.5)


def test_forest_types_fall_in_the_groups_that_fia_lists(data):
    codes = pl.read_csv(data / "fia/published/fia_codes.csv", infer_schema=False)
    types = codes.filter(VARIABLE="FORTYPCD").select(pl.col("VALUE", "GROUPCD").cast(float))
    assert types.filter(type_groups(types["VALUE"]) != pl.col("GROUPCD")).rows() == []


def test_rhode_island_is_one_population_from_its_first_annual_panel(data):
    """Its evaluations gained open water in 2007, and that of 1985 has a few modelled plots."""
    result = estimate(data / "fia/ri_datamart", measure="area", estimator="panel")
    assert result.estimates["year"].min() == 2003


def test_wyoming_has_no_damage_codes(data):
    with pytest.raises(InputError, match="damage was never assessed"):
        estimate(data / "fia/wy", model="outbreak")
