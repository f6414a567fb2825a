import pickle
import threading
from fractions import Fraction

import av
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_decolor.errors import DecolorError, DecolorWarning, InputError
from napari_decolor.pipeline.inputs import as_stack
from napari_decolor.readers import open_stack, source_files, video_frames
from napari_decolor.readers.video_decoder import Decoder

COUNT = 50
X264 = "keyint=12:min-keyint=12:scenecut=0:bframes=3:b-adapt=0"
X265 = "keyint=12:min-keyint=12:bframes=3:open-gop=1:log-level=none:pools=1"
B_FRAMES = {"g": "12", "bf": "2"}
KINDS = {
    "b_frames.mp4": ("libx264", {"x264-params": X264}),
    "open_gop.mkv": ("libx264", {"x264-params": X264 + ":open-gop=1"}),
    "open_gop.ts": ("libx264", {"x264-params": X264 + ":open-gop=1"}),
    "intra_refresh.mp4": ("libx264", {"x264-params": "keyint=12:intra-refresh=1:bframes=0"}),
    "interlaced.mov": ("libx264", {"x264-params": X264 + ":interlaced=1"}),
    "no_timestamps.h264": ("libx264", {"x264-params": X264}),
    "h264.avi": ("libx264", {"x264-params": X264}),
    "hevc.mov": ("libx265", {"x265-params": X265}),
    "mpeg4.avi": ("mpeg4", B_FRAMES),
    "mpeg2.ts": ("mpeg2video", B_FRAMES),
    "mpeg2.mpg": ("mpeg2video", B_FRAMES),
    "msmpeg4.avi": ("msmpeg4", {"g": "12"}),
    "wmv2.wmv": ("wmv2", {"g": "12"}),
    "vp8.webm": ("libvpx", {"g": "12", "auto-alt-ref": "1", "lag-in-frames": "8"}),
    "vp9.webm": ("libvpx-vp9", {"g": "12", "cpu-used": "8"}),
    "vp8.ogv": ("libvpx", {"g": "12"}),
    "h264.flv": ("libx264", {"x264-params": X264}),
    "mjpeg.avi": ("mjpeg", {}),
    "painted_over.gif": ("gif", {}),
}
PIXEL_FORMATS = {"mjpeg": "yuvj420p", "gif": "rgb8"}


def scene(count=COUNT, size=(48, 64)):
    ground = np.random.default_rng(0).integers(0, 200, (*size, 3), np.uint8)
    frames = np.repeat(ground[None], count, axis=0)
    for t, frame in enumerate(frames):
        frame[t % 30 : t % 30 + 12, t % 50 : t % 50 + 12] = (255, 5 * t % 256, 0)
    return frames


def write(path, codec=None, options=None, *, frames=None, times=None, pix_fmt=None, **muxer):
    if codec is None:
        codec, options = KINDS.get(path.name, KINDS["b_frames.mp4"])
    frames = scene() if frames is None else frames
    with av.open(str(path), "w", options=muxer) as container:
        stream = container.add_stream(codec, 25, options=options)
        context = stream.codec_context
        context.height, context.width = frames.shape[1:3]
        context.pix_fmt = pix_fmt or PIXEL_FORMATS.get(codec, "yuv420p")
        for t, pixels in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(pixels, "rgb24" if pixels.ndim == 3 else pix_fmt)
            frame.pts, frame.time_base = t if times is None else int(times[t]), Fraction(1, 25)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def remux(source, target, edit):
    with av.open(str(source)) as old, av.open(str(target), "w") as new:
        stream = new.add_stream_from_template(old.streams.video[0])
        for packet in edit([packet for packet in old.demux(video=0) if packet.size], stream):
            packet.stream = stream
            new.mux(packet)
    return target


def straight(path):
    frames = []
    with av.open(str(path)) as container:
        for packet in container.demux(video=0):
            try:
                frames += [frame.to_ndarray(format="rgb24") for frame in packet.decode()]
            except av.InvalidDataError:
                continue
    return np.stack(frames)


@pytest.fixture
def no_cache(monkeypatch):
    """Short clips would fit in the cache whole, and no seek would be tested."""
    monkeypatch.setattr(video_frames, "CACHE_BYTES", 0)


@pytest.fixture
def decoded(monkeypatch):
    """The packet number of each frame that any decoder gives."""
    numbers, send = [], Decoder._send  # noqa: SLF001

    def counting(self, packet):
        frames = send(self, packet)
        numbers.extend(frame.pts for frame in frames)
        return frames

    monkeypatch.setattr(Decoder, "_send", counting)
    return numbers


def assert_exact(path, stack=None):
    expected, data = straight(path), (stack or open_stack(path)).data
    assert data.shape == expected.shape
    backwards = range(len(expected) - 1, -1, -5)
    for t in [*backwards, *np.random.default_rng(1).permutation(len(expected))]:
        assert_array_equal(data[t], expected[t], f"frame {t}")
    assert_array_equal(data, expected)


@pytest.mark.parametrize("name", KINDS)
def test_any_order_of_access_gives_the_frames_of_a_straight_decode(tmp_path, name, no_cache):
    stack = open_stack(write(tmp_path / name))
    assert (stack.axes, len(stack.data)) == ("TYXS", COUNT)
    assert (stack.step("T"), stack.unit("T")) == (pytest.approx(0.04), "s")
    assert_exact(tmp_path / name, stack)


def test_frames_that_an_edit_list_hides_stay_hidden(tmp_path, no_cache):
    path = write(tmp_path / "trimmed.mp4", times=np.arange(COUNT) - 5)
    assert len(straight(path)) == COUNT - 5
    assert_exact(path)


def test_variable_rate(tmp_path, no_cache):
    times = np.cumsum(np.random.default_rng(0).integers(1, 9, COUNT))
    stack = open_stack(write(tmp_path / "a.mp4", times=times - times[0]))
    assert stack.timestamps == pytest.approx((times - times[0]) / 25)
    assert "varies" in stack.notes[0]
    assert_exact(tmp_path / "a.mp4", stack)


def test_timestamps_that_run_backwards(tmp_path, no_cache):
    parts = [write(tmp_path / f"{n}.ts", frames=scene()[n : n + 25]) for n in (0, 25)]
    path = tmp_path / "joined.ts"
    path.write_bytes(b"".join(part.read_bytes() for part in parts))
    stack = open_stack(path)
    assert stack.timestamps == pytest.approx(np.arange(COUNT) / 25)
    assert_exact(path, stack)


@pytest.mark.parametrize("name", ["open_gop.ts", "mpeg2.ts"])
def test_a_recording_that_begins_between_keyframes(tmp_path, name, no_cache):
    path = remux(write(tmp_path / name), tmp_path / "late.ts", lambda packets, _: packets[4:])
    assert_exact(path)


def test_packed_bitstream(tmp_path, no_cache):
    """DivX stores a B-frame in the packet before, and an uncoded frame in its place."""

    def pack(packets, stream):
        data = [bytes(packet) for packet in packets]
        data[0] = data[0].replace(b"\0\0\1\xb2Lavc", b"\0\0\1\xb2DivX503b1393p\0\0\1\xb2Lavc")
        for n in range(1, len(data)):
            if data[n].startswith(b"\0\0\1\xb6") and data[n][4] >> 6 == 2:
                data[n - 1], data[n] = data[n - 1] + data[n], b"\0\0\1\xb6\x50\x4f"
        for n, (old, content) in enumerate(zip(packets, data, strict=True)):
            packet = av.Packet(content)
            packet.pts = packet.dts = n
            packet.time_base, packet.is_keyframe = old.time_base, old.is_keyframe
            yield packet

    source = write(tmp_path / "plain.avi", "mpeg4", {"g": "12", "bf": "1"})
    path = remux(source, tmp_path / "packed.avi", pack)
    assert b"DivX503b1393p" in path.read_bytes()
    assert_exact(path)


def test_packets_wrongly_marked_as_keyframes(tmp_path, no_cache):
    def mark(packets, stream):
        for packet in packets:
            packet.is_keyframe = True
        return packets

    assert_exact(remux(write(tmp_path / "msmpeg4.avi"), tmp_path / "marked.avi", mark))


@pytest.mark.parametrize("degrees", [90, 180, -90])
@pytest.mark.parametrize("mirrored", [False, True])
def test_rotation_is_applied(tmp_path, degrees, mirrored):
    def turn(packets, stream):
        stream.set_display_rotation(degrees, hflip=mirrored)
        return packets

    source = write(tmp_path / "a.mp4", frames=scene(3))
    expected = np.rot90(straight(source), degrees // 90, axes=(1, 2))
    data = open_stack(remux(source, tmp_path / "turned.mov", turn)).data
    assert_array_equal(data, expected[:, :, ::-1] if mirrored else expected)


@pytest.mark.parametrize(
    ("pix_fmt", "top"), [("gray", 255), ("gray12le", 4095), ("gray16le", 65535)]
)
def test_grey_keeps_its_values(tmp_path, pix_fmt, top):
    frames = np.random.default_rng(0).integers(0, top, (3, 18, 22)).astype(np.min_scalar_type(top))
    stack = open_stack(write(tmp_path / "細胞 1.MKV", "ffv1", frames=frames, pix_fmt=pix_fmt))
    assert (stack.axes, stack.data.dtype, stack.name) == ("TYX", frames.dtype, "細胞 1")
    assert_array_equal(stack.data, frames)


@pytest.mark.parametrize("grey", [True, False])
def test_palette_video(tmp_path, grey, no_cache):
    indices = scene(5)[..., 0]
    palette = np.repeat(np.arange(255, -1, -1, np.uint8)[:, None], 4, axis=1)
    palette[:, 2] //= 1 if grey else 2
    with av.open(str(tmp_path / "a.avi"), "w") as container:
        stream = container.add_stream("png", 25, width=64, height=48, pix_fmt="pal8")
        for image in indices:
            container.mux(stream.encode(av.VideoFrame.from_ndarray((image, palette), "pal8")))
        container.mux(stream.encode())
    expected = palette[indices, 1] if grey else palette[indices, 1:]
    assert_array_equal(open_stack(tmp_path / "a.avi").data[3:], expected[3:])


READS = {
    "one by one": lambda stack: [np.asarray(stack.data[t]) for t in range(COUNT)],
    "whole": lambda stack: np.asarray(stack.data),
    "in runs": lambda stack: [
        stack.to_frames()[t : t + 7].compute(scheduler="synchronous") for t in range(0, COUNT, 7)
    ],
}


@pytest.mark.parametrize("name", ["b_frames.mp4", "open_gop.ts", "mpeg4.avi", "mjpeg.avi"])
@pytest.mark.parametrize("how", READS)
def test_reading_in_order_decodes_each_frame_once(tmp_path, monkeypatch, name, how, decoded):
    monkeypatch.setattr("napari_decolor.arrays.CHUNK_BYTES", 1)
    monkeypatch.setattr(video_frames, "CACHE_BYTES", 0)
    stack = open_stack(write(tmp_path / name))
    decoded.clear()
    READS[how](stack)
    assert sorted(decoded) == list(range(COUNT))


def test_chunks_that_dask_reorders_are_still_decoded_once(tmp_path, monkeypatch, decoded):
    monkeypatch.setattr("napari_decolor.arrays.CHUNK_BYTES", 1)
    frames = open_stack(write(tmp_path / "b_frames.mp4")).to_frames()[..., [0, 2]]
    decoded.clear()
    for t in range(0, COUNT, 7):
        frames[t : t + 7].astype("f4").compute(scheduler="synchronous")
    assert sorted(decoded) == list(range(COUNT))


@pytest.mark.parametrize("name", ["b_frames.mp4", "open_gop.mkv", "open_gop.ts", "msmpeg4.avi"])
def test_opening_and_seeking_decode_little(tmp_path, name, decoded, no_cache):
    stack = open_stack(write(tmp_path / name, frames=scene(200)))
    assert len(decoded) < 30
    decoded.clear()
    np.asarray(stack.data[150])
    assert len(decoded) < 20


def test_scrubbing_leaves_another_threads_place_alone(tmp_path, decoded, no_cache):
    path = write(tmp_path / "b_frames.mp4")
    expected, data, scrubbed = straight(path), open_stack(path).data, []
    for t in range(30):
        decoded.clear()
        assert_array_equal(data[t], expected[t])
        assert len(decoded) == 1
        scrubber = threading.Thread(target=lambda: scrubbed.append(np.asarray(data[38])))
        scrubber.start()
        scrubber.join()
    assert_array_equal(scrubbed, [expected[38]] * 30)


def test_many_threads_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr("napari_decolor.arrays.CHUNK_BYTES", 1)
    monkeypatch.setattr(video_frames, "CACHE_BYTES", 400_000)
    path = write(tmp_path / "open_gop.mkv")
    data = pickle.loads(pickle.dumps(open_stack(path).data + 0))
    assert_array_equal(data.compute(scheduler="threads", num_workers=8), straight(path))


@pytest.mark.parametrize(
    "name",
    [
        *("b_frames.mp4", "open_gop.mkv", "open_gop.ts", "mpeg4.avi", "mjpeg.avi"),
        *("painted_over.gif", "mpeg2.mpg", "wmv2.wmv", "no_timestamps.h264", "h264.flv", "vp8.ogv"),
    ],
)
def test_a_cut_short_file_gives_what_it_has(tmp_path, name):
    path = write(tmp_path / name, **({"movflags": "faststart"} if "mp4" in name else {}))
    path.write_bytes(
        path.read_bytes()[: path.stat().st_size * (7 if "wmv" in name else 8) // 10 | 1]
    )
    with pytest.warns(DecolorWarning, match=f"{name} is cut short"):
        stack = open_stack(path)
    assert 10 < len(stack.data) < COUNT
    assert_array_equal(stack.data[:-1], straight(path)[:-1])
    assert np.asarray(stack.data[-1]).shape == (48, 64, 3)


def test_a_cut_palette_frame_is_completed_from_the_one_before(tmp_path, no_cache):
    path = write(tmp_path / "a.avi", "rawvideo", frames=scene(5)[..., 0], pix_fmt="gray")
    # With no codec tag, 8-bit AVI is a palette format, stored bottom row first.
    content = path.read_bytes().replace(b"Y800", bytes(4))
    path.write_bytes(content)
    whole = straight(path)
    path.write_bytes(content[: content.rindex(b"idx1") - 64 * 10])
    with pytest.warns(DecolorWarning, match="first 5 frames"):
        data = open_stack(path).data
    assert_array_equal(data[4, :10], data[3, :10])
    assert_array_equal(data[4, 10:].reshape(38, 64, -1)[..., 0], whole[4, 10:, :, 0])


def test_damage_met_later_names_the_file_and_spares_other_frames(tmp_path, no_cache):
    path = write(tmp_path / "mjpeg.avi")
    expected, content = straight(path), bytearray(path.read_bytes())
    with av.open(str(path)) as container:
        packet = list(container.demux(video=0))[20]
    content[packet.pos : packet.pos + packet.size] = bytes(packet.size)
    path.write_bytes(content)
    data = open_stack(path).data
    with pytest.raises(InputError, match=r"mjpeg\.avi: frame 20 is damaged"):
        np.asarray(data)
    assert_array_equal(data[21:], expected[21:])


def test_a_change_of_size_is_refused(tmp_path):
    parts = [
        write(tmp_path / f"{n}.ts", frames=scene(25, size), times=np.arange(25) + n)
        for n, size in ((10, (48, 64)), (35, (32, 32)))
    ]
    (tmp_path / "joined.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    with pytest.raises(InputError, match=r"joined\.ts.*64 × 48.*32 × 32"):
        open_stack(tmp_path / "joined.ts")


def test_a_replaced_file_is_noticed(tmp_path):
    path = write(tmp_path / "a.mp4")
    old = open_stack(path).data
    np.asarray(old[3])
    write(path, frames=255 - scene(20))
    new = open_stack(path).data
    assert new.name != old.name
    assert_array_equal(new, straight(path))
    with pytest.raises(InputError, match=r"a\.mp4: it has changed"):
        np.asarray(old[40])


@pytest.mark.parametrize(
    "text",
    [
        "ffconcat version 1.0\nfile real.ts\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\nreal.ts\n#EXT-X-ENDLIST\n",
    ],
)
def test_playlists_are_not_followed(tmp_path, text):
    write(tmp_path / "real.ts")
    (tmp_path / "list.mp4").write_text(text)
    with pytest.raises(InputError, match=r"list\.mp4"):
        open_stack(tmp_path / "list.mp4")


def test_sound_alone_is_refused(tmp_path):
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        stream = container.add_stream("pcm_s16le", 8000, layout="mono")
        sound = av.AudioFrame.from_ndarray(np.zeros((1, 800), "i2"), layout="mono")
        sound.sample_rate = 8000
        container.mux(stream.encode(sound))
    with pytest.raises(InputError, match="holds no video"):
        open_stack(tmp_path / "a.mkv")


def test_the_videos_in_a_folder_are_its_series(tmp_path):
    files = [write(tmp_path / f"cam{n}.mp4", frames=scene(n)) for n in (2, 10)]
    stack = open_stack(tmp_path, series=1)
    assert (stack.series_names, len(stack.data)) == (("cam2.mp4", "cam10.mp4"), 10)
    assert source_files(tmp_path) == files


def test_tags_that_are_not_utf8(tmp_path):
    path = write(tmp_path / "a.avi", "mjpeg", frames=scene(3))
    assert b"Lavf" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"Lavf", b"L\xe4vf"))
    assert len(open_stack(path).data) == 3


def test_a_wrong_call_to_the_library_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    path = write(tmp_path / "a.mp4", frames=scene(3))
    monkeypatch.setattr("napari_decolor.readers.video_decoder._LENIENT_TAGS", {"removed": 1})
    with pytest.raises(DecolorError, match=r"TypeError.*removed.*incompatible library") as caught:
        open_stack(path)
    assert not isinstance(caught.value, InputError)
    assert "damaged" not in str(caught.value)


def test_a_split_recording_is_joined_on_request(tmp_path):
    files = [
        write(tmp_path / f"trial_{i}.mp4", frames=scene(n)) for i, n in enumerate((3, 9, 10), 8)
    ]
    pattern = tmp_path / "trial_*.mp4"
    assert "Only trial_8.mp4 is read, of 3 files" in open_stack(pattern).notes[0]
    with pytest.warns(DecolorWarning, match=r"only the first, trial_8\.mp4.*join=True"):
        as_stack(pattern)
    stack = open_stack(pattern, join=True)
    assert stack.timestamps == pytest.approx(np.arange(22) / 25)
    expected = np.concatenate([straight(file) for file in files])
    assert_array_equal(pickle.loads(pickle.dumps(stack.data)), expected)


@pytest.mark.parametrize(("degrees", "width"), [(0, 2), (90, 0.5)])
def test_pixels_that_are_not_square(tmp_path, degrees, width):
    def turn(packets, stream):
        stream.set_display_rotation(degrees)
        return packets

    source = write(tmp_path / "a.mp4", "libx264", {"x264-params": "sar=2/1"}, frames=scene(3))
    stack = open_stack(remux(source, tmp_path / "b.mp4", turn))
    assert (stack.step("Y"), stack.step("X")) == (1, width)
    assert "as wide as high" in stack.notes[0]


def keyframe(path, number):
    with av.open(str(path)) as container:
        return [packet for packet in container.demux(video=0) if packet.is_keyframe][number]


def test_lost_transport_packets_are_reported_on_opening(tmp_path):
    path = write(tmp_path / "a.ts")
    content, cut = path.read_bytes(), keyframe(path, 2).pos + 188 * 4
    path.write_bytes(content[:cut] + content[cut + 2 * 188 :])
    with pytest.warns(DecolorWarning, match=r"a\.ts is damaged at frame [\d, ]*24"):
        assert len(np.asarray(open_stack(path).data)) == COUNT


def test_a_corrupt_frame_is_reported_when_it_is_read(tmp_path):
    path = write(tmp_path / "a.mp4")
    content, key = bytearray(path.read_bytes()), keyframe(path, 2)
    content[key.pos + key.size // 2 : key.pos + key.size] = bytes(key.size - key.size // 2)
    path.write_bytes(content)
    data = open_stack(path).data
    np.asarray(data[:24])
    with pytest.warns(DecolorWarning, match=r"a\.mp4 is damaged at frame 24\."):
        np.asarray(data[24])
    with pytest.warns(DecolorWarning, match="frame 24"):
        open_stack(path)
