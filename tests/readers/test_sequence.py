import json

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, PngImagePlugin

from napari_decolor.errors import InputError
from napari_decolor.readers import holds_labels, open_stack, sequence, source_files

FRAMES = np.random.default_rng(0).integers(0, 256, (4, 24, 30, 3), np.uint8)
GREY = FRAMES[..., 0]


def save(folder, images, suffix=".png", **options):
    folder.mkdir(exist_ok=True)
    files = [folder / f"frame {4 * n + 2}{suffix}" for n in range(len(images))]
    for file, image in zip(files, images, strict=True):
        (image if isinstance(image, Image.Image) else Image.fromarray(image)).save(file, **options)
    return files


def with_palette(indices, colours):
    image = Image.fromarray(indices)
    image.putpalette(np.ravel(colours).tolist())
    return image


@pytest.mark.parametrize("suffix", [".png", ".PNG", ".bmp", ".tif"])
@pytest.mark.parametrize("pattern", ["", "frame*"])
def test_natural_order_without_stray_files(tmp_path, suffix, pattern):
    folder = tmp_path / "run [1] 実験"
    files = save(folder, FRAMES, suffix)
    for stray in ("Thumbs.db", f"._frame 2{suffix}", ".DS_Store", "frames.txt"):
        (folder / stray).write_text("stray")
    stack = open_stack(folder / pattern)
    assert (stack.axes, stack.name, stack.notes) == ("TYXS", folder.name, ())
    assert stack.frame_names == ("frame 2", "frame 6", "frame 10", "frame 14")
    assert_array_equal(stack.data, FRAMES)
    assert source_files(folder / pattern) == files


def test_a_real_name_wins_over_a_pattern(tmp_path):
    Image.fromarray(GREY[0]).save(tmp_path / "a[1].png")
    Image.fromarray(GREY[1]).save(tmp_path / "a1.png")
    stack = open_stack(tmp_path / "a[1].png")
    assert stack.axes == "YX"
    assert_array_equal(stack.data, GREY[0])


def test_the_commonest_kind_of_file_is_read(tmp_path):
    save(tmp_path, GREY)
    Image.fromarray(FRAMES[0]).save(tmp_path / "a preview.jpg")
    stack = open_stack(tmp_path)
    assert_array_equal(stack.data, GREY)
    assert "a preview.jpg" in stack.notes[0]


@pytest.mark.parametrize("frames", [GREY, FRAMES], ids=["grey", "colour"])
def test_16_bit_png(tmp_path, frames):
    deep = frames.astype("u2") * 255 + 1
    for n, frame in enumerate(deep):
        (tmp_path / f"{n}.png").write_bytes(imagecodecs.png_encode(frame))
    data = open_stack(tmp_path).data
    assert data.dtype == np.uint16
    assert_array_equal(data, deep)


def test_frames_saved_in_different_modes(tmp_path):
    save(tmp_path / "a", [GREY[0], FRAMES[1], np.dstack([FRAMES[2], GREY[2]])])
    expected = [np.dstack([GREY[0]] * 3), FRAMES[1], FRAMES[2]]
    assert_array_equal(open_stack(tmp_path / "a").data, expected)
    labels = [GREY[0], GREY[1].astype("u2") + 300]
    save(tmp_path / "b", labels)
    assert_array_equal(open_stack(tmp_path / "b").data, labels)


def test_palette_masks_keep_their_indices(tmp_path):
    save(tmp_path, [with_palette(mask, FRAMES[0, 0]) for mask in GREY % 3])
    assert_array_equal(open_stack(tmp_path).data, GREY % 3)


def test_palette_pictures_show_their_colours(tmp_path):
    pictures = [Image.fromarray(frame).quantize(16) for frame in FRAMES]
    save(tmp_path / "colour", pictures)
    expected = [np.asarray(picture.convert("RGB")) for picture in pictures]
    assert_array_equal(open_stack(tmp_path / "colour").data, expected)
    save(tmp_path / "grey", [with_palette(frame, np.arange(256)[::-1].repeat(3)) for frame in GREY])
    assert_array_equal(open_stack(tmp_path / "grey").data, 255 - GREY)


def test_jpeg_orientation_is_applied(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    files = save(tmp_path, FRAMES, ".JPG", exif=exif)
    with Image.open(files[1]) as stored:
        assert_array_equal(open_stack(tmp_path).data[1], np.rot90(stored, -1))


def test_our_labels_carry_their_calibration(tmp_path):
    info = PngImagePlugin.PngInfo()
    text = {"labels": True, "axes": "TYX", "scale": [2, 0.5, 0.5], "units": [None, "µm", "µm"]}
    info.add_text("napari-decolor", json.dumps(text))
    save(tmp_path / "ours", GREY, pnginfo=info)
    save(tmp_path / "theirs", GREY)
    stack = open_stack(tmp_path / "ours")
    assert (stack.scale, stack.units) == ((2, 0.5, 0.5), (None, "µm", "µm"))
    assert holds_labels(tmp_path / "ours")
    assert not holds_labels(tmp_path / "theirs")


def test_a_volume_in_each_file(tmp_path):
    volumes = np.moveaxis(FRAMES, -1, 1)
    for n, volume in enumerate(volumes):
        header = {"axes": "ZYX", "spacing": 2, "unit": "um"}
        tifffile.imwrite(tmp_path / f"t{n}.tif", volume, imagej=True, metadata=header)
    stack = open_stack(tmp_path)
    assert (stack.axes, stack.step("Z")) == ("TZYX", 2)
    assert_array_equal(stack.data, volumes)


def test_time_lapses_in_a_folder_are_its_series(tmp_path):
    for count in (2, 4):
        path = tmp_path / f"well{count}.tif"
        tifffile.imwrite(path, GREY[:count], imagej=True, metadata={"axes": "TYX"})
    stack = open_stack(tmp_path, series=1)
    assert stack.series_names == ("well2.tif", "well4.tif")
    assert_array_equal(stack.data, GREY)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_unequal_frames(tmp_path, monkeypatch, suffix):
    save(tmp_path, [GREY[0], GREY[1, :1], GREY[2]], suffix)
    message = rf"frame 2{suffix} is \(24, 30\).*frame 6{suffix} is \(1, 30\)"
    with pytest.raises(InputError, match=message):
        open_stack(tmp_path)
    monkeypatch.setattr(sequence, "CHECKED_ON_OPENING", 2)
    data = open_stack(tmp_path).data
    with pytest.raises(InputError, match=message):
        np.asarray(data)


def test_bad_frames_are_named(tmp_path):
    files = save(tmp_path, GREY)
    data = open_stack(tmp_path).data
    files[1].write_bytes(files[1].read_bytes()[:200])
    files[2].unlink()
    for t, message in ((1, "frame 6.png: it is damaged"), (2, "frame 10.png: No such file")):
        with pytest.raises(InputError, match=message):
            np.asarray(data[t])
    files[1].write_bytes(b"")
    with pytest.raises(InputError, match=r"frame 6\.png: the file is empty"):
        open_stack(tmp_path)


@pytest.mark.parametrize("maximum", [100, 1023, 4095, 65535])
@pytest.mark.parametrize("kind", [2, 3, 5, 6])
def test_pgm_and_ppm_keep_their_values(tmp_path, kind, maximum):
    frame = (FRAMES[0] if kind % 3 == 0 else GREY[0]).astype(int) * maximum // 255
    frame[0, 0] = ord("\n")  # The pixels may begin with what looks like more white space.
    stored = frame.astype(">u2" if maximum > 255 else "u1")
    body = stored.tobytes() if kind > 3 else " ".join(map(str, frame.ravel())).encode()
    path = tmp_path / ("a.ppm" if frame.ndim == 3 else "a.pgm")
    path.write_bytes(b"P%d\n# 1 2 3\n30 24\n%d\n" % (kind, maximum) + body)
    data = open_stack(path).data
    assert data.dtype == stored.dtype.newbyteorder("=")
    assert_array_equal(data, frame)


@pytest.mark.parametrize("frame", [GREY[0], FRAMES[0]], ids=["grey", "colour"])
def test_12_bit_jpeg_2000_keeps_its_values(tmp_path, frame):
    deep = frame.astype("u2") * 16
    encoded = imagecodecs.jpeg2k_encode(deep, codecformat="jp2", bitspersample=12, reversible=True)
    (tmp_path / "a.jp2").write_bytes(encoded)
    assert_array_equal(open_stack(tmp_path / "a.jp2").data, deep)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".bmp", ".tif"])
@pytest.mark.parametrize(("dpi", "width"), [((72, 144), 2), ((72, 72), 1)])
def test_pixels_that_are_not_square(tmp_path, suffix, dpi, width):
    save(tmp_path, GREY, suffix, dpi=dpi)
    stack = open_stack(tmp_path)
    assert stack.scale == pytest.approx((1, 1, width), rel=1e-3)
    assert any("as wide as high" in note for note in stack.notes) == (width != 1)
