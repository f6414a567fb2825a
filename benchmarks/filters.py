"""The solver's filters against scipy's and scikit-image's: CPU time on one thread."""

import time
from collections.abc import Callable

import numpy as np
from scipy import ndimage
from skimage.transform import downscale_local_mean

from benchmarks.common import print_table
from napari_decolor.solver import filters
from napari_decolor.solver.normalization import Normalization

SHAPES = ((120, 160), (1080, 1920))
"""The reduced frames on which the background is fitted, and a frame that is cut."""


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The least of five tries, after one that compiles."""
    work()
    tries = []
    for _ in range(5):
        start = time.process_time()
        for _ in range(repeats):
            work()
        tries.append(time.process_time() - start)
    return min(tries)


def ratios(shape: tuple[int, int]) -> dict[str, float]:
    image = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    blobs = ndimage.gaussian_filter(image, 4)
    mask, small = blobs > np.quantile(blobs, 0.95), filters.block_mean(image, 4)
    pixels, levels = np.full((*shape, 3), 9, np.uint8), Normalization(np.zeros(3), np.full(3, 255))
    deep = pixels.astype(np.uint16)
    pairs = {
        "normalise, against its numpy path": (
            lambda: levels.normalise(pixels),
            lambda: levels.normalise(deep),
        ),
        "blur": (
            lambda: filters.blur(image, 1.3),
            lambda: ndimage.gaussian_filter(image, 1.3, mode="nearest", radius=3),
        ),
        "maximum_filter": (
            lambda: filters.maximum_filter(image, 3),
            lambda: ndimage.maximum_filter(image, 7),
        ),
        "dilate": (lambda: filters.dilate(mask, 2), lambda: ndimage.maximum_filter(mask, 5)),
        "block_mean": (
            lambda: filters.block_mean(image, 4),
            lambda: downscale_local_mean(image, 4),
        ),
        "enlarge": (
            lambda: filters.enlarge(small, 4, shape),
            lambda: ndimage.zoom(small, 4, order=1, mode="nearest", grid_mode=True),
        ),
    }
    repeats = max(1, 2_000_000 // image.size)
    return {
        name: seconds(theirs, repeats) / seconds(ours, repeats)
        for name, (ours, theirs) in pairs.items()
    }


if __name__ == "__main__":
    columns = [ratios(shape) for shape in SHAPES]
    header = ["Times as fast as the library", *(f"{width}×{height}" for height, width in SHAPES)]
    print_table(header, ([name, *(f"{each[name]:.1f}" for each in columns)] for name in columns[0]))
