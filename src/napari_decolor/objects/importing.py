"""Labels from another tool as objects: their values are the ids."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import InputError
from napari_decolor.objects.commands import Draft
from napari_decolor.objects.frame_store import FrameStore
from napari_decolor.objects.store import LINKED, UNNUMBERED, FrameObjects, Objects, first_rows
from napari_decolor.progress import Monitor


def objects_of_labels(
    frames: Iterable[Array], shape: tuple[int, ...], mothers: Mapping[int, int], monitor: Monitor
) -> Objects:
    store, found, highest = FrameStore(shape[1:]), [], 0
    for t, labels in enumerate(frames):
        monitor.report(t / shape[0], "Reading ids")
        if (highest := max(highest, int(labels.max()))) >= UNNUMBERED:
            raise InputError(
                f"Frame {t} has the id {highest:,}, but ids end at {UNNUMBERED - 1:,}. Track the "
                "labels without keeping their ids."
            )
        frame = FrameObjects.of_labels(labels)
        regions = replace(frame.regions, pixels=store.spill(bytes(frame.regions.pixels)))
        found.append(frame._replace(regions=regions))
    next_id = max([highest, *mothers, *mothers.values()]) + 1
    draft = Draft(Objects(shape, tuple(found), next_id, dict(mothers)))
    births = [row for label, row in first_rows(draft.ids).items() if label in mothers]
    draft.flags[np.array(births, int)] |= LINKED
    return draft.finish()
