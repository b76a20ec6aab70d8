import io
import json
import zipfile

import numpy as np
import polars as pl
import pytest
from growth_truth import TRUTH, as_table, simulate
from polars.testing import assert_frame_equal
from pytest import approx

from silvacast import InputError, growth
from silvacast.growth.saved_fit import FIT_FORMAT
from silvacast.trees.biomass import biomass_equation

MEASURED = simulate(np.random.default_rng(5), 60, 8, **TRUTH)[0]
SQUARE = {"biomass": "1,2", "biomass_error": 0}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "trees.fit"
    return path, growth.fit(as_table(MEASURED), method="published", save=path)


def series(result, name):
    return result.projection.filter(variable=name)["estimate"].to_numpy()


@pytest.mark.parametrize(
    ("name", "kilograms"),
    [
        ("chave2005-wet", 353.57),
        ("chave2005-moist", 482.74),
        ("chave2005-dry", 321.64),
        ("chave2014", 423.36),
        ("jenkins-pine", np.exp(-2.5356) * 30**2.4349),
        ("0.1,2", 90),
    ],
)
def test_biomass_at_30_cm(name, kilograms):
    """The Chave values are those of other software, at a wood density of 0.4."""
    assert biomass_equation(name, 0.4, 0).of(np.array(30.0)) == approx(kilograms, abs=0.006)


def test_totals_by_hand(saved):
    result = growth.project(
        saved[1], mortality=0, harvest_dbh=250, volume="0.001,2", plot_size=0.5, **SQUARE
    )
    last = MEASURED[:, -1] / 10
    assert series(result, "basal_area")[0] == approx(
        2 * (np.pi * (last / 200) ** 2).sum(), rel=1e-3
    )
    assert series(result, "harvestable_volume")[0] == approx(
        2 * 0.001 * (last[last >= 25] ** 2).sum(), rel=0.03
    )
    ahead = last + 20 * (last - MEASURED[:, 0] / 10) / 7  # each tree's own past rate
    assert series(result, "biomass")[-1] == approx(2 * (ahead**2).sum() / 1000, rel=0.03)
    waits = result.harvest["years"].fill_null(151).to_numpy()
    by_own_rate = np.clip((25 - last) / (ahead - last) * 20, 0, 151)
    assert np.median(waits[last < 25] / by_own_rate[last < 25]) == approx(1, abs=0.15)


def test_mortality_given_or_from_recorded_deaths(saved):
    assert series(growth.project(saved[1], mortality=0.03), "trees")[-1] == approx(
        60 * 0.97**20, abs=1.5
    )
    assert any("no mortality is assumed" in text for text in growth.project(saved[1]).run.warnings)
    table = as_table(MEASURED).with_columns(
        status=pl.when(pl.col("tree") < 12, pl.col("year") > 1991).then(pl.lit("dead"))
    )
    result = growth.project(table, method="published")
    rate = 12 / (48 * 7 + 12 * 3.5)
    assert series(result, "trees")[[0, -1]] == approx([48, 48 * np.exp(-20 * rate)], abs=2)


def test_an_equation_s_error_is_drawn_once_a_tree(saved):
    rows = growth.project(saved[1], mortality=0, biomass_error=1).projection.filter(
        variable="biomass"
    )
    assert rows.select(pl.col("estimate", "lower", "upper").diff().min()).to_numpy().min() > 0


def test_the_kind_of_uncertainty_changes_mean_biomass_at_one_mean_increment(saved):
    result = growth.project(saved[1], **SQUARE).comparison
    assert result["mean_increment_mm"].to_list() == approx([result["mean_increment_mm"][0]] * 4)
    none, yearly, lasting, full = result["mean_biomass_kg"]
    # For D², noise adds the variance of twenty independent increments.
    assert yearly - none == approx(
        20 * (result["mean_increment_mm"][0] / 10) ** 2 * np.expm1(0.25), rel=0.5
    )
    assert min(lasting, full) - none > 10 * (yearly - none)


def test_a_saved_fit_projects_as_the_fresh_one_does(saved):
    assert_frame_equal(growth.load(saved[0]).parameters, saved[1].parameters)
    assert_frame_equal(growth.project(saved[0]).projection, growth.project(saved[1]).projection)
    with pytest.raises(InputError, match="another `method`"):
        growth.trees(saved[0], method="default")


def pickled(_):
    np.save(buffer := io.BytesIO(), np.array([print], object), allow_pickle=True)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("member", "change", "message"),
    [
        (
            "silvacast-fit.json",
            lambda text: json.dumps(json.loads(text) | {"format_version": FIT_FORMAT + 1}),
            "Upgrade",
        ),
        ("0/dbh.npy", pickled, "not a whole saved fit"),
        (
            "0/knot_starts.npy",
            lambda data: data[:-8] + b"\xff" * 4 + b"\0" * 4,
            "not a whole saved fit",
        ),
    ],
)
def test_a_changed_file_is_refused_and_runs_nothing(saved, tmp_path, member, change, message):
    with zipfile.ZipFile(saved[0]) as old, zipfile.ZipFile(tmp_path / "bad.fit", "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == member else old.read(name))
    with pytest.raises(InputError, match=message):
        growth.load(tmp_path / "bad.fit")


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_draws_open_in_arviz(saved):
    import arviz

    summary = arviz.summary(arviz.convert_to_dataset(saved[1].posterior()), round_to="none")
    assert summary["ess_bulk"].to_list() == approx(saved[1].parameters["ess"].to_list(), rel=0.01)


@pytest.mark.parametrize(
    ("missed", "alive", "warning"), [(10, 50, "not projected"), (40, 60, "taken as alive")]
)
def test_trees_missed_at_the_last_census_are_warned_of(missed, alive, warning):
    table = as_table(MEASURED).filter((pl.col("tree") >= missed) | (pl.col("year") < 1993))
    result = growth.project(table, method="published", mortality=0)
    assert series(result, "trees")[0] == alive
    assert any(warning in text for text in result.run.warnings)
