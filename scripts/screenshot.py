"""Take the manual's pictures of the dock at work on the samples, into docs/images/.

On a server: xvfb-run -s "-screen 0 1366x768x24" python scripts/screenshot.py
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

from napari.settings import get_settings
from PIL import Image, ImageDraw, ImageFont
from qtpy.QtCore import QPoint
from qtpy.QtTest import QTest

from napari_decolor.plugin import warmup
from napari_decolor.plugin.samples import sample_folder
from napari_decolor.widgets.dock import DecolorDock
from napari_decolor.widgets.launch import open_viewer
from napari_decolor.widgets.step import Command

IMAGES = Path(__file__).parents[1] / "docs" / "images"
SHOWN_FRAME, PLAYED_FRAMES = 12, range(10, 41, 5)
PLAY_MILLISECONDS, PAUSE_MILLISECONDS = 200, 1200
WIDTH, AMBER = 800, "#ffb000"


def settle(dock: DecolorDock) -> None:
    while not dock.controller.is_idle or warmup.compiling(background=True) is not None:
        QTest.qWait(50)
    QTest.qWait(500)


def picture(dock: DecolorDock, caption: str, pressed: Command | None = None) -> Image.Image:
    """The canvas and the dock, with a ring around the button that is pressed next."""
    dock.controller.say("")
    settle(dock)
    window = dock.window()
    image = Image.fromarray(dock.controller.viewer.screenshot(canvas_only=False, flash=False))
    draw, left = ImageDraw.Draw(image), window.centralWidget().x()
    draw.text((left + 20, 24), caption, AMBER, ImageFont.load_default(30))
    if pressed is not None:
        box = pressed.native.rect().translated(pressed.native.mapTo(window, QPoint()))
        draw.rounded_rectangle(box.adjusted(-4, -4, 4, 4).getCoords(), 6, outline=AMBER, width=4)
    image = image.convert("RGB").crop((left, 22, image.width, image.height - 24))
    return image.resize((WIDTH, WIDTH * image.height // image.width), Image.Resampling.LANCZOS)


def workflow(viewer: Any, dock: DecolorDock) -> Iterator[tuple[Image.Image, int]]:
    """The animation's frames, each with its duration."""

    def play(caption: str) -> Iterator[tuple[Image.Image, int]]:
        for t in PLAYED_FRAMES:
            viewer.dims.set_current_step(0, t)
            yield picture(dock, caption), PLAY_MILLISECONDS

    def press(caption: str, command: Command) -> Iterator[tuple[Image.Image, int]]:
        yield picture(dock, caption, command), PAUSE_MILLISECONDS
        command.run()
        settle(dock)

    dock.track.set_open(True)
    dock.track.divisions.value = True
    yield from play("Open a clip")
    yield from press("Segment", dock.segment.segment)
    yield from play("Segment")
    yield from press("Check a frame, corrected if need be", dock.correct.check)
    yield from press("Let the others learn from it", dock.correct.learn)
    dock.track.show_ids.value = True
    yield from play("The ids stay")
    yield picture(dock, "Export", dock.export.export), 2 * PAUSE_MILLISECONDS


def main() -> None:
    get_settings(None)  # napari's defaults, whatever this user prefers
    viewer, dock = open_viewer([sample_folder() / "street.tif"])
    viewer.window.resize(1366, 768)
    settle(dock)
    dock.segment.segment.run()
    settle(dock)
    viewer.dims.set_current_step(0, SHOWN_FRAME)
    viewer.reset_view()
    dock.controller.say("")
    settle(dock)
    viewer.screenshot(str(IMAGES / "screenshot.png"), canvas_only=False, flash=False)

    viewer.layers.clear()
    viewer.open_sample("napari-decolor", "cells")
    settle(dock)
    (first, *others), durations = zip(*workflow(viewer, dock), strict=True)
    target = IMAGES / "workflow.webp"
    first.save(target, save_all=True, append_images=others, duration=durations, quality=45)
    viewer.close()


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as scratch,
        patch("napari_decolor.project.recovery.home", lambda: Path(scratch)),
    ):
        main()
