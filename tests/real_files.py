"""Where the tests and the benchmarks find the real files. CONTRIBUTING.md lists them."""

import os
from pathlib import Path

USUAL = Path(__file__).resolve().parents[2] / "shared" / "data"
DATA = Path(os.environ.get("SILVACAST_DATA") or USUAL).resolve()
