"""Makes labels from another tool one of a project's runs."""

from dataclasses import replace

import numpy as np

from napari_decolor.objects.blobs import label_blobs
from napari_decolor.objects.store import Objects
from napari_decolor.progress import Monitor
from napari_decolor.project.project import Project
from napari_decolor.project.run import Plan, current_revision
from napari_decolor.settings import Settings
from napari_decolor.solver.adaptive.separating import graph_colours
from napari_decolor.solver.clip import WindowResult
from napari_decolor.windows import Window

_WINDOW_BYTES = 64 << 20


def add_imported_run(project: Project, objects: Objects, monitor: Monitor) -> Objects:
    """Put the objects' pixels in force as the masks. Returns them with that basis, unsaved."""
    count, *shape = project.history.shape[:4]
    length = max(1, _WINDOW_BYTES // int(np.prod(shape)))
    spans = ((start, min(start + length, count)) for start in range(0, count, length))
    windows = tuple(Window(start, stop, start, stop) for start, stop in spans)
    settings = project.runs[0].plan.settings if project.runs else Settings()
    with project.locked():
        plan = Plan("imported", settings, windows, revision=current_revision(settings))
        run = project.new_run(plan, spill=len(windows) > 1)
        for index, window in enumerate(windows):
            masks = np.zeros((window.stop - window.start, *shape), np.uint8)
            for t, mask in enumerate(masks, window.start):
                monitor.report(t / count, "Importing labels")
                frame = objects.frames[t]
                blobs = label_blobs(frame.regions.draw(frame.ids, mask.shape))
                mask[:] = graph_colours(blobs)[blobs] * (blobs != 0)
            still = np.tile(np.eye(3), (len(masks), 1, 1))
            run.add(index, WindowResult(masks, (), np.zeros(len(masks)), still, "none"))
        project.publish(run)
    return replace(objects, basis=project.basis)
