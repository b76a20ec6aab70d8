"""A stored fit of format 2, and the run.json with checksums that was written with it, still open.

The fit is of three simulated trees, last measured in 2014 at 20, 40 and 63 cm, on plots of 0.02 and
0.03 hectares. Its draws are thinned, to keep it small.
"""

import hashlib
import io
import json
import math
import zipfile
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from silvacast import growth, report
from silvacast.tables.writing.folders import own_files

FIXTURES = Path(__file__).parents[1] / "fixtures"
FIT, RUN = FIXTURES / "simulated-2.fit", FIXTURES / "run-1-checksums.json"


@pytest.fixture(scope="module")
def stored():
    return json.loads(RUN.read_text())


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_it_opens_with_its_draws_remarks_and_plots(stored):
    fit = growth.load(FIT)
    draws = np.load(io.BytesIO(members(FIT)["0/draws.npy"]))
    assert fit.posterior()["sd_drift"].tolist() == draws[..., 0].tolist()
    assert (fit.units, fit.run.simulated) == ("cm", True)
    assert list(fit.run.warnings) == stored["warnings"]
    now = dict(
        growth.project(fit, mortality=0).projection.filter(year=2014)["variable", "estimate"].rows()
    )
    assert now["trees"] == approx(3 / 0.05)
    # True diameters are within a millimetre or two of the measured ones.
    assert now["basal_area"] == approx(math.pi / 4 * (0.2**2 + 0.4**2 + 0.63**2) / 0.05, rel=0.01)


def test_saved_again_it_has_lost_nothing(tmp_path):
    growth.fit(FIT, save=tmp_path / "again.fit")
    old, new = members(FIT), members(tmp_path / "again.fit")
    before, after = (json.loads(each.pop("silvacast-fit.json")) for each in (old, new))
    assert before["format_version"] == 2
    for key in ("units", "by", "groups", "excluded", "plots"):
        assert after[key] == before[key]
    for name, content in old.items():
        np.testing.assert_array_equal(np.load(io.BytesIO(new[name])), np.load(io.BytesIO(content)))


def test_run_json_keeps_its_keys_and_its_checksums_are_those_of_the_files(stored, tmp_path):
    report.write(growth.load(FIT), tmp_path)
    written = json.loads((tmp_path / "run.json").read_text())
    assert {key: type(written[key]) for key in stored} == {
        key: type(value) for key, value in stored.items()
    }
    assert set(stored["files"]) <= set(written["files"])
    assert written["checksums"] == {
        name: hashlib.sha256((tmp_path / name).read_bytes()).hexdigest()
        for name in written["files"]
    }


def test_the_stored_run_json_claims_its_own_file_and_not_a_changed_one(tmp_path):
    (tmp_path / "run.json").write_bytes(RUN.read_bytes())
    (tmp_path / "trajectories.csv").write_bytes((FIXTURES / "trajectories-1.csv").read_bytes())
    (tmp_path / "parameters.csv").write_text("mine")
    assert own_files(tmp_path) == {"run.json", "trajectories.csv"}


def test_format_3_opens_with_what_the_field_sheet_said():
    """Its trees were measured as circumferences, each autumn."""
    visits = growth.trees(FIXTURES / "simulated-3.fit", tree="0").measurements
    assert visits.select("date", "measured", "measure").row(0) == ("Fall'10", 60, "circumference")
