import numpy as np
import pytest

from napari_decolor.project import track_tools
from napari_decolor.project.paintable import mask_array
from tests.project.support import editor_on


@pytest.mark.parametrize(
    ("mother_frame", "daughter_frame", "birth"),
    [(1, 2, 2), (1, 5, 2), (4, 4, 2), (3, 4, 4)],
)
def test_a_division_comes_after_the_frame_where_only_the_mother_was_clicked(
    mother_frame, daughter_frame, birth
):
    ids = np.zeros((6, 10, 20), np.uint8)
    ids[:, 2:8, 2:8], ids[2:, 2:8, 12:18] = 1, 2
    editor = editor_on(ids)
    points = (daughter_frame, 5, 15), (mother_frame, 5, 5)
    editor.apply("", lambda work: track_tools.set_mother(work, *points))
    shown = np.asarray(mask_array(editor))
    assert (shown[:birth, 5, 5] == 1).all()
    assert editor.objects.lineage() == {shown[birth, 5, 5]: 1, shown[birth, 5, 15]: 1}
    assert shown[birth - 1, 5, 15] != shown[birth, 5, 15]
