"""Timing of calls and of whole processes."""

import os
import subprocess
import sys
import time


def seconds(call, repeats=3):
    """The best of some runs, after one that is not counted, which compiles."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def process(*arguments, repeats=3):
    """The best seconds of a Python process, and its peak megabytes."""
    # A child's peak memory starts from its parent's, so a small process does the starting.
    runner = (
        "import resource, subprocess, sys, time; start = time.perf_counter(); "
        "subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", runner, sys.executable, *map(str, arguments)]
    runs = [list(map(float, subprocess.check_output(command).split())) for _ in range(repeats)]
    return min(run[0] for run in runs), min(run[1] for run in runs) / 1024


def silvacast(*arguments, repeats=3):
    return process("-m", "silvacast", *arguments, repeats=repeats)


def use_one_core():
    os.environ.update(NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
