"""ND2 and LIF have no writer, so the tests write the least that the real readers accept."""

import pickle
import struct
import sys
from xml.sax.saxutils import quoteattr

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pylibCZIrw import czi

from napari_decolor.cli.batch import recordings_in
from napari_decolor.errors import DecolorWarning, InputError
from napari_decolor.readers import open_stack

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


def write_lif(path, data=DATA):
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
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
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
