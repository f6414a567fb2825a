"""Classes stay with their objects, and the summary measures whole tracks."""

import json

import numpy as np
import pytest
from skimage.draw import disk

import napari_decolor as nd
from napari_decolor.objects.pointing import rename_record
from napari_decolor.objects.tracked import objects_of


@pytest.fixture
def mask():
    """Wide boxes at rows 2 and 32, and upright ones at rows 12 and 42, all moving right."""
    mask = np.zeros((12, 60, 70), bool)
    for t, frame in enumerate(mask):
        for top, height, width in ((2, 6, 16), (12, 14, 5), (32, 5, 14), (42, 16, 6)):
            frame[top : top + height, 3 + 2 * t : 3 + 2 * t + width] = True
    return mask


def assigned(labels, *pairs):
    return labels.with_edits([*labels.edits, *(labels.class_edit(*pair) for pair in pairs)])


def test_the_latest_assignment_counts_and_none_takes_it_away(mask):
    labels = assigned(nd.track(mask), ([], "van"), ([1, 2, 3], " car "), (2, "person"), (3, None))
    assert labels.classes == {1: "car", 2: "person"}
    assert labels.class_names == ("van", "car", "person")
    edits = [
        rename_record(objects_of(labels), *pair) for pair in (("car", "van"), ("person", None))
    ]
    renamed = labels.with_edits([*labels.edits, *edits])
    assert (renamed.class_names, renamed.classes) == (("van",), {1: "van"})
    assert renamed.with_edits(labels.edits).classes == labels.classes


@pytest.mark.parametrize("name", ["type\u00a0A", "\u7d30\u3000A", "\u0633\u200c\u0647", "🐁"])
def test_a_class_is_named_in_any_script(mask, name):
    assert assigned(nd.track(mask), (1, name)).classes == {1: name}


@pytest.mark.parametrize("frame", [1, 11])
def test_both_parts_of_a_split_track_keep_the_class(mask, frame):
    labels = assigned(nd.track(mask), (1, "car"))
    labels = labels.with_edits([*labels.edits, labels.split_edit(1, frame)])
    assert labels.classes == {1: "car", 5: "car"}


def test_classes_outlast_new_ids_and_a_repainted_frame(mask):
    edits = json.loads(json.dumps(assigned(nd.track(mask), (2, "person"), (3, "car")).edits))
    mask[:, :10] = False
    mask[6, 12:26] = False
    assert nd.track(mask, edits=edits).classes == {1: "person", 2: "car"}
    mask[:, 30:40] = False
    with pytest.warns(nd.DecolorWarning, match="Skipped 1 of the class"):
        assert nd.track(mask, edits=edits).classes == {1: "person"}


def test_classes_follow_splits_and_deletions(mask):
    labels = assigned(nd.track(mask), (1, "car"), (2, "person"))
    labels = labels.with_edits([*labels.edits, labels.split_edit(1, 5), labels.delete_edit(2)])
    assert labels.classes == {1: "car", 5: "car"}
    assert assigned(labels, (1, "van")).classes == {1: "van", 5: "car"}


def test_a_hollow_object_takes_a_class():
    mask = np.zeros((2, 3, 20, 20), bool)
    mask[..., 3:16, 3:16] = True
    mask[..., 6:13, 6:13] = False
    assert assigned(nd.track(mask), (1, "ring")).classes == {1: "ring"}


def test_suggestions_need_two_classes_and_stay_apart_until_accepted(mask):
    labels = assigned(nd.track(mask), (1, "car"))
    assert labels.suggested_classes == {} and labels.accept_edits() == []
    labels = assigned(labels, (2, "person"))
    assert labels.suggested_classes == {3: "car", 4: "person"}
    labels = labels.with_edits([*labels.edits, *labels.accept_edits([2, 4])])
    assert labels.summary()["class"].tolist() == ["car", "person", "", "person"]
    assert labels.summary()["suggested_class"].tolist() == ["", "", "car", ""]


def test_a_project_suggests_by_colour_and_keeps_its_classes(tmp_path):
    random = np.random.default_rng(0)
    frames = random.normal(100, 2, (16, 130, 90, 3))
    for t, frame in enumerate(frames):
        for row, radius in enumerate((6, 6.5, 6.5, 6, 7, 7)):
            colour = (220, 20, 20) if row % 2 else (20, 20, 220)
            frame[disk((14 + 20 * row, 12 + 4 * t), radius)] = colour
    result = nd.segment(frames.astype(np.uint8), output=tmp_path / "p")
    labels = nd.track(result)
    ids = labels[8][14::20, 44].tolist()
    labels = assigned(labels, (ids[0], "blue"), (ids[1], "red"))
    assert [labels.suggested_classes[label] for label in ids[2:]] == ["blue", "red"] * 2
    assert result.save_track_edits(labels.edits).track_edits == labels.edits
    assert result.track_edits == ()
    assert nd.track(nd.load(tmp_path / "p", source=result.stack)).classes == labels.classes
    with pytest.raises(nd.InputError, match="not track edits"):
        result.save_track_edits(labels)


@pytest.mark.parametrize(
    ("ids", "name", "message"),
    [
        (9, "a", "id 9"),
        (0, "a", "id 0"),
        ("car", 1, "whole"),
        (1, " ", "name"),
        (1, "a\nb", "name"),
        (1, "a\u2028b", "name"),
        (1, "\u200c", "name"),
    ],
)
def test_bad_assignments(mask, ids, name, message):
    with pytest.raises(nd.InputError, match=message):
        nd.track(mask).class_edit(ids, name)


def test_the_summary_is_calibrated_and_leaves_out_the_camera():
    mask = np.zeros((5, 30, 60), bool)
    transforms = np.tile(np.eye(3), (5, 1, 1))
    transforms[:, 0, 2] = 5 * np.arange(5)
    for t, x in ((0, 10), (1, 14), (3, 12)):
        mask[t, 4:12, x + 5 * t : x + 5 * t + 8] = True
    mask[4, 24:26, 2:4] = True
    stack = nd.Stack.from_array(mask, scale=(2, 0.25, 0.5), units=("s", "mm", "mm"))
    labels = nd.track(stack, transforms=transforms, max_distance=5)
    table = labels.summary()
    assert {name: column[0] for name, column in table.items()} == pytest.approx({
        "id": 1, "parent": 0, "first_frame": 0, "last_frame": 3, "frames": 3, "duration": 6,
        "mean_area": 8, "distance": 3, "displacement": 1, "mean_speed": 0.5, "max_speed": 1,
        "class": "", "suggested_class": "",
    })  # fmt: skip
    assert (
        table["distance"][1] == 0
        and np.isnan([table["mean_speed"][1], table["max_speed"][1]]).all()
    )
    assert labels.summary(nd.Stack.from_array(mask))["distance"][0] == pytest.approx(6)
    with pytest.raises(nd.InputError, match="shape"):
        labels.summary(nd.Stack.from_array(mask[1:]))


def test_the_summary_of_nothing_has_its_columns():
    table = nd.track(np.zeros((3, 2, 8, 8), bool)).summary()
    assert "mean_volume" in table and {len(column) for column in table.values()} == {0}
