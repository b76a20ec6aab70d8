import io
import os
import shutil
from dataclasses import dataclass

import polars as pl
import pytest
from hypothesis import HealthCheck, settings
from real_files import DATA

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=15,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def require(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def data():
    require(DATA.is_dir(), "the real files in SILVACAST_DATA: see CONTRIBUTING.md")
    return DATA


@pytest.fixture(scope="module")
def short_chains():
    """For tests of what a fit is used for. Rates and effects settle long before the variances."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("silvacast.growth.sampling.chains.GOOD_ESS", 20)
        patch.setattr("silvacast.growth.sampling.chains.GOOD_RHAT", 1.2)
        yield


@pytest.fixture(scope="module")
def few_draws():
    """For tests of what a region's fit is used for, which do not look at its intervals."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("silvacast.annual.model.fit.MOST_DRAWS", 2048)
        patch.setattr("silvacast.annual.model.fit.DRAWS_IN_ALL", 0)
        yield


@pytest.fixture(scope="module")
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    require(path, "Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def table(self):
        assert self.code == 0, self.err
        return pl.read_csv(io.StringIO(self.out), infer_schema_length=None)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command in this process."""
    from silvacast.cli import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["silvacast", *map(str, arguments)])
        monkeypatch.setattr("signal.signal", lambda *_: None)
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code, *capsys.readouterr())

    return run
