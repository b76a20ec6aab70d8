import os
import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from silvacast import examples

KERNEL = """
from silvacast.numerics.compiled import announcing, kernel
from silvacast.core.record import Log

@kernel
def double(x):
    return 2 * x

with announcing(Log(lambda stage, *_: print(stage))):
    print(double(2))
"""


def test_a_first_run_says_so_and_a_read_only_install_caches_elsewhere(tmp_path):
    (tmp_path / "module.py").write_text(KERNEL)
    (tmp_path / "__pycache__").touch()  # a file, so that not even root can cache here
    environment = os.environ | {
        "XDG_CACHE_HOME": str(tmp_path / "home"),
        "HOME": str(tmp_path / "home"),
    }
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, tmp_path / "module.py"]
    first, second = (subprocess.check_output(command, env=environment, text=True) for _ in range(2))
    assert first.startswith("Compiling")
    assert second == "4\n"


def test_editing_a_function_in_another_file_renews_the_cache(tmp_path):
    (package := tmp_path / "sums").mkdir()
    (package / "__init__.py").touch()
    (package / "outer.py").write_text(
        "from silvacast.numerics.compiled import kernel\nfrom sums.step import add\n"
        "@kernel\ndef run(x):\n    return add(x)\nprint(run(1))"
    )
    for amount in (1, 2):
        (package / "step.py").write_text(
            f"from silvacast.numerics.compiled import inner\n"
            f"@inner\ndef add(x):\n    return x + {amount}"
        )
        command = [sys.executable, "-B", "-c", "import sums.outer"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == 1 + amount
    assert list(package.glob("__pycache__/*.nbc"))


@pytest.mark.parametrize("fault", ["index", "code", "full disk", "private names"])
def test_a_cache_that_cannot_be_used_costs_only_time(fault, tmp_path):
    spoiling = {
        "full disk": "def full(*_): raise OSError(28, 'full')\ncaching.IndexDataCacheFile.save = "
        "full",
        "private names": "del caching.IndexDataCacheFile",
    }.get(fault, "")
    (tmp_path / "module.py").write_text(f"from numba.core import caching\n{spoiling}\n{KERNEL}")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run():
        command = [sys.executable, tmp_path / "module.py"]
        return subprocess.check_output(command, env=environment, text=True)

    assert run().endswith("4\n")
    if not spoiling:
        (path,) = tmp_path.rglob("*.nbi" if fault == "index" else "*.nbc")
        path.write_bytes(path.read_bytes()[:40])
        assert run().startswith("Compiling")
        assert run() == "4\n"


WITHOUT_PRIVATE_NAMES = """
import numba
from numba.core import caching, cpu
del caching.IndexDataCacheFile, cpu.CPUTargetOptions

def njit(*given, njit=numba.njit, **options):
    assert not {"_nrt", "no_cpython_wrapper"} & set(options)
    return njit(*given, **options)

numba.njit = njit
from silvacast.__main__ import main
main()
"""


@pytest.mark.parametrize("job", ["annual", "growth"])
def test_both_compiled_jobs_run_without_numba_s_private_names(job, cli, tmp_path):
    """The second route is the same command with them."""
    tables = examples.tables()
    if job == "annual":
        tables["plots"].write_csv(file := tmp_path / "plots.csv")
        command = ["annual", file, "--model", "outbreak"]
    else:
        tables["diameters"].head(60).write_csv(file := tmp_path / "trees.csv")
        command = ["growth", "fit", file]
    command += ["--method", "published", "--format", "csv"]
    printed = subprocess.check_output([sys.executable, "-c", WITHOUT_PRIVATE_NAMES, *command])
    assert_frame_equal(pl.read_csv(printed, infer_schema_length=None), cli(*command).table)
