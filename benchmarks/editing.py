"""How long an edit takes to show, in a small project and in one of 1,000 frames of 200 objects.

It needs a display; on a server, run it under `xvfb-run`. Each time runs from the command until
the window has been drawn, with the table of tracks and the ids in view.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from benchmarks.common import print_table
from napari_decolor import Stack
from napari_decolor.frame_array import FrameArray
from napari_decolor.plugin import layers, warmup
from napari_decolor.plugin.opening import labels_dataset
from napari_decolor.progress import SILENT
from napari_decolor.widgets.launch import open_viewer

ROWS, COLUMNS, CELL = 10, 20, 40
REPEATS = 5
PROJECTS = ((20, 20), (1000, 1000), (1000, 20))
"""Frames, and how many of them each track lasts."""


def place(t: int, number: int) -> tuple[int, int, int]:
    row, column = divmod(number, COLUMNS)
    return t, CELL * row + 20, CELL * column + 20 + round(6 * np.sin(t / 4))


def discs(count: int, life: int) -> Stack:
    """A grid of 200 discs that swing, and that get new ids after each life."""
    y, x = np.indices((ROWS * CELL, COLUMNS * CELL))
    number = y // CELL * COLUMNS + x // CELL
    distance = np.hypot(y % CELL - 20, x % CELL - 20)
    first = np.where(distance < 8 + number % 5, number + 1, 0).astype(np.uint16)

    def frame(t: int) -> np.ndarray:
        ids = np.where(first, first + ROWS * COLUMNS * (t // life), 0)
        return np.roll(ids, place(t, 0)[2] - 20, axis=1)

    return Stack.from_array(FrameArray(frame, (count, *first.shape), np.uint16), "TYX")


def edits(dock: Any, t: int) -> dict[str, Callable[[int], object]]:
    """Each takes the number of a disc, and changes that one."""
    correct, tools = dock.correct, dock.correct.tracks
    mask = correct.corrector.mask_layer()

    def cut(number: int) -> None:
        _, y, x = place(t, number)
        correct.objects.cut([(t, y - 16, x), (t, y + 16, x)])

    def mother(number: int) -> None:
        tools.mother_at(place(t - 1, number + 40), place(t, number + 40))

    return {
        "Stroke": lambda n: mask.paint(np.add(place(t, n), (0, 10, 0)), mask.data[place(t, n)]),
        "Cut": lambda n: cut(n + 20),
        "Break": lambda n: tools.break_at(place(t, n + 40)),
        "Mother": mother,
        "Join": lambda n: tools.join_at(place(t - 1, n + 40), place(t, n + 40)),
        "Swap": lambda n: tools.swap_at(place(t, n + 60), place(t, n + 80)),
        "Delete": lambda n: tools.delete_at(place(t, n + 100)),
        "Class": lambda n: tools.assign([int(mask.data[place(t, n + 120)])], f"class {n % 2}"),
        "Check frame": lambda _: correct.check.run(),
        "Undo": lambda _: mask.undo(),
        "Redo": lambda _: mask.redo(),
        "Sort the table": lambda n: dock.track.panel.table.sortByColumn(n, Qt.SortOrder(n % 2)),
    }


def seconds_to_show(action: Callable[[int], object], number: int) -> float:
    QTest.qWait(300)  # for the last edit to be saved
    start = time.perf_counter()
    action(number)
    QApplication.processEvents()
    return time.perf_counter() - start


def measure(dock: Any, count: int, life: int) -> dict[str, float]:
    controller, t = dock.controller, count // 2 + 5
    dataset = controller.add(labels_dataset(discs(count, life), SILENT))
    controller.show(layers.tracks(dataset))
    controller.go_to(dataset, t)
    dock.track.table.run()
    dock.track.show_ids.value = True
    times = {
        name: float(np.median([seconds_to_show(action, number) for number in range(REPEATS)]))
        for name, action in edits(dock, t).items()
    }
    assert len(dataset.labels.edits) == 6 * REPEATS, "an edit failed"
    controller.viewer.layers.clear()
    return times


def main() -> None:
    viewer, dock = open_viewer([])
    warmup.begin().join()
    columns = [measure(dock, *project) for project in PROJECTS]
    headings = [f"{n:,} frames, {ROWS * COLUMNS * n // life:,} tracks" for n, life in PROJECTS]
    rows = [[name, *(f"{column[name]:.2f}" for column in columns)] for name in columns[0]]
    print_table(["Median seconds", *headings], rows)
    viewer.close()


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        patch("napari_decolor.project.recovery.home", lambda: Path(scratch)),
    ):
        main()
