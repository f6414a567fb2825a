"""How the dock feels: strokes, live learning, stalls, cancelling, and scrubbing during a run.

It needs a display; on a server, run it under `xvfb-run`. Xvfb draws on the processor, so every
figure here includes drawing that a graphics card would take over. For the stalls of a first run,
set NUMBA_CACHE_DIR to an empty folder.
"""

import gc
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from napari.components import LayerList
from napari.qt import Window
from napari.settings import get_settings
from qtpy.QtCore import QEventLoop, QTimer
from scipy.ndimage import distance_transform_edt
from vispy.app.backends._qt import CanvasBackendDesktop

from benchmarks.common import clips_parser, print_table, timed
from napari_decolor import open_stack
from napari_decolor.plugin import warmup
from napari_decolor.plugin.steps.files import open_path
from napari_decolor.project import recovery
from napari_decolor.settings import Settings
from napari_decolor.widgets.launch import open_viewer

REPEATS = 9
LIVE_SIZE = 512
STROKE_PIXELS = 200


class Stall(NamedTuple):
    """The longest gaps between two turns of the event loop, in seconds."""

    whole: float
    ours: float
    """Without napari's adding of layers and docks, drawing the canvas and garbage collection."""

    def __str__(self) -> str:
        return f"{milliseconds(self.whole)} / {milliseconds(self.ours)}"


class NapariClock:
    """Adds up the time that some of napari's and vispy's methods take."""

    METHODS = (LayerList, "insert"), (Window, "add_dock_widget"), (CanvasBackendDesktop, "paintGL")

    def __init__(self) -> None:
        self.seconds, self._depth, self._collecting_since = 0.0, 0, 0.0
        for owner, name in self.METHODS:
            setattr(owner, name, self._timing(getattr(owner, name)))
        gc.callbacks.append(self._on_collecting)

    def _on_collecting(self, phase: str, info: dict[str, int]) -> None:
        """A full collection goes through all of napari's objects, whoever sets it off."""
        if info["generation"] == 2 and not self._depth:
            now = time.perf_counter()
            self.seconds += now - self._collecting_since if phase == "stop" else 0
            self._collecting_since = now

    def _timing(self, method: Callable[..., Any]) -> Callable[..., Any]:
        def timing(*args: Any, **kwargs: Any) -> Any:
            self._depth += 1
            outcome, seconds = timed(method, *args, **kwargs)
            self._depth -= 1
            self.seconds += 0 if self._depth else seconds
            return outcome

        return timing


NAPARI = NapariClock()
STALL = "longest stall / ours, ms"


def longest(*stalls: Stall) -> Stall:
    return Stall(*np.max(stalls, axis=0))


def spin(until: Callable[[], object]) -> Stall:
    """Run the event loop until a condition holds."""
    loop, timer, beats = QEventLoop(), QTimer(), [(time.perf_counter(), NAPARI.seconds)]

    def beat() -> None:
        beats.append((time.perf_counter(), NAPARI.seconds))
        if until():
            loop.quit()

    timer.timeout.connect(beat)
    timer.start(5)
    loop.exec()
    timer.stop()
    gaps, theirs = np.diff(beats, axis=0).T
    return Stall(gaps.max(), (gaps - theirs).max())


def pause(seconds: float) -> Stall:
    end = time.perf_counter() + seconds
    return spin(lambda: time.perf_counter() > end)


def finish(dock: Any) -> Stall:
    return spin(lambda: dock.controller.is_idle)


def load(dock: Any, path: Path, settings: Settings) -> None:
    dock.controller.viewer.layers.clear()
    open_path(dock.controller, path)
    finish(dock)
    dock.segment.form.settings = settings
    pause(0.5)


def milliseconds(seconds: Any) -> int:
    return round(1000 * float(seconds))


def stroke(layer: Any, t: int) -> None:
    """The dabs that napari's brush makes: four for each of its widths, shown at each mouse move."""
    dabs = np.linspace(800, 800 + STROKE_PIXELS, 4 * STROKE_PIXELS // layer.brush_size + 1)
    with layer.block_history():
        for number, x in enumerate(dabs):
            layer.paint((t, 500, x), 1, refresh=number % 4 == 0)


def strokes(dock: Any) -> None:
    viewer, frame = dock.controller.viewer, np.zeros((1080, 1920), np.uint8)
    viewer.add_image(np.broadcast_to(frame, (10_000, *frame.shape)))
    layers = {
        "our mask, 10,000 frames": dock.correct.corrector.mask_layer(),
        f"numpy, {REPEATS} frames": viewer.add_labels(np.stack([frame] * REPEATS)),
    }
    rows = []
    for name, layer in layers.items():
        seconds = []
        for t in range(REPEATS):
            viewer.dims.set_current_step(0, t)
            pause(0.5)
            seconds.append(timed(stroke, layer, t)[1])
        rows.append((name, milliseconds(np.median(seconds)), milliseconds(max(seconds))))
    print_table([f"{STROKE_PIXELS}-pixel stroke at 1080p", "median ms", "worst ms"], rows)


def live(dock: Any, clip: Path) -> None:
    """From the end of a stroke, or a step of the slider, to the answer in the frame in view."""
    viewer, frames = dock.controller.viewer, np.asarray(open_stack(clip))
    wider = [(0, 0), *((0, max(LIVE_SIZE - size, 0)) for size in frames.shape[1:])]
    viewer.add_image(np.pad(frames, wider, "reflect")[:, :LIVE_SIZE, :LIVE_SIZE])
    dock.segment.segment.run()
    finish(dock)
    dock.correct.live.run()
    finish(dock)
    layer, t = dock.correct.corrector.mask_layer(), viewer.dims.current_step[0]

    def erase(number: int) -> None:
        for x in range(20, 80, 3):
            layer.paint((t, 20 + 15 * number, x), 0, refresh=False)
        layer.data.end_stroke()

    def go(number: int) -> None:
        viewer.dims.set_current_step(0, (t + number + 1) % len(frames))

    rows = []
    for name, action in (("stroke", erase), ("next frame", go)):
        figures = []
        for number in range(REPEATS + 1):
            action(number)
            cpu = time.process_time()
            stall, seconds = timed(finish, dock)
            figures.append((seconds, time.process_time() - cpu, stall.whole))
        assert dock.controller.frame(dock.controller.current) in dock.controller.session.editor.live
        rows.append((name, *map(milliseconds, (figures[0][0], *np.median(figures[1:], axis=0)))))
    header = "first, ms", "median of the next, ms", "its CPU time, ms", "its longest stall, ms"
    print_table([f"Live, {LIVE_SIZE} x {LIVE_SIZE}", *header], rows)


def runs(dock: Any, clip: Path) -> None:
    stall, seconds = timed(spin, lambda: not warmup.begin().is_alive())
    print(f"Warming up took {seconds:.1f} s, and the {STALL} was {stall}.\n")
    cases = {
        "first run, after warming up": Settings(),
        "default": Settings(),
        "paper": Settings(method="paper"),
        "paper, temporal smoothness (PyMaxflow)": Settings(method="paper", temporal_smoothness=2),
    }
    rows = []
    for name, settings in cases.items():
        load(dock, clip, settings)
        dock.segment.segment.run()
        stall, seconds = timed(finish, dock)
        assert len(dock.controller.viewer.layers) == 5, "the run failed"
        dock.segment.segment.run()
        later_stall, solving = timed(finish, dock)
        delays = []
        for share in (0.2, 0.4, 0.6):
            dock.segment.segment.run()
            pause(share * solving)
            dock.controller.cancel()
            delays.append(timed(finish, dock)[1])
        rows.append((name, seconds, stall, later_stall, milliseconds(max(delays))))
    stalls = STALL, "in a rerun, which adds no layers"
    print_table([clip.parent.name, "press to layers, s", *stalls, "Cancel to stopped, ms"], rows)
    labels = np.zeros(dock.controller.current.stack.mask_shape, np.uint8)
    QTimer.singleShot(0, lambda: dock.controller.viewer.add_labels(labels))
    print(f"Adding a plain Labels layer stalls napari for {milliseconds(pause(1).whole)} ms.\n")


def scrub(dock: Any, until: Callable[[int], bool]) -> list[Any]:
    """Mostly the next frame, and now and then a jump, ten times a second."""
    dims, random, seconds, stalls = dock.controller.viewer.dims, np.random.default_rng(0), [], []
    while not until(len(seconds)):
        step = 1 if len(seconds) % 5 else random.integers(dims.nsteps[0])
        t = (dims.current_step[0] + step) % dims.nsteps[0]
        seconds.append(timed(dims.set_current_step, 0, t)[1])
        stalls.append(pause(0.1))
    stats = np.median(seconds), np.percentile(seconds, 95), max(seconds)
    return [len(seconds), *map(milliseconds, stats), longest(*stalls)]


def long_video(dock: Any, video: Path) -> None:
    load(dock, video, Settings())
    rows = [["before a run", *scrub(dock, lambda steps: steps >= 50)]]
    dock.segment.segment.run()
    rows.append(["during the run", *scrub(dock, lambda _: dock.controller.runner.is_idle)])
    assert dock.controller.current.has_mask and not dock.controller.session.is_unfinished, (
        "the run failed"
    )
    rows.append(["after it", *scrub(dock, lambda steps: steps >= 50)])
    header = "steps", "median ms", "95 % ms", "worst ms", f"otherwise the {STALL}"
    print_table([f"scrubbing {video.name}", *header], rows)


def commands(dock: Any, video: Path) -> None:
    """Each long command on a segmented video, and how long it keeps the window from answering."""
    controller, correct = dock.controller, dock.correct.corrector
    load(dock, video, Settings())
    dock.segment.segment.run()
    finish(dock)
    mask, scratch = correct.mask_layer(), recovery.home()
    t = controller.frame(controller.current)
    somebody = (
        t,
        *np.unravel_index(distance_transform_edt(mask.data[t]).argmax(), mask.data.shape[1:]),
    )
    actions = {
        "Track": dock.track.track.run,
        "Table": dock.track.table.run,
        "Save Layer, as CSV": lambda: mask.save(str(scratch / "a.objects.csv")),
        "Save Layer, as OME-TIFF": lambda: mask.save(str(scratch / "a.ome.tif")),
        "Delete": lambda: dock.correct.tracks.delete_at(somebody),
        "Undo that": mask.undo,
        "Copy frame to all": correct.copy_frame,
        "Undo that too": mask.undo,
        "Ignore": dock.segment.ignore.run,
    }
    rows = []
    for name, action in actions.items():
        ended: list[object] = []
        QTimer.singleShot(0, lambda action=action, ended=ended: ended.append(action()))
        stall, seconds = timed(spin, lambda ended=ended: ended and controller.is_idle)
        rows.append((name, seconds, longest(stall, pause(0.5))))
    print_table([video.name, "seconds", STALL], rows)


def main() -> None:
    parser = clips_parser(__doc__)
    parser.add_argument("--only", choices=("strokes", "live", "runs", "video", "commands"))
    arguments = parser.parse_args()
    parts = {
        "runs": lambda dock: runs(dock, arguments.clips / "paper-office" / "frames.tif"),
        "video": lambda dock: long_video(dock, arguments.clips / "vtest.avi"),
        "commands": lambda dock: commands(dock, arguments.clips / "vtest.avi"),
        "strokes": strokes,
        "live": lambda dock: live(dock, arguments.clips / "ecoli-colony-trpl" / "frames.tif"),
    }
    get_settings(None)  # napari's defaults, whatever this user prefers
    with (
        tempfile.TemporaryDirectory() as scratch,
        patch("napari_decolor.project.recovery.home", lambda: Path(scratch)),
    ):
        viewer, dock = open_viewer()
        viewer.window.resize(1366, 768)
        for name, part in parts.items():
            if arguments.only in (None, name):
                part(dock)
                viewer.layers.clear()
        viewer.close()


if __name__ == "__main__":
    main()
