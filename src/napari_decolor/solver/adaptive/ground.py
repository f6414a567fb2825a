"""Finds ground that changes once and never moves: bedding, a stain, a lamp.

The network sees three frames, so it cannot tell this from an object that arrives and rests.
"""

import numpy as np

from napari_decolor.arrays import Array, Floats, Mask
from napari_decolor.solver.adaptive.sample import Sample

_SHORTEST_SHARE = 1 / 8
"""Of the clip. What is briefer may be an object in the last frames that has yet to move."""


def changed_ground(sample: Sample, masks: Mask) -> Mask:
    """(Y, X): the marked places whose only change in the whole clip takes a single frame."""
    from scipy import ndimage

    changed, (parts, _) = np.zeros(masks.shape[1:], bool), ndimage.label(masks)
    for number, (times, *box) in enumerate(ndimage.find_objects(parts), start=1):
        if not _SHORTEST_SHARE * len(masks) < times.stop - times.start < len(masks):
            continue
        place = (parts[times, *box] == number).any(axis=0)
        steps = _steps(sample.values[..., *box][..., place])
        if _has_one_jump(steps):
            # An object may have arrived between two of the sampled frames.
            before, after = sample.numbers[steps.argmax() :][:2]
            between = np.stack(
                [sample.read(t)[..., *box][..., place] for t in range(before, after + 1)]
            )
            if _has_one_jump(np.append(np.delete(steps, steps.argmax()), _steps(between))):
                changed[*box] |= place
    return changed


def _steps(values: Floats) -> Array:
    """The mean change from each of the (n, C, pixels) frames to the next."""
    return np.asarray(np.abs(np.diff(values, axis=0)).mean(axis=(1, 2)))


def _has_one_jump(steps: Array) -> bool:
    """Whether one step is four times the noise, and twice all the others' excess together."""
    noise = np.median(steps)
    excess = np.sort(steps - noise)
    return bool(excess[-1] > 4 * noise and excess[-1] > 2 * np.linalg.norm(excess[:-1]))
