"""A peer for learning from strokes: a random forest on multiscale features, as in ilastik."""

from collections.abc import Mapping, Sequence

import numpy as np
from skimage.feature import multiscale_basic_features
from sklearn.ensemble import RandomForestClassifier


def forest_masks(
    frames: np.ndarray, scribbles: Mapping[int, np.ndarray], wanted: Sequence[int]
) -> np.ndarray:
    """The masks of the `wanted` frames; scribbles are 1 on objects and 2 on background."""

    def features(t: int) -> np.ndarray:
        channels = -1 if frames.ndim == 4 else None
        return multiscale_basic_features(frames[t], sigma_max=8, channel_axis=channels)

    forest = RandomForestClassifier(50, random_state=0).fit(
        np.concatenate([features(t)[marks > 0] for t, marks in scribbles.items()]),
        np.concatenate([marks[marks > 0] for marks in scribbles.values()]),
    )
    pixels = (features(t).reshape(-1, forest.n_features_in_) for t in wanted)
    return np.array([forest.predict(each).reshape(frames.shape[1:3]) == 1 for each in pixels])
