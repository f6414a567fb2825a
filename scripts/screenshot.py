"""Take docs/images/screenshot.png: the street sample, segmented, with two frames checked.

On a server: xvfb-run -s "-screen 0 1366x768x24" python scripts/screenshot.py
"""

import tempfile
from pathlib import Path
from unittest.mock import patch

from napari.settings import get_settings
from qtpy.QtTest import QTest

from napari_decolor.plugin.samples import sample_folder
from napari_decolor.widgets.dock import DecolorDock
from napari_decolor.widgets.launch import open_viewer

TARGET = Path(__file__).parents[1] / "docs" / "images" / "screenshot.png"
CHECKED_FRAMES, SHOWN_FRAME = (8, 44), 27


def settle(dock: DecolorDock) -> None:
    while not dock.controller.runner.is_idle:
        QTest.qWait(50)
    QTest.qWait(500)


def main() -> None:
    get_settings(None)  # napari's defaults, whatever this user prefers
    viewer, dock = open_viewer([sample_folder() / "street.tif"])
    viewer.window.resize(1366, 768)
    settle(dock)
    dock.segment.segment.run()
    settle(dock)
    for t in CHECKED_FRAMES:
        viewer.dims.set_current_step(0, t)
        dock.correct.check.run()
    viewer.dims.set_current_step(0, SHOWN_FRAME)
    dock.controller.say("")
    viewer.reset_view()
    settle(dock)
    TARGET.parent.mkdir(exist_ok=True)
    viewer.screenshot(str(TARGET), canvas_only=False, flash=False)
    viewer.close()


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as scratch,
        patch("napari_decolor.project.recovery.home", lambda: Path(scratch)),
    ):
        main()
