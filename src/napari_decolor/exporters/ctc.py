"""The Cell Tracking Challenge's result folder: maskT.tif for each frame, and res_track.txt."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from napari_decolor.errors import InputError
from napari_decolor.exporters.content import ExportData
from napari_decolor.exporters.destination import entries_of
from napari_decolor.files import LABELS_MARK

HIGHEST_ID = 65535
_TRACKS = "res_track.txt"


class _Lineage:
    """The format's tracks have no gaps, so an id that returns goes on as its own daughter."""

    def __init__(self, highest_id: int, parents: Mapping[int, int]) -> None:
        self.rows: dict[int, list[int]] = {}
        self._parents = parents
        self._latest: dict[int, int] = {}
        self._spare = iter(range(highest_id + 1, HIGHEST_ID + 1))

    def label_for(self, object_id: int, index: int) -> int:
        label = self._latest.get(object_id)
        if label is None:
            label = object_id
            parent = self._latest.get(self._parents.get(object_id, 0), 0)
            self.rows[label] = [label, index, index, parent]
        elif self.rows[label][2] < index - 1:
            parent, label = label, self._unused()
            self.rows[label] = [label, index, index, parent]
        self.rows[label][2] = index
        self._latest[object_id] = label
        return label

    def _unused(self) -> int:
        label = next(self._spare, None)
        if label is None:
            raise InputError(
                f"ctc needs a new id after each gap in a track, which takes these past its limit "
                f"of {HIGHEST_ID:,}. Export fewer frames, or as ome-tiff."
            )
        return label


def write(content: ExportData, path: Path) -> None:
    import tifffile

    content.warn_if_uneven("only frame numbers")
    path.mkdir()
    lineage = _Lineage(content.highest_id or 0, content.parents)
    digits = max(3, len(str(len(content.frames))))
    renamed = np.zeros(HIGHEST_ID + 1, np.uint16)
    for index, (_, labels) in enumerate(content.labels()):
        for object_id in np.unique(labels[labels != 0]).tolist():
            renamed[object_id] = lineage.label_for(object_id, index)
        tifffile.imwrite(
            path / f"mask{index:0{digits}d}.tif",
            renamed[labels],
            photometric="minisblack",
            compression="lzw",
            software=LABELS_MARK,
            metadata=None,
        )
    lines = (" ".join(map(str, row)) + "\n" for row in sorted(lineage.rows.values()))
    (path / _TRACKS).write_text("".join(lines), encoding="ascii", newline="\n")


def is_export(folder: Path) -> bool:
    masks = [entry for entry in entries_of(folder) if entry.name != _TRACKS]
    return bool(masks) and all(map(_is_our_mask, masks))


def _is_our_mask(file: Path) -> bool:
    import tifffile

    if not re.fullmatch(r"mask\d+\.tif", file.name):
        return False
    try:
        with tifffile.TiffFile(file) as tiff:
            return tiff.pages.first.software == LABELS_MARK
    except tifffile.TiffFileError:
        return False
