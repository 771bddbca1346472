"""What all parts of the benchmark share."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil

import trapwidgets as tw

PARTS = {}
AT_MOST = 1.2  # times as long as the release
NOISE = 0.25  # by which a ratio of two times varies between runs of the same code


def part(function):
    """Makes `function` a part of the benchmark, which its name runs."""
    PARTS[function.__name__] = function
    return function


def keep_to_cores(count):
    """Let this process use only the first `count` of its cores."""
    process = psutil.Process()
    process.cpu_affinity(process.cpu_affinity()[:count])


def forget_matrices():
    """So that a time includes building them, here and in the release."""
    for name in ("trapwidgets.method.solve.shared_rows", "trapwidgets.solve.shared_rows"):
        if shared := sys.modules.get(name):
            shared._kept.clear()


def timed(work, repeats=7, prepare=lambda: ()):
    """The median time of `work(*prepare())`."""
    times = []
    for _ in range(repeats):
        arguments = prepare()
        forget_matrices()
        start = time.perf_counter()
        work(*arguments)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def report(what, figures, ratio=None, is_bounded=False):
    """One line. A ratio to the release's time that `is_bounded` gets its verdict."""
    verdict = f"  at most {AT_MOST}: {_verdict(ratio)}" if is_bounded else ""
    print(f"{what:44}{figures:36}{'' if ratio is None else f'{ratio:8.2f}'}{verdict}", flush=True)


def _verdict(ratio):
    if np.isnan(ratio):
        return "not compared"
    if ratio <= AT_MOST:
        return "met"
    return "too near to tell" if ratio <= (1 + NOISE) * AT_MOST else "MISSED"


def warm_up():
    """Import and compile."""
    design = tw.optimize(tw.FiniteArray.chain(2, 2, 1), progress=False)
    assert design.electrodes and tw.trap_depth(design)


def solve_and_peak(layout, resolution):
    start = time.perf_counter()
    design = tw.optimize(layout, resolution, progress=False)
    seconds = time.perf_counter() - start
    return seconds, design.pattern.size, peak_megabytes()


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's memory too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_fresh_process(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()
