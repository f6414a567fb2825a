"""Layouts of names, by what they must open as. Each file holds its own number."""

import re
from datetime import datetime, timedelta
from itertools import product

import numpy as np
import pytest
import tifffile
from PIL import ExifTags, Image

import napari_decolor as nd
from napari_decolor.cli import main
from napari_decolor.project.source import describe, reopen

COUNT = 4
START = datetime.fromisoformat("2024-02-29T23:58:30")
WORDS = {
    "well": ("B02", "C07", "D11"),
    "dye": ("GFP", "Cy5"),
    "long": ("Bright Field", "Alexa_488"),
    "group": ("ctrl", "drug", "wash"),
}


def write(folder, layout, **sizes):
    """The fields p, f, t, z and c count from 1, and n counts all files. Returns (p·f, T, Z, C)."""
    used = {key: key in re.findall(r"\{(\w)[:}]", layout) for key in "pfzc"}
    used["p"] |= "{well" in layout or "{group" in layout
    used["c"] |= "{dye" in layout or "{long" in layout
    shape = [
        sizes.get(k, n if used.get(k, True) else 1)
        for k, n in zip("pftzc", (3, 2, COUNT, 3, 2), strict=True)
    ]
    numbers = np.arange(np.prod(shape)).reshape(shape)
    order = sorted(np.ndindex(*shape), key=lambda index: index[2])
    for n, (p, f, t, z, c) in enumerate(order):
        words = {key: own[p if key in ("well", "group") else c] for key, own in WORDS.items()}
        times = {"when": START + timedelta(seconds=45 * t), "own": START + timedelta(seconds=7 * n)}
        name = layout.format(
            p=p + 1,
            f=f + 1,
            t=t + 1,
            z=z + 1,
            c=c + 1,
            n=n,
            id=f"{n * 7919 + 0xA0000000:X}",
            **words,
            **times,
        )
        (file := folder / f"{name}.tif").parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(file, np.full((2, 2), numbers[p, f, t, z, c], np.uint16))
    return numbers.reshape(-1, *shape[2:])


def read(path):
    """Each series and channel as a list of (T, Z)."""
    count = len(nd.open_stack(path).series_names) or 1
    stacks = (np.asarray(nd.open_stack(path, series=n).to_frames()) for n in range(count))
    return sorted(one.tolist() for s in stacks for one in np.moveaxis(s[:, :, 0, 0], -1, 0))


def expected(numbers):
    return sorted(np.moveaxis(numbers, -1, 1).reshape(-1, *numbers.shape[1:3]).tolist())


def pattern(folder, layout):
    return folder / ("*/" * layout.count("/") + "*.tif")


def write_frames(folder, names):
    for number, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(folder / f"{name}.tif", np.full((2, 2), number, np.uint16))
    return pattern(folder, names[0])


def order_of(stack):
    return np.asarray(stack)[:, 0, 0].tolist()


@pytest.mark.parametrize(
    "layout",
    [
        "TimePoint_{t}/ZStep_{z}/plate_{well}_s{f}_w{c}{id}-1F2E-4A3B-9C8D-0123456789AB",
        "exp_w{c}{dye}_s{p}_t{t}",
        "Position{p:03}_t{t:02}_z{z}_ch{c:02}",
        "image--L0000--S00--U{p:02}--V00--J08--E00--O00--X{f:02}--Y00--T{t:04}--Z{z:02}--C{c:02}",
        "Experiment-12_s{p}t{t:02}z{z}c{c}m{f}_ORG",
        "a_b0v0t{t}z{z}c{c}x0-1388y0-1040m{p}",
        "cellst{t:02}xy{p}z{z}c{c}",
        "Well{well}_Point{well}_{f:04}_Channel{dye}_Seq{n:04}",
        "AssayPlate_{well}_T{t:04}F{f:03}L01A{c:02}Z{z:02}C{c:02}",
        "W{p:04}F{f:04}T{t:04}Z{z:03}C{c}",
        "B - {p}(fld {f} wv {dye} - {dye} z {z} time {t} - {t}000 ms)",
        "scan_Plate_R_p{t:02}_z{z:02}_0_{well}f{f:02}d{c}",
        "r02c{p:02}f{f:02}p{z:02}-ch{c}sk{t}fk1fl1",
        "C{p}_02_{c}_{f}_{long}_{t:03}",
        "VID7_C{p}_{f}_00d{t:02}h00m",
        "VID7_{well}_{f}_{when:%Yy%mm%dd_%Hh%Mm%Ss}",
        "A{p}--W{p:05}--P{f:05}--Z{z:05}--T{t:05}--{dye}",
        "Pos{p}/img_{t:09}_{long}_{z:03}",
        "s_C{c:03}Z{z:03}T{t:03}",
        "C{c}-stack{t:04}",
        "plate_C{p:02}_t{t:02}",
        "plate_B{p:02}_{t:04}",
        "{p:02}/t{t:03}",
        "{group}/{t}",
        "{group}_{dye}_{t:03}",
        "{group}/fish{t:03}",
        "cam{p}_{t:04}",
        "cam{p}/scene{t:05}",
        "cam{p}_{own:%Y%m%d_%H%M%S}",
        "{group}_{own:%Y-%m-%d %H.%M.%S}",
        "{own:%Y%m%d%H%M%S}_c{c}",
        "{when:%d-%m-%Y_%H-%M-%S}_z{z}",
        "{n:05}_{dye}",
        "c{c}_{n:05}",
        "t{t}_z{z}_{own:%H%M%S}",
        "{dye}/{well}_{t}",
        "t{t}_{c}00nm",
        "t{t}_z-{z}",
        "{well}_f{f:02}_{t:03}",
        "{well}_T{t}_C{c:02}",
        "frame{t}_jpg.rf.{id}{id}{id}{id}",
    ],
)
def test_no_series_mixes_places_and_each_has_its_time_and_depth(tmp_path, layout):
    numbers = write(tmp_path, layout)
    assert read(pattern(tmp_path, layout)) == expected(numbers)


@pytest.mark.parametrize(
    "names",
    [
        ["IMG_0998", "IMG_0999", "IMG_1000"],
        ["P1010001", "P1010002", "P1010003"],
        ["000058", "000059", "000060"],
        ["20240301_0101", "20240301_0102", "20240301_0103"],
        ["img", "img (2)", "img (3)"],
        ["apple", "berry", "cherry"],
        ["1_walk", "2_run", "3_rest"],
        ["a_0.25", "a_0.5", "a_0.75", "a_1.0"],
        ["0001_37", "0002_35", "0003_35", "0004_36"],
        ["0/0001", "0/0002", "1/0003", "1/0004"],
        ["part1/frame1", "part1/frame2", "part2/frame1", "part2/frame2"],
        ["100MEDIA/IMG_9998", "100MEDIA/IMG_9999", "101MEDIA/IMG_0001", "101MEDIA/IMG_0002"],
        ["00033", "00067", "00100", "00133"],
    ],
)
def test_names_that_count_are_even_frames(tmp_path, names):
    stack = nd.open_stack(write_frames(tmp_path, names))
    assert order_of(stack) == stack.times()[0].tolist() == [*range(len(names))]
    assert stack.notes == ()


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["2024-02-29T23-59-50", "2024-03-01T00-00-00", "2024-03-01T00-01-00"], [0, 10, 70]),
        (["31.01.2024 23.00", "01.02.2024 01.00", "01.02.2024 02.00"], [0, 7200, 10800]),
        (["12-31-2023", "01-01-2024", "01-03-2024"], [0, 86400, 259200]),
        (["2024-03-01 at 11.59.00 AM", "2024-03-01 at 1.00.00 PM"], [0, 3660]),
        (["a_125900", "a_125930", "a_130000", "a_130030"], [0, 30, 60, 90]),
        (["a_12-00-00.250", "a_12-00-00.750", "a_12-00-02.000"], [0, 0.5, 1.75]),
        (["240301_235900", "240302_000100", "240302_000200"], [0, 120, 180]),
        (["30min", "1h", "1h30min", "4h"], [0, 1800, 3600, 12600]),
        (["1709294400000", "1709294400040", "1709294400200"], [0, 0.04, 0.2]),
        (["20240301_120000_1", "20240301_120000_2", "20240301_120500_1"], [0, 0.5, 300]),
        (["20240301/235950", "20240302/000010", "20240302/000020"], [0, 20, 30]),
    ],
)
def test_clocks_in_names_give_the_order_and_the_times(tmp_path, names, times):
    stack = nd.open_stack(write_frames(tmp_path, names))
    assert order_of(stack) == [*range(len(names))]
    assert (stack.times()[0].tolist(), stack.times()[1]) == (pytest.approx(times), "s")


def test_a_camera_trap_gives_its_own_times(tmp_path):
    for number, time in enumerate(["12:00:00", "12:00:00", "12:00:01", "12:10:00"]):
        exif = Image.Exif()
        exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.DateTimeOriginal] = f"2024:03:01 {time}"
        Image.new("L", (8, 8)).save(tmp_path / f"IMG_{number:04}.JPG", exif=exif)
    assert nd.open_stack(tmp_path).timestamps == (0, 0.5, 1, 600)
    (tmp_path / "IMG_0000.JPG").rename(tmp_path / "IMG_0004.JPG")
    with pytest.warns(nd.DecolorWarning, match="IMG_0004.JPG was taken before IMG_0003"):
        nd.open_stack(tmp_path)


def test_the_times_of_a_volumes_planes_are_not_those_of_frames(tmp_path):
    for t, start in enumerate((0, 60, 180)):
        metadata = {"axes": "ZYX", "Plane": {"DeltaT": [start, start + 1, start + 2]}}
        volume = np.zeros((3, 5, 5), np.uint8)
        tifffile.imwrite(
            tmp_path / f"t{t}.ome.tif", volume, photometric="minisblack", metadata=metadata
        )
    stack = nd.open_stack(tmp_path)
    assert (stack.axes, stack.times()[0].tolist(), stack.step("T")) == ("TZYX", [0, 60, 180], 90)


def test_a_gap_in_the_numbers_is_a_longer_step(tmp_path):
    write_frames(tmp_path, ["a10", "a15", "a20", "a40", "a45"])
    with pytest.warns(nd.DecolorWarning, match=r"a20\.tif and a40\.tif. That step counts as 4"):
        stack = nd.open_stack(tmp_path, frame_interval="2 min")
    assert (stack.times()[0].tolist(), stack.times()[1]) == ([0, 2, 4, 12, 14], "min")
    assert nd.open_stack(tmp_path, join=True).times()[0].tolist() == [0, 1, 2, 3, 4]


def test_stray_files_come_last(tmp_path):
    write_frames(tmp_path, ["t1", "t2", "t3", "t4", "background", "MAX_t1"])
    stack = nd.open_stack(tmp_path)
    assert (order_of(stack), stack.series_names[1:]) == ([0, 1, 2, 3], ("MAX_t1", "background"))


@pytest.mark.parametrize(
    "names",
    [["pos1", "pos2", "pos3"], ["B02", "B03"], ["before_1", "before_2", "after_3", "after_4"]],
)
def test_a_doubtful_sequence_is_warned_of(tmp_path, names):
    with pytest.warns(nd.DecolorWarning, match="read as one recording"):
        assert order_of(nd.open_stack(write_frames(tmp_path, names))) == [*range(len(names))]


def test_only_one_dye_has_depth(tmp_path):
    names = [f"GFP_t{t}_z{z}" for t in (1, 2) for z in (-1, 0, 1)] + ["Phase_t1", "Phase_t2"]
    assert read(write_frames(tmp_path, names)) == [[[0, 1, 2], [3, 4, 5]], [[6], [7]]]


def test_a_project_on_names_that_are_now_in_doubt_finds_its_source(tmp_path):
    numbers = write(tmp_path, "t{t}_{p}")
    entry = {"file": {"series": 1, "axes": None}, "shape": [COUNT, 2, 2]}
    assert order_of(reopen(entry, tmp_path)) == numbers[1].ravel().tolist()


def test_an_earlier_project_keeps_the_order_that_its_masks_have(tmp_path):
    write_frames(tmp_path, ["a_0.25", "a_0.5", "a_0.75"])
    entry = describe(nd.open_stack(tmp_path), tmp_path)
    assert order_of(reopen(entry, tmp_path)) == [0, 1, 2]
    del entry["file"]["join"]
    assert order_of(reopen(entry, tmp_path)) == [1, 0, 2]


def test_one_time_point_of_a_plate_has_no_frames(tmp_path):
    write_frames(tmp_path, [f"{well}_w{c}" for well, c in product(("A01", "B01"), (1, 2))])
    stack = nd.open_stack(tmp_path)
    assert (stack.series_names, stack.size("T"), stack.size("C")) == (("A01", "B01"), 1, 2)


@pytest.mark.parametrize(
    ("layout", "template"),
    [
        ("img_{t:03}_{z:03}", "img_{t}_{z}"),
        ("img_t{t}_{c}", "img_t{t}_{c}"),
        ("{p}/{t:04}", "{s}/{t}"),
        ("{well}_{long}_{z}_{t}", "{s}_{c}_{z}_{t}"),
        ("stack{t}_{z}_{p}", "stack{t}_{z}_{s}"),
        ("{n:04}_{c}", "{t}_{c}"),
        ("{p:02}_{z:02}_{t:02}", "{s}_{z}_{t}"),
    ],
)
def test_in_doubt_the_user_says_what_the_parts_are(tmp_path, layout, template):
    numbers = write(tmp_path, layout)
    with pytest.raises(nd.InputError, match=r"vary in .*1 to 0*[234] .*join=True") as refusal:
        nd.open_stack(pattern(tmp_path, layout))
    suggested = re.search(r'as in "(.*)"', str(refusal.value))[1]
    assert sorted(np.concatenate([np.ravel(one) for one in read(suggested)])) == [
        *range(numbers.size)
    ]
    assert read(tmp_path / f"{template}.tif") == expected(numbers)


def test_a_template_works_in_the_shell_and_in_a_project(square_clip, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frames = square_clip[0][:8]
    (tmp_path / "run").mkdir()
    for t, c in np.ndindex(len(frames), 2):
        tifffile.imwrite(f"run/a_{t}_{c}.tif", frames[t] + c)
    assert main(["info", "run"])
    assert "run/a_{t}_{s}.tif" in capsys.readouterr().err
    assert not main(["segment", "run/a_{t}_{c}.tif", "-o", "p", "--motion", "none"])
    stack = nd.load("p").stack
    assert stack.axes == "TCYX"
    assert np.array_equal(np.asarray(stack)[:, 1], frames + 1)
