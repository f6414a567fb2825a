"""Times and units, from the file through aligning, projects and tracking to each export."""

import csv
import json
import warnings
from dataclasses import replace

import av
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose

import napari_decolor as nd
from napari_decolor.exporters.formats import FORMATS
from napari_decolor.project import source

UNEVEN = [0, 10, 20, 30, 630, 1230]
MASK = np.zeros((6, 16, 24), np.uint8)
for _t, _frame in enumerate(MASK):
    _frame[4:9, 2 + _t : 7 + _t] = 1
NAMES = {"ome-tiff": "b.ome.tif", "imagej-tiff": "b.tif", "ome-zarr": "b.zarr", "video": "b.mp4"}
NAMES |= {"geff": "b.geff", "ome-zarr-dataset": "b.zarr"}


def recorded(path, times, **planned):
    metadata = {"axes": "TYX", "Plane": {"DeltaT": list(times)}, **planned}
    tifffile.imwrite(path, MASK[: len(times)], photometric="minisblack", metadata=metadata)
    return path


def seconds(path):
    times, unit = nd.open_stack(path).times()
    assert unit == "s"
    return times


def exported(stack, folder, name, **options):
    """The path, and the texts of the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        path = folder / NAMES.get(name, f"{name}{FORMATS[name].suffix}")
        nd.export(stack, path, format=name, source=stack, **options)
    assert {each.category for each in caught} <= {nd.DecolorWarning}
    return path, [str(each.message) for each in caught]


def rows_of(stack, folder):
    text = nd.export(stack, folder / "a.csv", overwrite=True).read_text("utf-8-sig")
    return list(csv.DictReader(text.splitlines()))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("frames", [None, [1, 3, 5], [0, 1, 4]])
def test_uneven_times_survive_and_no_false_interval_is_silent(tmp_path, name, frames):
    stack = nd.open_stack(recorded(tmp_path / "a.ome.tif", UNEVEN, TimeIncrement=10))
    path, said = exported(stack, tmp_path, name, frames=frames)
    assert_allclose(seconds(path), np.take(UNEVEN, frames) if frames and name != "geff" else UNEVEN)
    states_an_interval = name == "video" or frames != [0, 1, 4]
    assert len(said) == (states_an_interval and name not in ("ome-tiff", "geff"))


@pytest.mark.parametrize("name", ["png", "ctc", "mot", "mot-dataset"])
def test_formats_without_times_warn(tmp_path, name):
    stack = nd.open_stack(recorded(tmp_path / "a.ome.tif", np.divide(UNEVEN, 100)))
    (said,) = exported(stack, tmp_path, name)[1]
    assert "uneven times" in said


@pytest.mark.parametrize(("interval", "warns"), [(1 / 29.97, 0), (1, 0), (0.4, 1), (2, 1), (60, 1)])
def test_a_rounded_frame_rate_is_warned_of(tmp_path, interval, warns):
    stack = nd.Stack.from_array(MASK, scale=(interval, 1, 1), units=("s", None, None))
    said = exported(stack, tmp_path, "mot-dataset")[1]
    assert ["frames a second" in text for text in said] == [True] * warns


@pytest.mark.parametrize("field", ["timestamps", "frame_offsets"])
@pytest.mark.parametrize("unit", [None, "µm"])
@pytest.mark.parametrize("what", ["labels", "image"])
def test_a_source_without_times_leaves_the_masks_own(tmp_path, field, unit, what):
    mask = replace(nd.Stack.from_array(MASK), **{field: (0, 1, 2, 6, 7, 8)})
    images = nd.Stack.from_array(MASK * 9, units=(None, unit, unit))
    stack = nd.open_stack(nd.export(mask, tmp_path / "a.ome.tif", source=images, what=what))
    assert (stack.times()[0].tolist(), stack.unit("X")) == ([0, 1, 2, 6, 7, 8], unit)


def test_a_sources_interval_replaces_the_masks_times_only_with_a_warning(tmp_path):
    mask = replace(nd.Stack.from_array(MASK), timestamps=tuple(UNEVEN))
    planned = nd.Stack.from_array(MASK, scale=(10, 1, 1), units=("s", None, None))
    assert seconds(nd.export(mask, tmp_path / "a.ome.tif", source=planned)).tolist() == UNEVEN
    with pytest.warns(nd.DecolorWarning, match="replaces those with even steps"):
        path = nd.export(mask, tmp_path / "b.ome.tif", source=replace(planned, scale=(3, 1, 1)))
    assert seconds(path)[-1] == 15


@pytest.mark.parametrize("name", ["png", "ctc", "mot", "mot-dataset"])
def test_missing_frames_are_warned_of_where_they_are_lost(tmp_path, name):
    stack = replace(nd.Stack.from_array(MASK), frame_offsets=(0, 1, 2, 6, 7, 8))
    (said,) = exported(stack, tmp_path, name)[1]
    assert "uneven times" in said


@pytest.mark.parametrize("name", ["cam_{1}", "cam1_{1}", "{0}_{1}"])
@pytest.mark.parametrize(
    ("clocks", "times"),
    [
        (["23-59-50", "23-59-55", "00-00-00", "00-00-05"], [0, 5, 10, 15]),
        (["06-00-00", "06-00-05", "20-00-00", "20-00-05"], [0, 5, 50400, 50405]),
    ],
)
def test_a_clock_without_a_date_may_pass_midnight(tmp_path, name, clocks, times):
    for t, clock in enumerate(clocks):
        tifffile.imwrite(tmp_path / f"{name.format(f'frame{t}', clock)}.tif", MASK[t])
    stack = nd.open_stack(tmp_path)
    assert np.array_equal(stack, MASK[:4]) and stack.times()[0].tolist() == times


def test_a_project_of_an_array_reopens_with_its_times(tmp_path, square_clip):
    times = [*range(15), 99]
    stack = replace(nd.Stack.from_array(square_clip[0]), timestamps=tuple(times))
    nd.segment(stack, output=tmp_path / "p")
    assert nd.load(tmp_path / "p", pixel_size="2 um").stack.times()[0].tolist() == times
    copy = nd.load(tmp_path / "p", source=square_clip[0]).save(tmp_path / "copy")
    assert nd.load(copy.path).stack.times()[0].tolist() == times


def test_geff_gives_each_node_its_time(tmp_path):
    path, _ = exported(nd.open_stack(recorded(tmp_path / "a.ome.tif", UNEVEN)), tmp_path, "geff")
    graph = zarr.open_group(path, mode="r")
    assert graph["nodes/props/time/values"][:].tolist() == UNEVEN
    assert "scale" not in graph.attrs["geff"]["axes"][0]


@pytest.mark.parametrize("name", [*NAMES, "png"])
def test_the_recorded_interval_outranks_the_planned_one(tmp_path, name):
    stack = nd.open_stack(recorded(tmp_path / "a.ome.tif", np.arange(6) / 10, TimeIncrement=0.01))
    assert (stack.step("T"), "not 0.01 s as planned" in stack.notes[0]) == (0.1, True)
    # Projects of earlier releases hold the planned one.
    for own in (stack, replace(stack, scale=(0.01, 1, 1))):
        path, said = exported(own, tmp_path, name, overwrite=True)
        assert (nd.open_stack(path).step("T"), said) == (pytest.approx(0.1), [])


@pytest.mark.parametrize("name", ["ome-tiff", "imagej-tiff", "ome-zarr", "geff"])
def test_missing_frames_stay_missing_without_an_interval(tmp_path, name):
    stack = replace(nd.Stack.from_array(MASK), frame_offsets=(0, 1, 2, 6, 7, 8))
    path, said = exported(stack, tmp_path, name)
    times, unit = nd.open_stack(path, frame_interval="2 h").times()
    assert (times.tolist(), unit, said) == ([0, 2, 4, 12, 14, 16], "h", [])


@pytest.mark.parametrize("name", ["ome-tiff", "imagej-tiff"])
def test_a_step_without_a_unit_does_not_become_seconds(tmp_path, name):
    path, _ = exported(nd.Stack.from_array(MASK, scale=(3, 1, 1)), tmp_path, name)
    assert nd.open_stack(path).unit("T") is None


def test_aligning_keeps_the_times(tmp_path):
    stack = nd.open_stack(recorded(tmp_path / "a.ome.tif", UNEVEN))
    shifts = np.tile([[1.0, 0, 1], [0, 1, 0], [0, 0, 1]], (6, 1, 1))
    aligned = nd.align(stack, transforms=shifts, labels=True).stack
    assert [float(row["time"]) for row in rows_of(nd.track(aligned), tmp_path)] == UNEVEN


def test_an_interval_that_evens_out_recorded_times_is_warned_of(tmp_path):
    with pytest.warns(nd.DecolorWarning, match="replaces those with even steps"):
        stack = nd.open_stack(recorded(tmp_path / "a.ome.tif", UNEVEN), frame_interval="3 s")
    assert stack.times()[0][-1] == 15


def test_one_bad_time_does_not_lose_the_others(tmp_path):
    with pytest.warns(nd.DecolorWarning, match="missing, repeat or run backwards"):
        times = seconds(recorded(tmp_path / "a.ome.tif", [0, 10, 10, 30, 630, 1230]))
    assert times.tolist() == UNEVEN


def test_joined_files_keep_their_pauses(tmp_path):
    for number, times in enumerate(([0, 1, 2], [60, 61, 62], [0, 1, 5])):
        recorded(tmp_path / f"part{number}.ome.tif", times)
    assert nd.open_stack(tmp_path, join=True).timestamps == (0, 1, 2, 60, 61, 62, 63, 64, 68)
    for clock in ("120000", "120500"):
        recorded(tmp_path / f"20240301_{clock}.ome.tif", [0, 1, 2])
    assert nd.open_stack(tmp_path / "2024*", join=True).timestamps == (0, 1, 2, 300, 301, 302)


def test_joining_warns_of_a_missing_part_and_of_another_pixel_size(tmp_path):
    for number in (1, 2, 4):
        recorded(tmp_path / f"part{number}.ome.tif", [0, 1, 2], PhysicalSizeX=number)
    with pytest.warns(nd.DecolorWarning) as caught:
        nd.open_stack(tmp_path, join=True)
    assert "is not calibrated as" in str(caught[0].message)
    assert "have gaps" in str(caught[1].message)


def test_a_projects_entry_keeps_the_times_of_an_array(tmp_path):
    stack = replace(nd.Stack.from_array(MASK), timestamps=tuple(UNEVEN))
    entry = json.loads(json.dumps(source.describe(stack, tmp_path)))
    assert source.stand_in(entry, "lost").times()[0].tolist() == UNEVEN
    again = source.with_newest_calibration(nd.Stack.from_array(MASK), entry)
    assert again.times()[0].tolist() == UNEVEN
    with pytest.warns(nd.DecolorWarning, match="times .* are damaged"):
        assert not source.stand_in(entry | {"times": {"timestamps": 3}}, "lost").timestamps


@pytest.mark.parametrize(("states_it", "step"), [(0, (1, None)), (1, (0.1, "s"))])
def test_raw_video_has_only_the_rate_that_it_states(tmp_path, states_it, step):
    options = {"x265-params": f"vui-timing-info={states_it}:log-level=none"}
    with av.open(tmp_path / "a.h265", "w", format="hevc") as video:
        stream = video.add_stream("libx265", 10, options, width=64, height=64)
        for frame in np.zeros((5, 64, 64), np.uint8):
            video.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "gray")))
        video.mux(stream.encode())
    stack = nd.open_stack(tmp_path / "a.h265")
    assert (stack.step("T"), stack.unit("T"), len(stack.notes)) == (*step, 1 - states_it)


def test_lengths_in_several_units_give_one_volume(tmp_path):
    labels = np.zeros((2, 5, 8, 8), np.uint8)
    labels[0, 1:3, 2:4, 2:4] = labels[1, 2:4, 2:4, 2:4] = 1
    units = ("s", "nm", "mm", "µm")
    stack = nd.Stack.from_array(labels, "TZYX", scale=(1, 500, 0.0005, 0.5), units=units)
    assert (stack.units, stack.spacing) == (units, (0.5, 0.5, 0.5))
    for own in (stack, *(exported(stack, tmp_path, name)[0] for name in ("ome-tiff", "geff"))):
        row = rows_of(nd.track(own), tmp_path)[1]
        assert (row["volume"], row["speed"], row["length_unit"]) == ("1", "0.5", "µm")


@pytest.mark.parametrize("bad", [0, np.nan, np.inf, 1e-300])
def test_a_scale_that_makes_no_sense_is_set_aside(bad):
    with pytest.warns(nd.DecolorWarning, match=f"X is {float(bad)}"):
        stack = nd.Stack.from_array(MASK, scale=(2, 3, bad), units=("s", "µm", "µm"))
    assert (stack.scale, stack.units) == ((2, 1, 1), ("s", None, None))


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize(
    ("scale", "units"),
    [
        ((-2, -3, 3), ("s", "µm", "µm")),
        ((1, 1, 1), ("a\nb",) * 3),
        ((1e-20, 1e20, 1e-20), ("s", "m", "m")),
    ],
)
def test_odd_scales_and_units_are_exported(tmp_path, name, scale, units):
    stack = nd.Stack.from_array(MASK, scale=scale, units=units)
    options = {"annotate": True} if name == "video" else {}
    assert exported(stack, tmp_path, name, **options)[0].exists()


def test_a_flipped_axis_gives_positive_times_and_speeds(tmp_path):
    row = rows_of(nd.Stack.from_array(MASK, scale=(-2, -3, 3)), tmp_path)[1]
    assert (row["time"], row["speed"]) == ("2", "1.5")
