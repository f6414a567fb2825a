"""Starts napari with the dock open."""

import gc
from collections.abc import Iterable
from typing import Any

import napari
from napari.settings import get_settings
from napari.utils.notifications import notification_manager, show_console_notification
from qtpy.QtCore import QSize

from napari_decolor.files import PathLike
from napari_decolor.plugin.napari_hooks import PLUGIN
from napari_decolor.plugin.steps.files import open_path
from napari_decolor.widgets.dock import DecolorDock

DOCK = "DECOLOR"
_FIRST_SIZE = QSize(1366, 768)


def open_viewer(paths: Iterable[PathLike] = ()) -> tuple[Any, DecolorDock]:
    """A viewer and its dock. The stacks or projects appear once the event loop runs."""
    viewer = napari.Viewer()
    _, dock = viewer.window.add_plugin_dock_widget(PLUGIN, DOCK)
    for path in paths:
        open_path(dock.controller, path)
    return viewer, dock


def launch(paths: Iterable[PathLike] = ()) -> None:
    """Returns when the window is closed."""
    _, dock = open_viewer(paths)
    if get_settings().application.window_size is None:  # napari's own first size hides Export.
        window, screen = dock.window(), dock.screen()
        assert window is not None and screen is not None
        window.resize(window.size().expandedTo(_FIRST_SIZE).boundedTo(screen.availableSize()))
    # napari would repeat each notification in the terminal.
    notification_manager.notification_ready.disconnect(show_console_notification)
    gc.freeze()  # or each full collection stops the window for a fifth of a second
    napari.run()
    dock.controller.close()
