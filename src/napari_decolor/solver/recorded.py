"""Registration of a clip in which some frames were never recorded."""

from dataclasses import replace

import numpy as np

from napari_decolor.arrays import Mask
from napari_decolor.frame_array import FrameArray
from napari_decolor.motion import Registration, register
from napari_decolor.motion.probing import Frames
from napari_decolor.progress import Monitor
from napari_decolor.settings import Settings


def register_recorded(
    frames: Frames, recorded: Mask, settings: Settings, ignore: Mask | None, monitor: Monitor
) -> Registration:
    """Only the recorded frames are looked at. Each other one is placed as the next of them is."""
    motion, reference, count = settings.motion, settings.reference_frame, len(recorded)
    if recorded.all() or not recorded.any() or (reference or 0) >= count:
        return register(frames, motion, reference=reference, ignore=ignore, monitor=monitor)
    kept = np.flatnonzero(recorded).tolist()
    nearest = np.searchsorted(kept, range(count)).clip(max=len(kept) - 1)
    subset = FrameArray(lambda t: frames[kept[t]], (len(kept), *frames.shape[1:]), np.float32)
    reference = int(nearest[count // 2 if reference is None else reference])
    found = register(subset, motion, reference=reference, ignore=ignore, monitor=monitor)
    unaligned = tuple(kept[t] for t in found.unaligned)
    return replace(found, transforms=found.transforms[nearest], unaligned=unaligned)
