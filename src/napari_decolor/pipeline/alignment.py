"""The former home of `Alignment`."""

from napari_decolor.pipeline.align import Alignment as Alignment
