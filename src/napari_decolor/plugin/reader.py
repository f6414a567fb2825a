"""napari's reader hook, for stacks, masks and projects."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import napari

from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.layers import LayerData, all_layers
from napari_decolor.plugin.notify import reporting
from napari_decolor.plugin.opening import open_dataset, project_folder
from napari_decolor.plugin.tasks import run_with_progress
from napari_decolor.plugin.tracking import track_if_needed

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
    dataset = run_with_progress("Opening", partial(open_dataset, _listed(path)[0]))
    if dataset.needs_tracking:
        with reporting():  # It opens all the same, with ids that are not final.
            run_with_progress("Tracking", partial(track_if_needed, dataset))
        dataset.started().editor.announce()
    # A script that opens labels expects one layer. The trails come with the first edit.
    return all_layers(dataset, with_trails=not dataset.origin.is_mask)


def _listed(path: Paths) -> list[str]:
    return [str(path)] if isinstance(path, str | Path) else list(path)
