"""The formats that describe objects, each read back by its own library."""

import csv
from dataclasses import replace

import av
import cv2
import dask.array as da
import motmetrics
import numpy as np
import pandas as pd
import pytest
import roifile
import tifffile
import yaml
from ctc_metrics import validate_sequence
from PIL import Image
from pycocotools.coco import COCO
from pycocotools.mask import encode
from skimage.draw import polygon2mask
from skimage.measure import label as label_regions

from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.pipeline.export import export
from napari_decolor.pipeline.track import track
from napari_decolor.readers import open_stack
from napari_decolor.stack import Stack


def filled(corners, shape):
    """The pixels inside (x, y) corners that are measured from the image's corner."""
    return polygon2mask(shape, np.asarray(corners)[:, ::-1] - 0.5)


def ids_in(frame):
    return np.unique(frame[frame > 0]).tolist()


@pytest.fixture
def ragged(labels):
    """With a frame of noise: holes, islands, and pixels that touch at a corner."""
    labels[2] = np.random.default_rng(0).integers(0, 3, labels.shape[1:])
    return labels


def test_ctc_continues_a_track_after_a_gap_as_a_daughter(labels, tmp_path):
    labels[1, 1, 20] = 9
    folder = export(labels, tmp_path / "01_RES", format="ctc")
    rows = np.loadtxt(folder / "res_track.txt", dtype=int).tolist()
    assert rows == [[2, 2, 2, 0], [5, 0, 0, 0], [9, 1, 1, 0], [300, 0, 0, 0], [301, 2, 2, 5]]
    last = tifffile.imread(folder / "mask002.tif")
    assert last.dtype == np.uint16
    assert np.array_equal(last, np.where(labels[2] == 5, 301, labels[2]))
    assert validate_sequence(str(folder), threads=1)["Valid"]


def test_ctc_gets_parents_from_tracked_labels_and_finds_them_in_a_mask(tmp_path):
    mask = np.zeros((4, 30, 40), bool)
    mask[:2, 10:20, 12:28] = mask[2:, 10:20, 10:18] = mask[2:, 10:20, 22:30] = True
    for data in (track(mask, divisions=True), mask):
        folder = export(data, tmp_path / "01_RES", format="ctc", overwrite=True)
        assert (folder / "res_track.txt").read_text() == "1 0 1 0\n2 2 3 1\n3 2 3 1\n"


def test_imagej_rois_cover_exactly_their_objects(ragged, tmp_path):
    ragged[0, 20:24, 3:9] = 70_000
    drawn = np.zeros_like(ragged)
    for roi in roifile.roiread(export(ragged, tmp_path / "RoiSet.zip")):
        rings = [filled(ring, ragged.shape[1:]) for ring in roi.coordinates(multi=True)]
        assert (roi.c_position, roi.z_position, roi.t_position) == (0, 0, 0)
        drawn[roi.position - 1, np.logical_xor.reduce(rings)] = int(roi.name.split("id")[1])
    assert np.array_equal(drawn, ragged)


def test_imagej_rois_of_a_volume_name_their_slice(labels, tmp_path):
    rois = roifile.roiread(export(np.stack([0 * labels, labels]), tmp_path / "RoiSet.zip"))
    assert {(roi.t_position, roi.z_position) for roi in rois} == {(2, 1), (2, 3)}


# pycocotools' decoder predates numpy 2.
@pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")
def test_coco(ragged, images, tmp_path):
    coco = COCO(export(ragged, tmp_path / "a.json", source=images))
    assert (coco.getImgIds(), coco.dataset["info"]["description"]) == ([1, 2, 3], images.name)
    assert len(coco.anns) == 4
    for note in coco.anns.values():
        assert note["attributes"] == {"track_id": note["track_id"], "keyframe": True}
        mask = ragged[note["image_id"] - 1] == note["track_id"]
        assert np.array_equal(coco.annToMask(note), mask)
        assert note["segmentation"]["counts"] == encode(np.asfortranarray(mask))["counts"].decode()
        assert note["area"] == mask.sum()
    assert coco.anns[1]["bbox"] == [6, 4, 12, 10]


@pytest.mark.filterwarnings("ignore:Operation with tuple is deprecated")  # in motmetrics
def test_mot(labels, tmp_path):
    path = export(labels, tmp_path / "a.txt")
    assert path.read_text().splitlines()[0] == "1,5,7,5,12,10,1,-1,-1,-1"
    boxes = motmetrics.io.loadtxt(path)
    assert boxes.index.tolist() == [(1, 5), (1, 300), (3, 2), (3, 5)]
    assert boxes.loc[(3, 5), ["X", "Y", "Width", "Height"]].tolist() == [10, 7, 12, 10]


@pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")
def test_coco_polygons_draw_the_mask_back(ragged, tmp_path):
    coco = COCO(export(ragged, tmp_path / "a.json", polygons=True))
    assert [len(note["segmentation"]) for note in coco.anns.values()][:2] == [1, 2]
    for note in coco.anns.values():
        assert np.array_equal(
            coco.annToMask(note), ragged[note["image_id"] - 1] == note["track_id"]
        )


@pytest.mark.parametrize("to_pixel", [np.round, np.floor])
def test_yolo_polygons_draw_the_mask_back(ragged, images, tmp_path, to_pixel):
    """As supervision and Ultralytics draw them. Only the seams between pieces would add pixels."""
    ragged[0, 0, 0] = 7
    ragged[2] = label_regions(ragged[2])
    folder = export(ragged, tmp_path / "set", format="yolo", source=images)
    dataset = yaml.safe_load((folder / "data.yaml").read_text())
    assert dataset["names"] == {0: "object"}
    pictures = sorted((folder / dataset["train"]).iterdir())
    for frame, picture in zip(ragged, pictures, strict=True):
        lines = (folder / "labels/train" / f"{picture.stem}.txt").read_text().splitlines()
        for label, line in zip(ids_in(frame), lines, strict=True):
            kind, *values = map(float, line.split())
            assert kind == 0 <= min(values) <= max(values) <= 1
            corners = np.reshape(values, (-1, 2)) * frame.shape[::-1]
            drawn = cv2.fillPoly(np.zeros(frame.shape), [to_pixel(corners).astype(np.int32)], 1)
            assert np.array_equal(drawn, frame == label)
    with Image.open(pictures[0]) as picture:
        assert np.array_equal(np.asarray(picture)[..., 0] > 128, ragged[0] > 0)


def test_yolo_without_images_warns(labels, tmp_path):
    with pytest.warns(DecolorWarning, match="source="):
        folder = export(labels, tmp_path / "set", format="yolo")
    assert len(list((folder / "images/train").iterdir())) == 3


@pytest.mark.parametrize("name", ["png", "coco", "mot", "yolo"])
def test_flat_formats_refuse_volumes(labels, tmp_path, name):
    with pytest.raises(InputError, match="cannot hold volumes"):
        export(np.stack([labels, labels]), tmp_path / "a", format=name)


def test_csv_is_in_physical_units(labels, images, tmp_path):
    labels[0, 7:10, 9:13] = 5
    table = pd.read_csv(export(labels, tmp_path / "a.csv", source=images))
    first, last = table[table.id == 5].to_dict("records")
    assert np.isnan(first["speed"])
    assert last == {
        "frame": 2,
        "time": 4,
        "id": 5,
        "parent": 0,
        "area": 120 * 0.5 * 0.25,
        "centroid_y": 11.5 * 0.5,
        "centroid_x": 15.5 * 0.25,
        "box_min_y": 3.5,
        "box_min_x": 2.5,
        "box_max_y": 8.5,
        "box_max_x": 5.5,
        "speed": pytest.approx(np.hypot(3 * 0.5, 4 * 0.25) / 4),
        "mean_intensity": pytest.approx(np.asarray(images.data)[2, 7:17, 10:22].mean()),
        "length_unit": "µm",
        "time_unit": "s",
        "name": "'=1+1 a<b",
    }


def test_csv_has_each_channel_and_skips_missing_pixels(labels, tmp_path):
    pixels = np.ones((3, 2, *labels.shape[1:])) * np.reshape([3, 8], (2, 1, 1))
    pixels[:, :, 8] = np.nan
    source = replace(Stack.from_array(pixels, "TCYX"), channel_names=("GFP", "a,b"))
    table = pd.read_csv(export(labels, tmp_path / "a.csv", source=source))
    assert table[["mean_intensity_GFP", "mean_intensity_a,b"]].to_numpy().tolist() == [[3, 8]] * 4


def test_csv_speed_leaves_out_the_camera(tmp_path):
    mask = np.zeros((3, 20, 40), bool)
    transforms = np.tile(np.eye(3), (3, 1, 1))
    for t in range(3):
        mask[t, 5:9, 6 * t : 6 * t + 4] = True
        transforms[t, 0, 2] = 5 * t
    table = pd.read_csv(export(track(mask, transforms=transforms), tmp_path / "a.csv"))
    assert table.speed[1:].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("changes", "times"),
    [
        ({"scale": (0.04, 1, 1)}, [0, 0.04, 0.08]),
        ({"timestamps": (7, 7.05, 7.3)}, [0, 0.05, 0.3]),
        ({"scale": (300, 1, 1)}, [0, 0.1, 0.2]),
    ],
)
def test_video_keeps_the_timing_and_outlines_objects(labels, images, tmp_path, changes, times):
    with av.open(export(labels, tmp_path / "a.mp4", source=replace(images, **changes))) as video:
        frames = list(video.decode(video=0))
    assert [frame.time for frame in frames] == pytest.approx(times, abs=1e-4)
    colourful = [np.ptp(frame.to_ndarray(format="rgb24"), axis=-1) > 50 for frame in frames]
    assert colourful[2].shape == (32, 46)
    assert colourful[2][7, 11:21].all()
    assert not colourful[2][11:13, 14:18].any()
    assert not colourful[1].any()


def test_video_says_its_colours_and_the_shape_of_its_pixels(labels, images, tmp_path):
    red = np.broadcast_to(np.uint8([255, 0, 0]), (*labels.shape, 3))
    source = replace(images, data=da.from_array(red), axes="TYXS")
    source = replace(source, scale=(*images.scale, 1), units=(*images.units, None))
    with av.open(path := export(labels, tmp_path / "a.mp4", source=source)) as video:
        stream, empty = video.streams.video[0], list(video.decode(video=0))[1]
        codec = stream.codec_context
        assert (codec.colorspace, codec.color_primaries, codec.color_trc) == (1, 1, 1)
        assert (codec.color_range, float(stream.sample_aspect_ratio)) == (1, 0.5)
    assert int(empty.to_ndarray()[0, 0]) == pytest.approx(16 + 219 * 0.2126, abs=2)  # BT.709 luma
    again = open_stack(path)
    assert again.step("X") == 0.5
    assert np.asarray(again.data[1, 0, 0]).tolist() == pytest.approx([255, 0, 0], abs=4)


def test_an_interval_set_by_the_user_overrules_the_timestamps(labels, tmp_path):
    video = open_stack(export(labels, tmp_path / "a.mp4"))
    mask = np.ones(video.mask_shape, bool)
    lapse = replace(video, scale=(5, 1, 1, 1), units=("min", None, None, None))
    for source, last in ((video, ("0.2", "s")), (lapse, ("10", "min"))):
        path = export(mask, tmp_path / "a.csv", source=source, overwrite=True)
        row = [*csv.DictReader(path.read_text("utf-8-sig").splitlines())][-1]
        assert (row["time"], row["time_unit"]) == last
