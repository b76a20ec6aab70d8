"""Model files: the built-in ones, users' own, and their mistakes."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from pytest import approx
from simulated_inputs import forest

from silvacast import InputError
from silvacast.annual import compare, estimate, models
from silvacast.annual.yearly_models.dynamics import Dynamics
from silvacast.annual.yearly_models.model_file import parse_model

OUTBREAK = models()["outbreak"]


@pytest.mark.parametrize("name", ["outbreak", "trend"])
def test_a_printed_model_gives_exactly_the_built_in_result(cli, tmp_path, name):
    (tmp_path / "mine.toml").write_text(cli("model", name).out)
    table = forest().plot_table(1)
    mine, built_in = (estimate(table, model=model) for model in (tmp_path / "mine.toml", name))
    assert_frame_equal(mine.estimates, built_in.estimates, check_exact=True)
    assert [line.split()[0] for line in cli("model").out.splitlines()] == list(models())


@pytest.mark.parametrize("name", [name for name in models() if name != "trend"])
@given(seed=st.integers(0, 999))
def test_a_tree_that_leaves_one_class_enters_another(name, seed):
    model = parse_model(models()[name], name)
    flows = Dynamics(model, list(model.classes))
    states = np.random.default_rng(seed).normal(0, 3, len(flows.means))
    moved = flows.flows(states)
    net = sum(
        moved[key] * (bool(flow.target) - bool(flow.source)) for key, flow in model.flows.items()
    )
    assert flows.values(flows.advance(states)).sum() == approx(flows.values(states).sum() + net)


def test_a_year_at_the_usual_rates_by_hand():
    model = parse_model(OUTBREAK, "outbreak")
    flows = Dynamics(model, list(model.classes))
    states = np.r_[np.log([1000, 100, 5, 4, 3, 2, 10, 50, 7]), flows.means[9:]]
    healthy = 1000 - 5 - 8 - 4 + 15 + 20
    assert flows.values(flows.advance(states)) == approx([healthy, 40 + 5, 40 + 8, 14, 47 + 8.5, 7])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "key version.*Upgrade"),
        ("version = 1", "", "key version: it is missing"),
        ("rate = 0.4", "rat = 0.4", r"key flows.killed.rat: unknown key. Did you mean 'rate'"),
        ('from = "damaged"', 'from = "damged"', r"flows.killed.from.*Did you mean 'damaged'"),
        ("rate = 0.4", "rate = 40", r"flows.killed.rate: 40 is out of range"),
        ("rate = 0.4", "rate = 0.84", r"killed and recovered take 1.04 of 'damaged'"),
        ("rate = 0.4", 'rate = "high"', "will not do"),
        ("rate = 0.4", "rate = ", "not valid TOML.*line"),
        ("rate = 0.4", 'rate = 0.4\nfollows = "atacked"', "Did you mean 'attacked'"),
        (
            "[flows.killed]",
            "[classes.burnt]\n[flows.killed]",
            "key classes.burnt: nothing measures",
        ),
        (
            "min_dbh = 5",
            "min_dbh = 5\n[classes.x]\ncolumn = \"__import__('os')\"",
            "no column '__import__'",
        ),
    ],
)
def test_a_mistake_gets_the_file_the_key_and_the_cure(tmp_path, old, new, message):
    (file := tmp_path / "mine.toml").write_text(OUTBREAK.replace(old, new, 1))
    with pytest.raises(InputError, match=message) as caught:
        estimate(forest().plot_table(1), model=file)
    assert "mine.toml" in str(caught.value)


def test_classes_can_be_formulas_of_a_plot_table_s_columns(tmp_path):
    (file := tmp_path / "mine.toml").write_text(
        'version = 1\n[classes.live]\ncolumn = "healthy + damaged"\n[flows.died]\nfrom = '
        '"live"\nrate = 0.02'
    )
    table = forest().plot_table(1)
    found = estimate(table, model=file).estimates.filter(estimator="panel")["estimate"]
    expected = table.group_by("year", maintain_order=True).agg(
        (pl.col("healthy") + pl.col("damaged")).mean()
    )
    assert found.to_list() == approx(expected["healthy"].to_list())


def test_the_right_model_predicts_best(tmp_path):
    (file := tmp_path / "frozen.toml").write_text("version = 1\n[trend]\ndrift = 0")
    result = compare(forest().plot_table(1), model=[file, "outbreak", "trend"])
    assert result.scores["model"].to_list()[::2] == ["outbreak", str(file)]
    assert result.scores["behind_best"][0] == 0
    assert result.predictions.height == 3 * 4 * 6
