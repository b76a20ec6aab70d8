import os
import subprocess
import sys

KERNEL = """
from silvacast.compiled import announcing, kernel
from silvacast.record import Log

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
