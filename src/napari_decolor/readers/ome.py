"""The OME-XML of an OME-TIFF: the files that it spans, its sizes and its calibration."""

import math
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from napari_decolor.readers.guards import check_size, referenced_file
from napari_decolor.readers.recording import Metadata


def parse(xml: str | None) -> Element:
    """The root element; an empty one where there is no XML or it is broken."""
    try:
        return ElementTree.fromstring(xml or "")
    except ElementTree.ParseError:
        return Element("OME")


def metadata_file(path: Path, root: Element) -> Path | None:
    """The file that describes the set, if this one holds only pixels."""
    link = root.find("{*}BinaryOnly")
    return None if link is None else referenced_file(path, link.attrib["MetadataFile"])


def check(path: Path, root: Element) -> None:
    """Refuse what tifffile would act on unchecked: absurd sizes, and files elsewhere."""
    for pixels in root.iterfind("{*}Image/{*}Pixels"):
        count = math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "TCZ")
        for data in pixels.iterfind("{*}TiffData"):
            count = max(count, int(data.get("PlaneCount", 0)), int(data.get("NumPlanes", 0)))
        check_size(path, [int(pixels.get(f"Size{axis}", 1)) for axis in "YX"], count)
    for name in {uuid.get("FileName", "") for uuid in root.iterfind(".//{*}TiffData/{*}UUID")}:
        referenced_file(path, name)


def images(root: Element) -> list[Element]:
    """The images that have pixels in TIFF files."""
    every = root.iterfind("{*}Image")
    return [image for image in every if image.find("{*}Pixels/{*}TiffData") is not None]


def describe(image: Element, metadata: Metadata) -> None:
    for pixels in image.iterfind("{*}Pixels"):
        for axis in "ZYX":
            size = f"PhysicalSize{axis}"
            metadata.calibrate(axis, pixels.get(size), pixels.get(f"{size}Unit", "µm"))
        metadata.calibrate("T", pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"))
        names = [channel.get("Name", "") for channel in pixels.iterfind("{*}Channel")]
        if names and all(names):
            metadata.channel_names = names
        planes = {
            int(plane.get("TheT", 0)): plane
            for plane in pixels.iterfind("{*}Plane[@DeltaT][@TheC='0'][@TheZ='0']")
        }
        if planes:
            times = [float(planes[frame].attrib["DeltaT"]) for frame in sorted(planes)]
            metadata.set_times(times, planes[min(planes)].get("DeltaTUnit", "s"))
