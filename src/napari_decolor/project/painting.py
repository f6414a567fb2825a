"""The commands that change pixels. Each changes a frame's objects and its hand edits together."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.errors import InputError
from napari_decolor.objects import records
from napari_decolor.objects.blobs import label_blobs
from napari_decolor.objects.carry import match_frame
from napari_decolor.objects.commands import Draft
from napari_decolor.objects.store import LINKED, UNNUMBERED, FrameObjects, Objects, Regions
from napari_decolor.project.corrections import Corrections
from napari_decolor.project.edits import NO_EDITS, FrameEdits, Pixels
from napari_decolor.project.history import RunHistory

NEW = -1
"""In a `Change`, this and each lower value stands for an object whose id is still to be found."""


class Change(NamedTuple):
    """New ids for some pixels of one frame; 0 erases."""

    frame: int
    pixels: Pixels
    outlined: tuple[int, ...] = ()
    """The values whose whole objects this outlines. Other paint may be only a part of one."""


class Work:
    """A working copy of the corrections. Nothing is in force until `finish`."""

    def __init__(
        self,
        corrections: Corrections,
        objects: Objects,
        history: RunHistory,
        previews: Mapping[int, Array],
    ) -> None:
        self._start, self._history, self._previews = corrections, history, previews
        self.objects = self._first = objects
        self._edits = dict(corrections.frames)
        self._shape, self._stored = self.objects.shape[1:], set[int]()

    def frame(self, t: int) -> FrameObjects:
        """The frame as it is shown. If its mask is newer than the objects, the ids are matched."""
        if t in self._stored or self._is_current(t):
            return self.objects.frames[t]
        return self._matched(t, self._previews.get(t))

    def ids_at(self, *points: tuple[int, ...]) -> list[int]:
        """Those under the points; negative if hidden. Their frames are stored as they are shown."""
        ids = []
        for t, *place in points:
            self._store(t, frame := self.frame(t))
            (row,) = frame.regions.rows_at(np.ravel_multi_index(np.c_[place], self._shape))
            if row < 0:
                raise InputError("There is no object under the cursor. Point at one.")
            ids.append(int(frame.ids[row]))
        return ids

    def edit_tracks(self, edit: records.Edit) -> None:
        self.objects = records.apply_edit(self.objects, records.as_records([edit])[0])

    def paint(self, changes: Iterable[Change]) -> None:
        given: dict[int, int] = {}
        arrivals: list[tuple[int, int]] = []
        for t, pixels, outlined in changes:
            self._store(t, old := self.frame(t))
            labels = pixels.drawn_on(old.regions.draw(old.ids, self._shape))
            values = np.unique(pixels.values).tolist()
            arrivals += [
                (v, t) for v in values if 0 < v < self.objects.next_id and v not in old.ids
            ]
            if values[0] < 0:
                new = pixels[pixels.values < 0]
                labels.flat[new.where] = self._find_ids(t, new, labels, given)
            frame = _with_attributes(FrameObjects.of_labels(labels), old)
            for label in values:  # A part that was painted apart from its object stays with it.
                if (frame.ids == label).sum() > max((old.ids == label).sum(), 1):
                    frame.flags[frame.ids == label] |= LINKED
            self._store(t, frame)
            wanted = [given.get(value, value) for value in outlined]
            self._teach(t, Pixels(pixels.where, labels.flat[pixels.where]), labels, wanted)
        if arrivals:  # The user has said that these belong to tracks of other frames.
            draft = Draft(self.objects)
            for label, t in arrivals:
                if (draft.ids[: draft.rows_in(t).start] == label).any():
                    draft.fix_link(label, t)
                draft.fix_link(label, t + 1)
            self.objects = draft.finish()

    def scribble(self, changes: Iterable[Change]) -> None:
        for t, pixels, _ in changes:
            self._edits[t] = self._edits.get(t, NO_EDITS).with_scribbles(pixels)

    def set_checked(self, t: int, checked: bool) -> None:
        """A checked frame's objects are the whole truth of it, as they are shown."""
        self._store(t, self.frame(t))
        edits = self._edits.get(t, NO_EDITS)
        self._edits[t] = self._checked(t, edits) if checked else edits.without_check()

    def revert(self, frames: Iterable[int]) -> None:
        """Remove the frames' hand edits. If a run has learned them, its mask is painted back."""
        for t in frames:
            absorbed = self._edits.get(t, NO_EDITS).absorbed(self._history.values(t))
            self._edits[t] = NO_EDITS.restoring(absorbed)
            self._store(t, self._matched(t, None))

    def finish(self) -> Corrections:
        start, objects = self._start, self.objects
        for t, edits in self._edits.items():
            if edits.checked is not None and objects.frames[t] is not self._first.frames[t]:
                self._edits[t] = self._checked(t, edits)
        done = replace(start, frames={}).with_frames(self._edits)
        if objects.basis is not None and objects.basis.edits == start.digest != done.digest:
            objects = replace(objects, basis=objects.basis._replace(edits=done.digest))
        if objects is self._first and done.frames == start.frames:
            return start
        added = objects.edits[len(self._first.journal) :]
        return replace(done, objects=objects, track_edits=(*start.track_edits, *added))

    def _is_current(self, t: int) -> bool:
        """Whether the objects were made from the mask that this frame has now."""
        run, basis = self._history.newest(t), self.objects.basis
        return (
            t not in self._previews and basis is not None and basis.run == (run.name if run else "")
        )

    def _store(self, t: int, frame: FrameObjects) -> None:
        self._stored.add(t)
        if self.objects.basis and not self._is_current(t):  # That mask may never come into force.
            self.objects = replace(self.objects, basis=self.objects.basis._replace(run="preview"))
        if frame is not self.objects.frames[t]:
            self.objects = self.objects.with_frame(t, frame)

    def _matched(self, t: int, preview: Array | None) -> FrameObjects:
        solved = self._history.values(t) if preview is None else preview.view(np.uint8)
        values = self._edits.get(t, NO_EDITS).regions(solved.reshape(self._shape))
        frame = match_frame(self.objects, t, Regions.measure(label_blobs(values)), np.zeros(0))
        unmatched = frame.ids == 0
        frame.ids[unmatched] = self.objects.next_id + np.arange(unmatched.sum())
        return frame

    def _find_ids(self, t: int, new: Pixels, labels: Array, given: dict[int, int]) -> Array:
        """A new object continues a track that lacks this frame, or else gets an id of its own."""
        values, index = np.unique(new.values, return_inverse=True)
        labels.flat[new.where] = 0
        present = np.unique(labels[labels > 0])
        regions = Regions.measure(new.numbered().as_frame(self._shape))
        ids, unused = match_frame(self.objects, t, regions, present).ids, self.objects.next_id
        for n, value in enumerate(values.tolist()):
            if ids[n] <= 0:
                earlier = given.get(value, 0)
                is_free = earlier and earlier not in present and earlier not in ids
                ids[n], unused = (earlier, unused) if is_free else (unused, unused + 1)
            given[value] = int(ids[n])
        if unused > UNNUMBERED:
            raise InputError(f"There is no id left: they end at {UNNUMBERED - 1:,}.")
        return np.asarray(ids[index])

    def _teach(self, t: int, pixels: Pixels, labels: Array, outlined: list[int]) -> None:
        """Record the paint in the hand edits, which Learn is trained on and later runs obey."""
        edits = self._edits.get(t, NO_EDITS)
        pixels = (
            pixels.updated(Pixels.of(labels, np.isin(labels, outlined))) if outlined else pixels
        )
        kept = edits.outlines[~edits.outlines.among(pixels)]
        ids = np.union1d(labels.flat[kept.where], outlined)
        outlines = Pixels.of(labels, np.isin(labels, ids[ids != 0])) if len(ids) else Pixels()
        solved = None if self._history.newest(t) is None else self._history.mask(t)
        self._edits[t] = replace(edits.repainted(pixels, solved), outlines=outlines.numbered())

    def _checked(self, t: int, edits: FrameEdits) -> FrameEdits:
        pixels = Pixels.nonzero(self.objects.frames[t].labels(self._shape))
        return replace(edits, checked=pixels.binary(), outlines=pixels.numbered())


def _with_attributes(frame: FrameObjects, old: FrameObjects) -> FrameObjects:
    """Each id keeps its flags and its appearance, which cannot be measured without the images."""
    features, width = frame.regions.features, frame.regions.features.shape[1]
    looks = np.full((len(features), max(old.regions.features.shape[1] - width, 0)), np.nan, "f4")
    rows = {label: row for row, label in enumerate(old.ids.tolist())}
    for row, label in enumerate(frame.ids.tolist()):
        if label in rows:
            frame.flags[row] = old.flags[rows[label]]
            looks[row] = old.regions.features[rows[label], width:]
    return frame._replace(regions=replace(frame.regions, features=np.hstack([features, looks])))
