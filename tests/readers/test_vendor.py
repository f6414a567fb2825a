"""ND2 and LIF have no writer, so the tests write the least that the real readers accept."""

import pickle
import struct
import sys
import threading
from xml.sax.saxutils import quoteattr

import nd2
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pylibCZIrw import czi

import napari_decolor as nd
from napari_decolor.cli.batch import recordings_in
from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.readers import open_stack, vendor

DATA = np.random.default_rng(0).integers(0, 4096, (4, 2, 3, 2, 6, 8), np.uint16)
"""T, position, Z, C, Y, X; 2 s, 3 µm, and 0.5 µm apart."""
CHANNELS = ("Green", "Red")


def variant(name, value):
    if isinstance(value, dict):
        return f"<{name}>{''.join(variant(*item) for item in value.items())}</{name}>"
    kind = {bool: "bool", int: "lx_int32", float: "double", str: "CLxStringW"}[type(value)]
    text = str(value).lower() if kind == "bool" else str(value)
    return f'<{name} runtype="{kind}" value={quoteattr(text)}/>'


def write_nd2(path, data=DATA, stored=None):
    frames = np.moveaxis(data, 3, -1).reshape(-1, 6, 8, 2)[:stored]
    depth = {"eType": 4, "uLoopPars": {"uiCount": 3, "dZStep": 3.0}}
    points = {f"p{n}": {"dPosName": f"well {n}"} for n in range(2)}
    positions = {"eType": 2, "uLoopPars": {"Points": points}, "ppNextLevelEx": {"z": depth}}
    time = {"uiCount": len(data), "dStart": 0.0, "dPeriod": 2000.0, "dDuration": 0.0}
    plane = {"uiCompCount": 1, "pFluorescentProbe": {"m_sName": "dye"}}
    planes = {f"a{n}": {"sDescription": name, **plane} for n, name in enumerate(CHANNELS)}
    described = {
        "ImageAttributes": {
            **{"uiWidth": 8, "uiWidthBytes": 32, "uiHeight": 6, "uiComp": 2},
            **{"uiBpcInMemory": 16, "uiBpcSignificant": 12, "uiSequenceCount": len(frames)},
        },
        "ImageMetadata": {"eType": 1, "uLoopPars": time, "ppNextLevelEx": {"p": positions}},
        "ImageMetadataSeq|0": {
            **{"bCalibrated": True, "dCalibration": 0.5},
            "sPicturePlanes": {"uiCount": 2, "sPlaneNew": planes},
        },
    }
    chunks = {name: variant("variant", value).encode() for name, value in described.items()}
    chunks["CustomData|AcqTimesCache"] = (700 + np.arange(len(frames)) * 2000 / 6).tobytes()
    chunks |= {f"ImageDataSeq|{n}": bytes(8) + frame.tobytes() for n, frame in enumerate(frames)}

    def chunk(name, content, name_length=4072):
        header = struct.pack("<IIQ", 0x0ABECEDA, name_length, len(content))
        return header + f"{name}!".encode().ljust(name_length, b"\0") + content

    content, index = chunk("ND2 FILE SIGNATURE CHUNK NAME01", b"Ver2.1".ljust(64, b"\0"), 32), b""
    for name, body in chunks.items():
        index += f"{name}!".encode() + struct.pack("<QQ", len(content), len(body))
        content += chunk(name, body)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk("ND2 FILEMAP SIGNATURE NAME 0001", index, 32))
    return path


def write_lif(path, data=DATA, extra=""):
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="12" Min="0" Max="4095" '
        'NameOfMeasuredQuantity="" Unit="" '
        f'LUTName="{name}" IsLUTInverted="0" BytesInc="{n * data.strides[3]}" BitInc="0"/>'
        for n, name in enumerate(CHANNELS)
    )
    steps = {0: (4, 2), 1: (10, 0), 2: (3, 3e-6), 4: (2, 5e-7), 5: (1, 5e-7)}
    dimensions = "".join(
        f'<DimensionDescription DimID="{code}" NumberOfElements="{data.shape[axis]}" Origin="0" '
        f'Length="{step * (data.shape[axis] - 1)}" Unit="{"m" if axis else "s"}" BitInc="0" '
        f'BytesInc="{data.strides[axis]}"/>'
        for axis, (code, step) in steps.items()
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children>'
        f'<Element Name="scan"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription>{extra}</Image></Data>"
        f'<Memory Size="{data.nbytes}" MemoryBlockID="block"/></Element>'
        "</Children></Element></LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 24, 0x2A, data.nbytes, 0x2A, 5)
    path.write_bytes(header + block + "block".encode("utf-16-le") + data.tobytes())
    return path


def write_czi(path, data=DATA):
    with czi.create_czi(str(path)) as file:
        for t, scene, z, c in np.ndindex(data.shape[:4]):
            plane = {"T": t, "Z": z, "C": c}
            file.write(data[t, scene, z, c], location=(100 * scene, 0), plane=plane, scene=scene)
        names = dict(enumerate(CHANNELS))
        file.write_metadata(channel_names=names, scale_x=5e-7, scale_y=5e-7, scale_z=3e-6)
    return path


WRITERS = {".nd2": write_nd2, ".lif": write_lif, ".czi": write_czi}
NAMES = {".nd2": "well 1", ".lif": "scan M1", ".czi": "Scene 1"}


@pytest.mark.parametrize("suffix", WRITERS)
def test_pixels_positions_channels_and_calibration(tmp_path, suffix):
    stack = open_stack(WRITERS[suffix](tmp_path / f"a{suffix}"), series=1)
    assert (stack.series_names[1:], stack.channel_names) == ((NAMES[suffix],), CHANNELS)
    assert [stack.step(axis) for axis in "ZYX"] == pytest.approx([3, 0.5, 0.5])
    assert {stack.unit(axis) for axis in "ZYX"} == {"µm"}
    if suffix != ".czi":  # Its writer records no times.
        assert (stack.step("T"), stack.unit("T")) == (pytest.approx(2), "s")
    data = pickle.loads(pickle.dumps(stack.data)).transpose([*map(stack.axes.index, "TZCYX")])
    assert_array_equal(data, DATA[:, 1])
    assert_array_equal(data[1::2, 2, 1, 2:5], DATA[1::2, 1, 2, 1, 2:5])


def test_czi_colour_is_rgb(tmp_path):
    blue = np.broadcast_to(np.uint8([200, 10, 0]), (6, 8, 3)).copy()
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for t in range(2):
            file.write(blue, plane={"T": t})
    stack = open_stack(tmp_path / "a.czi")
    assert (stack.axes, np.asarray(stack.data[1, 0, 0]).tolist()) == ("TYXS", [0, 10, 200])


def test_an_nd2_acquisition_that_was_stopped_early(tmp_path):
    with pytest.warns(DecolorWarning, match="cut short: 2 of 4 frames"):
        assert_array_equal(open_stack(write_nd2(tmp_path / "a.nd2", stored=15)).data, DATA[:2, 0])


def test_a_folder_is_a_batch_or_one_split_recording(tmp_path):
    files = [write_nd2(tmp_path / f"{n}.nd2", DATA[n : n + 2]) for n in (0, 2)]
    assert recordings_in(tmp_path, None) == files
    assert open_stack(tmp_path).series_names[3] == "2.nd2: well 1"
    assert_array_equal(open_stack(tmp_path, series=1, join=True).data, DATA[:, 1])


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("share", [0.01, 0.7])
def test_a_cut_file_is_named(tmp_path, suffix, share):
    path = WRITERS[suffix](tmp_path / f"a{suffix}")
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(InputError, match=f"a{suffix}: it is damaged"):
        np.asarray(open_stack(path, series=1).data)


def test_without_the_library_the_error_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nd2", None)
    with pytest.raises(InputError, match=r"need nd2: pip install .napari-decolor\[vendors\]"):
        open_stack(write_nd2(tmp_path / "a.nd2"))


def write_czi_planes(path, frames, scenes, channel=0):
    """`scenes` has the time points to write for each scene's number."""
    with czi.create_czi(str(path)) as file:
        for scene, times in scenes.items():
            for t in times:
                plane = {"T": t, "C": channel}
                file.write(frames[t] + scene, location=(100 * scene, 0), plane=plane, scene=scene)
    return path


def test_a_czi_subset_keeps_the_indices_of_the_whole(tmp_path):
    frames = DATA.reshape(-1, 6, 8)
    path = write_czi_planes(tmp_path / "a.czi", frames, dict.fromkeys((1, 3), (5, 7, 9)), channel=1)
    stack = open_stack(path, series=1)
    assert stack.series_names == ("Scene 1", "Scene 3")
    assert_array_equal(stack, frames[5:10:2] + 3)


def test_czi_times_come_from_the_attachment(tmp_path):
    content = bytearray(write_czi(tmp_path / "a.czi").read_bytes())
    entry = struct.pack("<2s10xq4x16x8s80s", b"A1", len(content), b"CZTIMS", b"TimeStamps")
    stamps = struct.pack("<ii4d", 40, 4, 100, 101, 102, 160)
    content += (
        struct.pack("<16s16xi12x", b"ZISRAWATTACH", len(stamps)) + entry + bytes(112) + stamps
    )
    struct.pack_into("<q", content, 104, len(content))
    content += struct.pack("<16sqqi252x", b"ZISRAWATTDIR", 384, 384, 1) + entry
    (tmp_path / "b.czi").write_bytes(content)
    assert open_stack(tmp_path / "b.czi").timestamps == (0, 1, 2, 60)


def test_lif_times_come_from_the_planes(tmp_path):
    starts = np.repeat([0, 1, 2, 60], 12) * 10**7 + np.tile(np.arange(12), 4) * 10**5
    stamps = " ".join(f"{0x1D0000000000000 + start:x}" for start in starts.tolist())
    path = write_lif(tmp_path / "a.lif", extra=f"<TimeStampList>{stamps}</TimeStampList>")
    assert open_stack(path, series=1).times()[0] == pytest.approx([0, 1, 2, 60], abs=2e-3)


def test_an_absent_nd2_chunk_is_not_valid(tmp_path):
    path = write_nd2(tmp_path / "a.nd2")
    path.write_bytes(path.read_bytes().replace(b"ImageDataSeq|10!", b"UnknownChunk|10!"))
    assert open_stack(path).valid is None
    with pytest.warns(DecolorWarning, match=r"lacks 1 planes \(frame 1\)"):
        stack = open_stack(path, series=1)
    assert np.argwhere(~np.asarray(stack.valid)[..., 0, 0]).tolist() == [[1, 1]]


@pytest.mark.parametrize(
    "written", [range(20), range(10, 30), [t for t in range(30) if t % 4 != 1]]
)
def test_absent_frames_do_not_spoil_the_others(tmp_path, written):
    truth = np.zeros((30, 48, 48), bool)
    for t, mask in enumerate(truth):
        mask[16:24, t : t + 8] = True
    frames = (np.random.default_rng(0).normal(60, 2, truth.shape) + 100 * truth).astype(np.uint8)
    path = write_czi_planes(tmp_path / "a.czi", frames, {0: range(30), 1: written})
    with pytest.warns(DecolorWarning, match="left out of the background"):
        stack = open_stack(path, series=1)
    truth[[t for t in range(30) if t not in written]] = False
    aligned = nd.align(stack).stack
    for mask in (nd.segment(stack).mask, nd.segment(aligned).mask, [*nd.stream(stack)]):
        mask = np.asarray(mask) > 0
        assert (mask & truth).sum() > 0.9 * (mask | truth).sum()


def test_a_file_is_opened_once_for_many_reads_and_then_closed(tmp_path, monkeypatch):
    opened, start = [], nd2.ND2File.__init__
    monkeypatch.setattr(nd2.ND2File, "__init__", lambda *a: opened.append(a[0]) or start(*a))
    monkeypatch.setattr(vendor, "_IDLE_SECONDS", 1000)
    data = open_stack(write_nd2(tmp_path / "a.nd2")).data
    for t in range(4):
        assert_array_equal(data[t], DATA[t, 0])
    monkeypatch.setattr(vendor, "_IDLE_SECONDS", 0)
    np.asarray(data[0])
    for thread in threading.enumerate():
        if thread.name == "decolor-close":
            thread.join()
    assert [file.closed for file in opened] == [True]
