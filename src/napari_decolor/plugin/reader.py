"""napari's reader hook, for stacks, masks and projects."""

from collections.abc import Callable, Sequence
from pathlib import Path

import napari

from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.layers import LayerData, all_layers
from napari_decolor.plugin.notify import showing_warnings
from napari_decolor.plugin.opening import open_dataset, project_folder

Paths = str | Sequence[str]


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    """Declines a hand-picked list of files; their folder or a pattern opens as one stack."""
    paths = _listed(path)
    if len(paths) != 1 or (Path(paths[0]).suffix == ".json" and not project_folder(paths[0])):
        return None
    return read


def read(path: Paths) -> list[LayerData]:
    if (viewer := napari.current_viewer()) is not None:
        Controller.of(viewer)  # It lets go of a project whose layers are deleted, dock or no dock.
    with showing_warnings():
        return all_layers(open_dataset(_listed(path)[0]))


def _listed(path: Paths) -> list[str]:
    return [str(path)] if isinstance(path, str | Path) else list(path)
