"""A zip of outlines for ImageJ's ROI Manager."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.exporters.content import ExportData
from napari_decolor.objects.blobs import objects_in
from napari_decolor.objects.outlines import rings_of

_MOVE, _LINE, _CLOSE = 0, 1, 4


def write(content: ExportData, path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for roi in _rois(content):
            archive.writestr(f"{roi.name}.roi", roi.tobytes())


def _rois(content: ExportData) -> Iterator[Any]:
    deep = content.stack.size("Z") > 1
    # ImageJ places a ROI by slice number in a plain stack, and by (c, z, t) in a hyperstack.
    # Setting either kind of position clears the other.
    plain = not deep and (content.images is None or content.images.size("C") == 1)
    for frame, volume in zip(content.frames, content.volumes(), strict=True):
        for z, labels in enumerate(volume[..., 0]):
            for label, region in objects_in(labels):
                roi = _outline(region)
                roi.name = f"t{frame + 1:04d}{f'-z{z + 1:03d}' if deep else ''}-id{label}"
                if plain:
                    roi.position = frame + 1
                else:
                    roi.z_position, roi.t_position = z + 1 if deep else 0, frame + 1
                yield roi


def _outline(region: Any) -> Any:
    """A traced polygon; for an object with holes or several pieces, a composite shape."""
    from roifile import ROI_TYPE, ImagejRoi

    top, left, bottom, right = region.bbox
    roi = ImagejRoi(top=top, left=left, bottom=bottom, right=right)
    rings = rings_of(region)
    if len(rings) == 1 and len(rings[0]) < 2**15:
        roi.roitype = ROI_TYPE.TRACED
        roi.integer_coordinates = (rings[0] - (left, top)).astype(np.int32)
        roi.n_coordinates = len(rings[0])
    else:
        roi.roitype = ROI_TYPE.RECT
        roi.multi_coordinates = np.concatenate([_path(ring) for ring in rings], dtype=np.float32)
        roi.shape_roi_size = len(roi.multi_coordinates)
    return roi


def _path(ring: Array) -> Array:
    steps = np.column_stack([np.full(len(ring), _LINE), ring])
    steps[0, 0] = _MOVE
    return np.append(steps, _CLOSE)
