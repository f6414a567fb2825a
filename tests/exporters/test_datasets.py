"""Classes, and the formats that hold labels together with their images or their graph."""

import configparser

import av
import motmetrics
import numpy as np
import pandas as pd
import pytest
import yaml
import zarr
from geff_spec import GeffMetadata
from ome_zarr_models import open_ome_zarr
from PIL import Image
from pycocotools.coco import COCO

import napari_decolor as nd

NAMES = ('=1+1 "é猫🐁": #\\', "no")
"""A formula, YAML's special characters, and what YAML takes for false."""


@pytest.fixture
def source():
    pixels = np.random.default_rng(0).integers(60, 70, (5, 100, 140, 3), dtype=np.uint8)
    return nd.Stack.from_array(pixels, scale=(0.2, 0.5, 0.5, 1), units=("s", "mm", "mm", None))


@pytest.fixture
def partly():
    """Track 1 is wide and has the second class, 2 is upright and has the first; 3 is wide."""
    mask = np.zeros((5, 100, 140), bool)
    for t, frame in enumerate(mask):
        for top, height, width in ((20, 6, 16), (45, 14, 5), (75, 5, 15)):
            frame[top : top + height, 30 + 2 * t : 30 + 2 * t + width] = True
    labels = nd.track(mask)
    return labels.with_edits([labels.class_edit(2, NAMES[0]), labels.class_edit(1, NAMES[1])])


@pytest.fixture
def classed(partly):
    return partly.with_edits([*partly.edits, *partly.accept_edits()])


def test_a_suggestion_is_not_exported_as_a_class(partly, tmp_path):
    with pytest.warns(nd.DecolorWarning, match="1 in all. Accept"):
        coco = COCO(nd.export(partly, tmp_path / "a.json"))
    assert [kind["name"] for kind in coco.cats.values()] == [*NAMES, "object"]
    assert {a["track_id"]: a["category_id"] for a in coco.anns.values()} == {1: 2, 2: 1, 3: 3}
    for name in ("csv", "tracks-csv"):
        path = nd.export(partly, tmp_path / f"{name}.csv", format=name)
        table = pd.read_csv(path, keep_default_na=False)
        assert table["class"][:3].tolist() == ["no", f"'{NAMES[0]}", ""]
        assert table.suggested_class[:3].tolist() == ["", "", "no"]


def test_coco_dataset_has_its_images_and_splits_by_time(classed, source, tmp_path):
    folder = nd.export(classed, tmp_path, format="coco-dataset", source=source, validation=0.4)
    for subset, frames in (("train", [0, 1, 2]), ("val", [3, 4])):
        coco = COCO(folder / f"annotations/instances_{subset}.json")
        assert [kind["name"] for kind in coco.cats.values()] == list(NAMES)
        assert [image["frame_id"] for image in coco.imgs.values()] == frames
        assert len(coco.anns) == 3 * len(frames)
        for image in coco.imgs.values():
            with Image.open(folder / "images" / subset / image["file_name"]) as picture:
                assert np.array_equal(picture, np.asarray(source)[image["frame_id"]])


def test_yolo_has_the_classes_and_splits_by_time(classed, source, tmp_path):
    for _ in range(2):
        nd.export(classed, tmp_path, format="yolo", source=source, validation=0.01, overwrite=True)
    dataset = yaml.safe_load((tmp_path / "data.yaml").read_text("ascii"))
    assert dataset["names"] == dict(enumerate(NAMES))
    assert [file.stem for file in (tmp_path / dataset["val"]).iterdir()] == ["frame_0004"]
    assert len(list((tmp_path / dataset["train"]).iterdir())) == 4
    lines = (tmp_path / "labels/val/frame_0004.txt").read_text().splitlines()
    assert [line[0] for line in lines] == ["1", "0", "1"]
    (tmp_path / "labels/val/mine.txt").write_text("0 0.5 0.5 0.1 0.1")
    with pytest.raises(nd.StorageError, match="left alone"):
        nd.export(classed, tmp_path, format="yolo", source=source, overwrite=True)


@pytest.mark.filterwarnings("ignore:Operation with tuple is deprecated")  # in motmetrics
def test_mot_has_the_classes_and_a_ground_truth_has_no_gaps(classed, source, tmp_path):
    plain = motmetrics.io.loadtxt(nd.export(classed, tmp_path / "a.txt"))
    with pytest.warns(nd.DecolorWarning, match="2 frames a second, but these are 0.4 s apart"):
        folder = nd.export(
            classed, tmp_path / "a", format="mot-dataset", source=source, frames=[0, 2]
        )
    truth = motmetrics.io.loadtxt(folder / "gt/gt.txt")
    for boxes in (plain, truth):
        assert boxes.loc[1].ClassId.tolist() == [2, 1, 2] and (boxes.Visibility == 1).all()
    assert truth.loc[(2, 1), ["X", "Y", "Width", "Height"]].tolist() == [34, 20, 16, 6]
    assert (folder / "gt/labels.txt").read_text("utf-8").splitlines() == list(NAMES)
    info = configparser.ConfigParser()
    info.read(folder / "seqinfo.ini")
    assert (info["Sequence"]["seqLength"], info["Sequence"]["imWidth"]) == ("2", "140")
    assert sorted(file.name for file in (folder / "img1").iterdir()) == ["000001.png", "000002.png"]


def test_tracks_csv_is_the_same_for_tracked_labels_and_their_array(classed, source, tmp_path):
    options = {"format": "tracks-csv", "source": source, "frames": [1, 2, 4]}
    tracked = pd.read_csv(nd.export(classed, tmp_path / "a.csv", **options))
    plain = pd.read_csv(nd.export(classed.copy(), tmp_path / "b.csv", **options))
    pd.testing.assert_frame_equal(tracked.drop(columns="class"), plain.drop(columns="class"))
    wanted = {
        "first_frame": 1,
        "mean_area": 24,
        "distance": 3,
        "mean_speed": 5,
        "length_unit": "mm",
    }
    assert plain.loc[0, list(wanted)].to_dict() == wanted


def test_geff_holds_a_division_and_its_labels(tmp_path):
    mask = np.zeros((4, 30, 40), bool)
    mask[:2, 10:20, 12:28] = mask[2:, 10:20, 10:18] = mask[2:, 10:20, 22:30] = True
    stack = nd.Stack.from_array(mask, scale=(5, 0.5, 0.5), units=("min", "µm", "µm"))
    labels = nd.track(stack, divisions=True)
    labels = labels.with_edits([labels.class_edit(1, NAMES[0])])
    path = nd.export(labels, tmp_path / "a.geff")
    metadata, store = GeffMetadata.read(path), zarr.open_group(path)
    scales = [(axis.name, axis.scale, axis.scaled_unit) for axis in metadata.axes]
    assert scales == [("t", 5, "minute"), ("y", 0.5, "micrometer"), ("x", 0.5, "micrometer")]
    columns = {
        name: store[f"nodes/props/{name}/values"][:] for name in metadata.node_props_metadata
    }
    nodes = pd.DataFrame(columns, store["nodes/ids"][:])
    assert nodes.iloc[0].tolist() == [0, 14.5, 19.5, 1, 40, 1]
    assert (nodes["class"].iloc[-1], metadata.extra["class_names"]) == (0, {"1": NAMES[0]})
    edges = {(*nodes.t[edge], *nodes.track_id[edge]) for edge in store["edges/ids"][:]}
    assert edges == {(0, 1, 1, 1), (1, 2, 1, 2), (1, 2, 1, 3), (2, 3, 2, 2), (2, 3, 3, 3)}
    assert np.array_equal(store[metadata.related_objects[0].path][:], labels)
    assert metadata.track_node_props == {"tracklet": "track_id"}
    nd.export(labels.with_edits([labels.delete_edit(3)]), path, overwrite=True)
    assert GeffMetadata.read(path).track_node_props is None


def test_ome_zarr_holds_the_image_with_its_labels(classed, source, tmp_path):
    options = {"format": "ome-zarr-dataset", "overwrite": True}
    path = nd.export(classed, tmp_path / "a.ome.zarr", source=source, **options)
    store = zarr.open_group(path)
    assert open_ome_zarr(store).labels.ome_attributes.labels == ["objects"]
    assert np.array_equal(np.moveaxis(store["0"][:], 1, -1), source)
    assert np.array_equal(store["labels/objects/0"][:, 0], classed)
    properties = store["labels/objects"].attrs["ome"]["image-label"]["properties"]
    assert properties[1] == {"label-value": 2, "class": NAMES[0]}
    for part in (path, path / "labels/objects"):
        assert (nd.open_stack(part).step("X"), nd.open_stack(part).unit("T")) == (0.5, "s")
    (path / "labels/mine").mkdir()
    with pytest.raises(nd.StorageError, match="left alone"):
        nd.export(classed, path, source=source, **options)
    with pytest.raises(nd.InputError, match="needs the images"):
        nd.export(classed, tmp_path / "b.zarr", **options)


def test_the_video_shows_classes_and_on_request_ids_and_time(classed, source, tmp_path):
    def has_text(labels, **options):
        path = nd.export(labels, tmp_path / "a.mp4", source=source, overwrite=True, **options)
        with av.open(path) as video:
            bright = next(video.decode(video=0)).to_ndarray(format="rgb24").max(axis=-1) > 150
        return bright[:18].any(), bright[86:].any()

    assert has_text(classed.copy()) == (False, False)
    assert has_text(classed) == (True, False)
    assert has_text(classed.copy(), annotate=True) == (True, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "mot", "polygons": True}, "option of coco and coco-dataset"),
        ({"format": "yolo", "validation": 20}, "share below 1"),
        ({"format": "yolo", "validation": 0.2, "frames": [0]}, "at least two"),
    ],
)
def test_bad_options(classed, tmp_path, options, message):
    with pytest.raises(nd.InputError, match=message):
        nd.export(classed, tmp_path / "a", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["type\u00a0A", "細胞\u3000A", "\u0644\u200c\u0647"])
def test_a_class_keeps_its_spaces_and_joiners(classed, tmp_path, name):
    labels = classed.with_edits([classed.class_edit(1, name)])
    assert pd.read_csv(nd.export(labels, tmp_path / "a.csv"))["class"][0] == name
