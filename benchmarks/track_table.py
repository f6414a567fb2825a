"""How the table of tracks responds with 100 and with 10,000 tracks.

It needs a display; on a server, run it under `xvfb-run`. The figures are processor time, of the
GUI thread and of the whole process, so that they hold on a busy machine.
"""

import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

from napari_decolor import Stack
from napari_decolor.plugin import warmup
from napari_decolor.plugin.opening import mask_dataset
from napari_decolor.widgets.launch import open_viewer

SIDE, CELL = 10, 24
LIFE = 8


def short_lived_squares(generations: int) -> np.ndarray:
    """A grid of 100 squares of random sizes, which are replaced after each blank frame."""
    random = np.random.default_rng(0)
    mask = np.zeros((generations, LIFE + 1, SIDE, CELL, SIDE, CELL), np.uint8)
    for generation, y, x in np.ndindex(generations, SIDE, SIDE):
        size = random.integers(4, 10)
        for t in range(LIFE):
            mask[generation, t, y, 4 : 4 + size, x, 2 + t : 2 + t + size] = 1
    return mask.reshape(-1, SIDE * CELL, SIDE * CELL)


def measure(dock: Any, name: str, action: Callable[[], object]) -> None:
    gui, whole = time.thread_time(), time.process_time()
    action()
    while not dock.controller.is_idle:
        for thread in threading.enumerate():
            if thread.name == "decolor-task":
                thread.join(1)
        dock.controller.runner.poll()
    QApplication.processEvents()
    print(f"| {name} | {time.thread_time() - gui:.2f} | {time.process_time() - whole:.2f} |")


def run(dock: Any, generations: int) -> None:
    dataset = mask_dataset(Stack.from_array(short_lived_squares(generations)))
    dock.controller.add(dataset)
    step = dock.track
    step.max_gap.value = 0
    print(f"\n| {generations * SIDE**2:,} tracks | GUI thread (s) | In all (s) |\n|---|---|---|")
    measure(dock, "Track", step.track.run)
    measure(dock, "Open the table", step.table.run)
    panel, table = step.panel, step.panel.table
    assert table.tracks.rowCount() == generations * SIDE**2
    measure(dock, "Sort", lambda: table.sortByColumn(4, Qt.SortOrder.DescendingOrder))
    measure(dock, "Go to a row", lambda: table.selectRow(0))
    measure(dock, "Assign a class", lambda: step.review.assign("large"))
    table.selectRow(table.tracks.rowCount() - 1)
    measure(dock, "Assign another, and suggest", lambda: step.review.assign("small"))
    measure(dock, "Next doubtful", panel.next_doubtful.run)
    measure(dock, "Select all", table.selectAll)
    measure(dock, "Accept all", panel.accept.run)
    panel.smallest.value = 40
    measure(dock, "Drop half", panel.drop.run)
    measure(dock, "Undo", panel.undo.run)
    dock.controller.viewer.layers.clear()


def main() -> None:
    viewer, dock = open_viewer([])
    warmup.begin().join()
    for generations in (1, 100):
        run(dock, generations)
    viewer.close()


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as scratch,
        patch("napari_decolor.project.recovery.home", lambda: Path(scratch)),
    ):
        main()
