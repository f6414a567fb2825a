"""What each kind of TIFF says of itself: calibration, channel names, and the files of a set."""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from tifffile import TiffFile, read_ndtiff_index

from napari_decolor.frame_times import is_even
from napari_decolor.readers.guards import check_size, referenced_file
from napari_decolor.readers.recording import Metadata
from napari_decolor.units import seconds_in

_MICRONS_PER_UNIT = {2: 25400.0, 3: 10000.0, 4: 1000.0, 5: 1.0}
_COARSEST_MICRONS = 50  # Coarser than this is a screen or print setting, such as 72 or 300 dpi.
_MILLISECONDS_A_DAY = 86_400_000
NDTIFF_INDEX = "NDTiff.index"


def describe(tiff: TiffFile, image: Element | None, count: int) -> Metadata:
    """Collect all metadata. A more specific source overrides a more general one.

    `count` is the length of the first axis.
    """
    metadata = Metadata()
    sources: list[tuple[bool, Callable[[TiffFile, Metadata], None]]] = [
        (True, _resolution),
        (tiff.is_imagej and not tiff.is_micromanager, _imagej),
        (tiff.is_stk and image is None, _stk),
        (tiff.is_metaseries, _metaseries),
        (tiff.is_lsm, _lsm),
        (tiff.is_scanimage, _scanimage),
        (tiff.is_micromanager, _micromanager),
        (tiff.is_ndtiff, _ndtiff),
    ]
    for applies, source in sources:
        # Broken metadata must not prevent reading the pixels.
        with suppress(AttributeError, LookupError, TypeError, ValueError, ArithmeticError, OSError):
            if applies:
                source(tiff, metadata)
    if image is not None:
        with suppress(ValueError):
            _ome(image, metadata)
        metadata.set_noted_times(image.findtext("{*}Description"), count)
    elif tiff.is_imagej:
        metadata.set_noted_times((tiff.imagej_metadata or {}).get("Info"), count)
    with suppress(KeyError, TypeError, ValueError):
        sizes = _pixel_sizes(tiff)
        metadata.set_pixel_aspect(sizes["X"], sizes["Y"])
    return metadata


def _pixel_sizes(tiff: TiffFile) -> dict[str, float]:
    tags = tiff.pages.first.tags
    ratios = {axis: tags.valueof(f"{axis}Resolution", (0, 0)) for axis in "YX"}
    return {axis: length / pixels for axis, (pixels, length) in ratios.items() if pixels}


def _resolution(tiff: TiffFile, metadata: Metadata) -> None:
    microns = _MICRONS_PER_UNIT[tiff.pages.first.resolutionunit]
    for axis, size in _pixel_sizes(tiff).items():
        if size * microns < _COARSEST_MICRONS:
            metadata.calibrate(axis, size * microns, "µm")


def _imagej(tiff: TiffFile, metadata: Metadata) -> None:
    header = tiff.imagej_metadata or {}
    unit = header.get("unit")
    metadata.calibrate("T", header.get("finterval"), header.get("tunit", "s"))
    # ImageJ leaves out a spacing of 1.
    metadata.calibrate("Z", header.get("spacing", 1), header.get("zunit", unit))
    if unit is not None:
        for axis, size in _pixel_sizes(tiff).items():
            metadata.calibrate(axis, size, header.get(f"{axis.lower()}unit", unit))


def _stk(tiff: TiffFile, metadata: Metadata) -> None:
    header = tiff.stk_metadata or {}
    if header.get("SpatialCalibration"):
        unit = header.get("CalibrationUnits")
        for axis in "YX":
            metadata.calibrate(axis, header.get(f"{axis}Calibration"), unit)
        metadata.calibrate("Z", header["ZDistance"][0], unit)
    gaps = np.mod(np.diff(header["TimeCreated"].astype(np.int64)), _MILLISECONDS_A_DAY)
    metadata.set_times([0, *np.cumsum(gaps)], "ms")
    day, time = int(header["DateCreated"][0]), int(header["TimeCreated"][0])
    metadata.taken = (day * _MILLISECONDS_A_DAY + time) / 1000


def _metaseries(tiff: TiffFile, metadata: Metadata) -> None:
    plane = (tiff.metaseries_metadata or {})["PlaneInfo"]
    if plane.get("spatial-calibration-state"):
        for axis in "YX":
            size = plane.get(f"spatial-calibration-{axis.lower()}")
            metadata.calibrate(axis, size, plane.get("spatial-calibration-units"))
    metadata.taken = plane["acquisition-time-local"].replace(tzinfo=UTC).timestamp()


def _lsm(tiff: TiffFile, metadata: Metadata) -> None:
    header = tiff.lsm_metadata or {}
    for axis in "ZYX" if header["DimensionZ"] > 1 else "YX":
        metadata.calibrate(axis, header[f"VoxelSize{axis}"] * 1e6, "µm")
    metadata.channel_names = header.get("ChannelColors", {}).get("ColorNames", ())
    times = np.asarray(header.get("TimeStamps", ()))
    if len(times) == header["DimensionTime"]:
        metadata.set_times((times - times[0]).tolist())
    if "T" not in metadata.steps:
        metadata.calibrate("T", header.get("TimeIntervall"), "s")


def scanimage_settings(tiff: TiffFile) -> dict[str, Any]:
    settings = (tiff.scanimage_metadata or {}).get("FrameData", {})
    return {name.removeprefix("SI."): value for name, value in settings.items()}


def scanimage_slices(settings: dict[str, Any]) -> int:
    """The slices in a volume; 1 unless the stack controls were on."""
    if not settings.get("hStackManager.enable", True):
        return 1
    planned = settings.get("hStackManager.numSlices")
    return int(settings.get("hStackManager.actualNumSlices") or planned or 1)


def _scanimage(tiff: TiffFile, metadata: Metadata) -> None:
    settings = scanimage_settings(tiff)
    if scanimage_slices(settings) > 1 and settings.get("hStackManager.framesPerSlice") == 1:
        interval = 1 / settings["hRoiManager.scanVolumeRate"]
    else:
        averaged = settings.get("hScan2D.logAverageFactor", 1)
        interval = averaged / settings["hRoiManager.scanFrameRate"]
    metadata.calibrate("T", interval, "s")
    metadata.calibrate("Z", settings.get("hStackManager.stackZStepSize"), "µm")
    saved = np.ravel(settings["hChannels.channelSave"])
    metadata.channel_names = [settings["hChannels.channelName"][number - 1] for number in saved]


def micromanager_summary(tiff: TiffFile) -> dict[str, Any]:
    summary: dict[str, Any] = (tiff.micromanager_metadata or {}).get("Summary", {})
    return summary


def _micromanager(tiff: TiffFile, metadata: Metadata) -> None:
    summary = micromanager_summary(tiff)
    plane = tiff.pages.first.tags.valueof("MicroManagerMetadata", {})
    for axis in "YX":
        metadata.calibrate(axis, summary.get("PixelSize_um") or plane.get("PixelSizeUm"), "µm")
    metadata.calibrate("Z", summary.get("z-step_um"), "µm")
    metadata.calibrate("T", summary.get("Interval_ms"), "ms")
    metadata.channel_names = summary.get("ChNames", ())
    metadata.taken = float(plane["ElapsedTime-ms"]) / 1000


def _ndtiff(tiff: TiffFile, metadata: Metadata) -> None:
    folder = Path(tiff.filehandle.dirname)
    entries = list(read_ndtiff_index(folder / NDTIFF_INDEX))
    channels = dict.fromkeys(entry[0].get("channel") for entry in entries)
    if all(isinstance(channel, str) for channel in channels):
        metadata.channel_names = [str(channel) for channel in channels]

    def elapsed(entry: tuple[Any, ...]) -> float:
        _, name, *_, offset, length, _ = entry
        with (folder / name).open("rb") as file:
            file.seek(offset)
            return float(json.loads(file.read(length))["ElapsedTime-ms"])

    firsts = {int(entry[0]["time"]): entry for entry in reversed(entries)}
    frames = range(min(firsts), max(firsts) + 1)
    times = np.array([elapsed(firsts[t]) if t in firsts else np.nan for t in frames])
    metadata.calibrate("T", (times[-1] - times[0]) / (len(times) - 1), "ms")
    if not is_even(times):
        metadata.set_times(times - times[0], "ms")


def parse_ome(xml: str | None) -> Element:
    """The root element; an empty one where there is no XML or it is broken."""
    try:
        return ElementTree.fromstring(xml or "")
    except ElementTree.ParseError:
        return Element("OME")


def ome_master(path: Path, root: Element) -> Path | None:
    """The file that describes the set, if this one holds only pixels."""
    link = root.find("{*}BinaryOnly")
    return None if link is None else referenced_file(path, link.attrib["MetadataFile"])


def check_ome(path: Path, root: Element) -> None:
    """Refuse what tifffile would act on unchecked: absurd sizes, and files elsewhere."""
    for pixels in root.iterfind("{*}Image/{*}Pixels"):
        count = math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "TCZ")
        for data in pixels.iterfind("{*}TiffData"):
            count = max(count, int(data.get("PlaneCount", 0)), int(data.get("NumPlanes", 0)))
        check_size(path, [int(pixels.get(f"Size{axis}", 1)) for axis in "YX"], count)
    for name in {uuid.get("FileName", "") for uuid in root.iterfind(".//{*}TiffData/{*}UUID")}:
        referenced_file(path, name)


def ome_images(root: Element) -> list[Element]:
    """The images that have pixels in TIFF files."""
    every = root.iterfind("{*}Image")
    return [image for image in every if image.find("{*}Pixels/{*}TiffData") is not None]


def _ome(image: Element, metadata: Metadata) -> None:
    for pixels in image.iterfind("{*}Pixels"):
        for axis in "ZYX":
            size = f"PhysicalSize{axis}"
            metadata.calibrate(axis, pixels.get(size), pixels.get(f"{size}Unit", "µm"))
        metadata.calibrate("T", pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
        names = [channel.get("Name", "") for channel in pixels.iterfind("{*}Channel")]
        if names and all(names):
            metadata.channel_names = names
        _ome_times(pixels, metadata)


def _ome_times(pixels: Element, metadata: Metadata) -> None:
    """A frame's time is that of its first plane that has one. Without T, Z is taken as time."""
    axis = "T" if int(pixels.get("SizeT", 1)) > 1 else "Z"
    times = np.full(int(pixels.get(f"Size{axis}", 1)), np.nan)
    planes = list(pixels.iterfind("{*}Plane[@DeltaT]"))
    planes.sort(key=lambda plane: (int(plane.get("TheC", 0)), int(plane.get("TheZ", 0))))
    for plane in reversed(planes):
        if 0 <= (frame := int(plane.get(f"The{axis}", 0))) < len(times):
            times[frame] = float(plane.attrib["DeltaT"]) * seconds_in(plane.get("DeltaTUnit", "s"))
    if planes:
        metadata.taken = float(times[0])
        metadata.set_times(times)
