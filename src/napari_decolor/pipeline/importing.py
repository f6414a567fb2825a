"""Makes a project from another tool's labels."""

from dataclasses import replace

from napari_decolor.arrays import Array
from napari_decolor.frame_array import FrameArray
from napari_decolor.objects import records
from napari_decolor.objects.masks import mask_like, single_channel
from napari_decolor.pipeline.track import import_objects
from napari_decolor.progress import Monitor
from napari_decolor.project.corrections import Corrections
from napari_decolor.project.edits import Pixels
from napari_decolor.project.importing import add_imported_run
from napari_decolor.project.project import Project


def import_labels(project: Project, monitor: Monitor) -> None:
    """Make the project's stack, which is labels, its masks and its objects."""
    with project.locked():
        labels, saved = single_channel(project.stack), project.corrections
        if saved.frames:  # Format 2 held no masks, but only the ids that were painted on them.
            original = labels.data

            def painted(t: int) -> Array:
                return saved[t].painted.drawn_on(original[t].compute(scheduler="synchronous"))

            labels = mask_like(labels, FrameArray(painted, original.shape, original.dtype))
        objects = import_objects(labels, monitor.part(0, 0.7))
        frames = {
            t: replace(edits, painted=edits.painted.binary(), covered=Pixels())
            for t, edits in saved.frames.items()
        }
        objects = add_imported_run(project, objects, monitor.part(0.7, 1))
        project.corrections = Corrections(frames)
        objects = records.with_edits(replace(objects, basis=project.basis), saved.track_edits)
        project.corrections = project.corrections.with_objects(objects)
        project.save_corrections()
