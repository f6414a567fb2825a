"""Open files as lazy stacks. Each format's library is imported when it is first needed."""

from napari_decolor.readers.opening import holds_labels, open_stack, source_files
from napari_decolor.readers.paths import (
    IMAGE_SUFFIXES,
    TIFF_SUFFIXES,
    VENDOR_SUFFIXES,
    VIDEO_SUFFIXES,
    ZARR_SUFFIXES,
)

__all__ = [
    "IMAGE_SUFFIXES",
    "TIFF_SUFFIXES",
    "VENDOR_SUFFIXES",
    "VIDEO_SUFFIXES",
    "ZARR_SUFFIXES",
    "holds_labels",
    "open_stack",
    "source_files",
]
