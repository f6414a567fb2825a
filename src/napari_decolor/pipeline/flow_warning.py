"""Warns where the objects' own motion may have been taken for the camera's."""

import numpy as np

from napari_decolor.arrays import compute_locally
from napari_decolor.errors import warn
from napari_decolor.motion.flow import misses_objects_on_blank_ground, moves_one_way
from napari_decolor.project.run import Run
from napari_decolor.regions import excluded_pixels
from napari_decolor.stack import Stack

_CHECKED_WINDOWS = 5


def warn_of_flow(stack: Stack, run: Run) -> None:
    """Looks at one frame of a few windows in which the view moves. The run is finished."""
    settings, shape = run.plan.settings, stack.mask_shape[-2:]
    if settings.motion != "auto":
        return
    summaries = ((window, run.summary(index)) for index, window in enumerate(run.plan.windows))
    moving = [w for w, s in summaries if s.motion != "none" and moves_one_way(s.transforms, shape)]
    for window in moving[:: len(moving) // _CHECKED_WINDOWS + 1]:
        t = (window.keep_start + window.keep_stop) // 2
        volume = compute_locally(stack.to_frames()[t])
        with np.errstate(all="ignore"):
            grey = volume[..., list(settings.channels or range(volume.shape[-1]))].mean(axis=(0, 3))
        grey[excluded_pixels(settings.ignore, settings.inside, shape)] = np.nan
        if misses_objects_on_blank_ground(grey, run.mask(t).reshape(-1, *shape).max(axis=0) != 0):
            warn(
                f"In {stack.name}, objects move one way together over a blank background. This "
                "was taken for camera motion, so they are not marked. If the camera or stage "
                'stood still, set Camera motion to none (motion="none", --motion none). If it '
                'moved, motion="translation" avoids this warning.'
            )
            return
