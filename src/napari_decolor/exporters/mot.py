"""MOTChallenge boxes: ten values a line, with frames and pixels counted from 1."""

from pathlib import Path

from napari_decolor.exporters.content import ExportData
from napari_decolor.objects.blobs import objects_in


def write(content: ExportData, path: Path) -> None:
    with path.open("w", encoding="ascii", newline="\n") as file:
        for frame, labels in content.labels():
            for label, region in objects_in(labels):
                top, left, bottom, right = region.bbox
                box = f"{left + 1},{top + 1},{right - left},{bottom - top}"
                file.write(f"{frame + 1},{label},{box},1,-1,-1,-1\n")
