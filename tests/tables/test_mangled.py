"""Whatever is done to a file, only InputError comes out."""

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from simulated_inputs import plots

from silvacast import InputError, annual, examples, stand
from silvacast.annual.yearly_models.dynamics import Dynamics
from silvacast.annual.yearly_models.model_file import load_model
from silvacast.core.record import Log
from silvacast.growth.options import FitOptions
from silvacast.growth.sampling.default.tree_data import tree_data
from silvacast.growth.sources.visits import read_visits

pytestmark = pytest.mark.usefixtures("few_draws")

FILES = examples.tables()
JUNK = [
    b"",
    b",",
    b";",
    b'"',
    b"\n",
    b"\x00",
    b"\xff",
    b"-",
    b"0",
    b"1e999",
    b"NaN",
    b"inf",
    b"9" * 25,
    b"1e-9",
    b"dbh",
    b"year",
    b"Total",
    b"*",
    b"^.*$",
    b"2020-13-45",
    b"[",
    b"=",
    b"true",
    b"+",
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 3, 40, 9999]), st.sampled_from(JUNK)),
    min_size=1,
    max_size=4,
)
TABLE = pl.DataFrame(
    {"dbh": [6, 8, 10], "trees": [30, 20, 5], "growth": [1.5, 2, None], "mortality": 1}
)


def model(path):
    if (found := load_model(path, Log())).classes:
        Dynamics(found, list(found.classes))


READERS = {
    "plots": (
        plots(years=2, size=3).write_csv(float_precision=1),
        lambda p: annual.estimate(p, estimator="panel,ti,ema"),
    ),
    "published": (
        "year,estimate,se_percent\n2001,5,10\n2002,6,12\n",
        lambda p: annual.estimate(p, estimator="ti"),
    ),
    "stand table": (TABLE.write_csv(), stand.back),
    "cruise": (FILES["cruise"].head(14).write_csv(), stand.table),
    "cores": (
        FILES["cores"].head(7).write_csv(),
        lambda p: stand.back(TABLE, cores=p, years=10, method="published"),
    ),
    "growth": (
        FILES["diameters"].head(12).write_csv(),
        lambda p: [*map(tree_data, read_visits(p, FitOptions(units="cm"), Log())[0].values())],
    ),
    "model": (annual.models()["outbreak-stages"], model),
}


@pytest.mark.parametrize("kind", READERS)
@settings(max_examples=120)
@given(edits=EDITS)
def test_only_our_own_error_comes_out(tmp_path, kind, edits):
    data, read = READERS[kind][0].encode(), READERS[kind][1]
    for place, removed, junk in edits:
        start = int(place * len(data))
        data = data[:start] + junk + data[start + removed :]
    (file := tmp_path / "mangled.txt").write_bytes(data)
    try:
        read(file)
    except InputError as error:
        assert str(error).endswith((".", "?")), "a message is whole sentences"
