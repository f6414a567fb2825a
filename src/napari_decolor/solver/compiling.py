"""Shares a first run's compiling with a child process, since numba compiles on one core only.

The child takes the kernels that a run needs last, and the run then finds them in numba's cache.
"""

import atexit
import subprocess
import sys
from contextlib import suppress
from functools import cache

import numpy as np
from numba.core import event

from napari_decolor.progress import SILENT
from napari_decolor.solver.filters import enlarge
from napari_decolor.solver.graph_cut import Cutter
from napari_decolor.threads import CORES, KERNELS


class _FirstCompiling(event.Listener):  # type: ignore[misc]
    """numba sends these events only when it compiles, and not when it loads from its cache."""

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] in KERNELS:
            _start_child()

    def on_end(self, _: object) -> None:
        pass


@cache
def share_compiling() -> None:
    """From now on, start the child as soon as a kernel turns out not to be cached."""
    if CORES > 1:
        event.register("numba:compile", _FirstCompiling())


@cache
def _start_child() -> None:
    with suppress(OSError):  # whatever the child leaves undone, the run does itself
        silent = subprocess.DEVNULL
        command = [sys.executable, "-P", "-m", __name__]
        child = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
        atexit.register(child.wait)
        atexit.register(child.kill)


def _use_kernels() -> None:
    cost = enlarge(np.array([[[-9, 9], [9, -9]]]), 4, (8, 8))
    with Cutter((1, *cost.shape), smoothness=5) as cutter:
        cutter.cut_frame(0, cost, np.empty(cost.shape, bool), SILENT)


if __name__ == "__main__":
    _use_kernels()
