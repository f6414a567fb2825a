"""Brings a dataset's objects up to date with its masks."""

import numpy as np

from napari_decolor.pipeline.result import Result, project_of
from napari_decolor.pipeline.track import DEFAULT_OPTIONS, project_objects, saved_options
from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.notify import counted
from napari_decolor.plugin.tasks import Task
from napari_decolor.plugin.warmup import warm_layer
from napari_decolor.progress import Monitor


def track_if_needed(dataset: Dataset, monitor: Monitor, relink: bool = False) -> None:
    """Off the GUI thread, which must then `announce`. After an edit meanwhile it goes again."""
    editor = dataset.started().editor
    while relink or not editor.project.has_current_objects:
        result = Result(editor.project)
        options = dataset.tracking_options or saved_options(result) or DEFAULT_OPTIONS
        objects = project_objects(result, options, monitor, relink=relink)
        before = project_of(result, detached=True).corrections
        if editor.adopt(objects, before, "Tracked again" if relink else None):
            return


def update_objects(dataset: Dataset, task: Task, start: float = 0, relink: bool = False) -> str:
    """The work of a task, from this share of it on. Returns a summary for the user."""
    warm_layer("tracks")
    editor = dataset.started().editor
    track_if_needed(dataset, task.monitor.part(start, 1), relink)
    task.post(editor.announce)
    objects = editor.objects
    ids, parts = objects.ids(), []
    parts.append(counted(len(np.unique(ids[ids > 0])), "track"))
    if (mothers := set(objects.lineage().values())) or objects.options.get("divisions"):
        parts.append(counted(len(mothers), "division"))
    if left_out := objects.left_out():
        parts.append(f"{left_out:,} left out")
    return f"{', '.join(parts)}."
