from __future__ import annotations

from silvacast.cli.common import Seed, job


@job("annual.demo")
def demo(seed: Seed = None) -> None:
    """Estimate a simulated outbreak, and compare with its known truth."""
