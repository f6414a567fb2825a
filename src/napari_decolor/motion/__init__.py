"""Planar transforms: estimating them, and resampling under them.

A transform is a 3×3 matrix that takes (x, y, 1) in the reference to a frame.
"""

from napari_decolor.motion.probing import probe_frames
from napari_decolor.motion.refining import refine
from napari_decolor.motion.registration import Registration, register
from napari_decolor.motion.warping import warp

__all__ = ["Registration", "probe_frames", "refine", "register", "warp"]
