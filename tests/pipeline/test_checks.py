import numpy as np
import pytest

import napari_decolor as nd
from napari_decolor.errors import InputError

FRAMES = np.zeros((6, 8, 9))


@pytest.mark.parametrize(
    ("frames", "settings", "message"),
    [
        (FRAMES[0], {}, "single image.*sequence"),
        (FRAMES[:2], {}, "2 frames.*at least 3"),
        (FRAMES[:0], {}, "0 frames"),
        (FRAMES[:, :0], {}, "no pixels"),
        (FRAMES + 1j, {}, "complex.*magnitude"),
        (FRAMES.astype(str), {}, "integers or floats"),
        (FRAMES + np.nan, {}, "NaN"),
        (FRAMES, {"channels": 1}, "no channel 1"),
        (FRAMES, {"reference_frame": 6}, "0 to 5"),
        (FRAMES, {"background_complexity": 6}, "1 to 5"),
        (FRAMES, {"background_complexity": 4, "window": 4}, "1 to 3"),
        (FRAMES, {"ignore": np.ones((8, 9), bool)}, "whole frame"),
        (FRAMES, {"inside": [[(20, 20), (20, 30), (30, 30)]]}, "holds no pixel"),
        (FRAMES, {"inside": np.eye(8, 9) > 0, "ignore": np.eye(8, 9) > 0}, "whole region"),
    ],
)
def test_it_is_refused_before_anything_is_written(tmp_path, frames, settings, message):
    with pytest.raises(InputError, match=message):
        nd.segment(frames, output=tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()
