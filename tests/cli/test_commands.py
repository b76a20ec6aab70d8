"""Options on the command line: typed freely, repeated, or pointing where nothing can be written."""

import json

import pytest
from pytest import approx


@pytest.fixture
def cruise(tmp_path):
    (file := tmp_path / "cruise.csv").write_text("plot,dbh\n1,12\n1,14\n2,16\n")
    return file


def trees(done):
    return done.table.filter(quantity="trees")["estimate"].item()


TOTALS = "--table", "totals", "--format", "csv"


def test_numbers_are_read_as_typed(cli, cruise):
    done = cli("stand", "table", cruise, "--plot-size", "1/10", "--area", "1,200", *TOTALS)
    assert trees(done) == approx(3 * 10 / 2 * 1200)


def test_a_repeated_option_is_warned_of_on_the_screen_and_in_the_record(cli, cruise, tmp_path):
    sizes = "--plot-size", "0.1", "--plot-size", "0.2"
    done = cli("stand", "table", cruise, *sizes, "--out", tmp_path / "out", *TOTALS)
    said = "--plot-size takes one value, and was given 0.1 and 0.2. Only the last is used."
    assert trees(done) == approx(3 * 5 / 2)
    assert f"Warning: {said}" in done.err
    assert json.loads((tmp_path / "out/run.json").read_text())["warnings"] == [said]


def test_the_same_value_twice_raises_no_warning(cli, cruise):
    done = cli("stand", "table", cruise, "--plot-size", "0.1", "--plot-size", "0.1", *TOTALS)
    assert trees(done) == approx(3 * 10 / 2)
    assert "Warning" not in done.err


def test_a_repeated_option_of_a_command_that_is_no_job(cli, tmp_path):
    done = cli("examples", "--to", tmp_path / "first", "--to", tmp_path / "last")
    assert "--to takes one value" in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["last"]


@pytest.mark.parametrize(
    "command", [("stand", "table", "--out"), ("annual", "--out"), ("growth", "fit", "--save")]
)
def test_a_place_that_cannot_be_written_is_refused_before_the_input_is_read(cli, tmp_path, command):
    """The input is empty, which would be the error if it were read first."""
    (empty := tmp_path / "empty.csv").touch()
    done = cli(*command, empty / "below" / "result", empty)
    assert done.code != 0
    assert f"{empty} is not a folder" in done.err


@pytest.mark.parametrize(
    ("command", "name"),
    [(("stand", "back"), "growth.csv"), (("growth", "project"), "results.xlsx")],
)
def test_a_user_s_file_in_the_way_is_named_before_the_input_is_read(cli, tmp_path, command, name):
    (empty := tmp_path / "empty.csv").touch()
    (tmp_path / name).write_text("mine")
    done = cli(*command, empty, "--out", tmp_path)
    assert done.code != 0
    assert f"{name} would be replaced" in done.err
