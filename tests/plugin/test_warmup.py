from napari_decolor.plugin import warmup
from napari_decolor.progress import SILENT


def test_the_warm_up_clip_has_its_object():
    """Its failure would go unreported, and only make the first run slow."""
    assert all(0 < mask.mean() < 0.1 for mask in warmup.segment_small_clip(SILENT))
