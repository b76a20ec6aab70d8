"""The overview's figures are those of the single commands, and its sums are their sums."""

from collections import Counter

import openpyxl
import polars as pl
import pytest
from pytest import approx
from simulated_inputs import fiadb, save
from simulated_state import State

from silvacast import InputError, report
from silvacast.annual import estimate, overview
from silvacast.fia.database.store import Store

pytestmark = pytest.mark.usefixtures("few_draws")

BY = {
    "forest type": "FORTYPGRPCD",
    "stand size": "STDSZCD",
    "stand age": "age",
    "owner": "OWNGRPCD",
}


def simulated(folder, code, seed):
    tables = State(
        {2020: 0.5}, dates="wind", plots=300, size=2000, counties=3, seed=seed
    ).with_carbon()
    tables["PLOT"] = tables["PLOT"].with_columns(STATECD=code)
    keys = pl.col("^(CN|(PREV_)?(PLT|TRE)_CN)$") + code * 10**12
    for name in (name for name in tables if not name.startswith(("POP_E", "POP_S"))):
        tables[name] = tables[name].with_columns(keys)
    return save(tables, folder)


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    folder = tmp_path_factory.mktemp("states")
    return [simulated(folder / "VT", 50, 1), simulated(folder / "NH", 33, 2)]


@pytest.fixture(scope="module")
def both(states):
    return overview(states)


def assert_as_the_single_command(source, rows, group=None, **options):
    """The rows are of one variable."""
    measure, _, component = rows["variable"][0].partition(" ")
    years = f"{rows['from_year'][0]}:{rows['year'][0]}"
    single = estimate(
        source,
        measure=measure,
        component=component or None,
        estimator="ti",
        change=years,
        **options,
    ).for_people()
    latest = single.estimates.filter(year=rows["year"][0])
    if group:
        rows = rows.filter(pl.col("estimate") != 0).sort(group)
        named = pl.col(single.keys[0]).is_in(rows[group].implode())
        latest, changes = (t.filter(named).sort(single.keys) for t in (latest, single.changes))
    else:
        changes = single.changes
    assert rows["estimate", "se"].to_numpy() == approx(latest["estimate", "se"].to_numpy())
    assert rows["change", "change_se"].to_numpy() == approx(changes["estimate", "se"].to_numpy())


def test_every_official_figure_of_rhode_island_is_the_single_commands(data):
    result = overview(ri := data / "fia/ri")
    assert result.standard.height == 16
    for (land, _), rows in result.standard.group_by("land", "variable"):
        assert_as_the_single_command(ri, rows, land=land)
    for (kind,), rows in result.areas.group_by("by"):
        assert_as_the_single_command(ri, rows, "group", by=BY[kind])
    for _, rows in result.species.group_by("variable"):
        assert_as_the_single_command(ri, rows, "species", by="species")
    for _, rows in pl.concat([result.carbon, result.land]).group_by("variable"):
        assert_as_the_single_command(ri, rows)
    assert result.missing["subject"].to_list() == ["regeneration"]


def test_real_states_that_lack_tables_get_shorter_overviews(data, tmp_path):
    wyoming, datamart = overview(data / "fia/wy"), overview(data / "fia/ri_datamart")
    assert not {"accounts", "land", "sink", "changes"} & set(wyoming.tables)
    assert "no earlier inventory" in report.write(wyoming, tmp_path).read_text()
    assert datamart.standard["variable"].to_list() == ["area", "area"]
    assert datamart.carbon["variable"].to_list() == ["carbon-litter", "carbon-soil"]
    seedlings = datamart.regeneration.filter(species="All")
    assert_as_the_single_command(data / "fia/ri_datamart", seedlings)


def test_each_table_is_read_once(states, monkeypatch):
    reads, sheet = Counter(), Store._sheet

    def counted(store, table, *rest):
        reads[table] += 1
        return sheet(store, table, *rest)

    monkeypatch.setattr(Store, "_sheet", counted)
    overview(states[0])
    assert "TREE" in reads and set(reads.values()) == {1}


def test_the_sum_is_the_pooled_figure(states, both):
    assert both.states == ["All states", "Vermont", "New Hampshire"]
    for _, rows in both.standard.filter(state="All states").group_by("variable"):
        if rows["estimate"][0]:
            assert_as_the_single_command(states, rows, pool=True)


def test_the_sum_of_yearly_figures_adds_independent_errors(both):
    rows = both.balance.filter(variable="volume", year=2018)
    assert rows["estimate"][0] == approx(rows["estimate"][1:].sum())
    assert rows["se"][0] == approx((rows["se"][1:] ** 2).sum() ** 0.5, rel=0.08)
    closing = both.accounts.filter(year=2020)["closing"]
    assert closing[0] == approx(closing[1:].sum())
    assert both.counties["fips"].to_list()[::3] == ["50001", "33001"]


def test_the_report_opens_with_the_storm_and_names_what_is_missing(both, tmp_path):
    assert "volume mortality" in both.changes.filter(state="All states")["variable"]
    page = report.write(both, tmp_path).read_text()
    assert "the volume of trees that die rose" in page.lower()
    assert "regeneration" in page and "Died or was removed" in page
    assert "The forests of New Hampshire, 2021" in (tmp_path / "new-hampshire.html").read_text()
    assert {"standard", "sink", "counties"} <= set(
        openpyxl.load_workbook(tmp_path / "results.xlsx").sheetnames
    )


def test_a_state_that_fails_is_named_and_the_rest_kept(tmp_path, cli):
    tables = fiadb(state=9)
    del tables["POP_STRATUM"]
    done = cli("overview", save(fiadb(), tmp_path / "RI"), save(tables, tmp_path / "CT"))
    assert done.code == 1 and "CT FAILED" in done.err and "800 acres" in done.out


def test_bad_sources_are_refused(tmp_path):
    (table := tmp_path / "plots.csv").write_text("plot,year,volume\n")
    with pytest.raises(InputError, match="is no FIADB"):
        overview(table)
    with pytest.raises(InputError, match="same state"):
        overview([save(fiadb(), tmp_path / name) for name in "ab"])
