"""Runs PyMaxflow in child processes: it holds the GIL, and cannot be interrupted."""

import contextlib
import pickle
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

from napari_decolor.arrays import Array, Mask
from napari_decolor.errors import DecolorError
from napari_decolor.progress import Monitor
from napari_decolor.solver import maxflow_graph

_POLL_SECONDS = 0.05


class MaxflowProcesses:
    """Starts a child for each thread that needs one at the same time, and reuses them."""

    def __init__(self) -> None:
        self._idle: list[subprocess.Popen[bytes]] = []

    def cut(self, cost: Array, weights: Sequence[Any], monitor: Monitor) -> Mask:
        """As `maxflow_graph.cut_graph`; cancelling kills the child."""
        try:
            child = self._idle.pop()
        except IndexError:
            child = _start()
        with ThreadPoolExecutor(1) as pool:
            reply = pool.submit(_ask, child, (cost, weights))
            try:
                while not wait([reply], _POLL_SECONDS).done:
                    monitor.check()
                mask = reply.result()
            except BaseException:
                _stop(child)
                raise
        self._idle.append(child)
        return mask

    def close(self) -> None:
        while self._idle:
            _stop(self._idle.pop())


def _start() -> subprocess.Popen[bytes]:
    # Not multiprocessing, which would run the user's script again in the child.
    command = [sys.executable, "-P", maxflow_graph.__file__]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def _ask(child: subprocess.Popen[bytes], request: object) -> Mask:
    assert child.stdin and child.stdout
    try:
        pickle.dump(request, child.stdin, pickle.HIGHEST_PROTOCOL)
        child.stdin.flush()
        mask: Mask = pickle.load(child.stdout)
    except (OSError, EOFError, pickle.UnpicklingError) as error:
        raise DecolorError(
            "The graph cut's process ended early, most likely for lack of memory. Lower the "
            "memory budget, turn temporal smoothness off, or segment plane by plane."
        ) from error
    return mask


def _stop(child: subprocess.Popen[bytes]) -> None:
    child.kill()
    with contextlib.suppress(OSError), child:  # closes the pipes and waits
        pass
