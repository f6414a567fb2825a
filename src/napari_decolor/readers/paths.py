"""Resolve a file, folder or pattern to the files to read."""

import glob
import json
from collections import Counter
from pathlib import Path
from typing import Any

from natsort import natsorted, ns

from napari_decolor.files import read_text
from napari_decolor.readers.guards import nonempty_stamp, unreadable

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf2", ".tf8", ".lsm", ".stk")
VIDEO_SUFFIXES = (
    *(".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".ts", ".mts", ".m2ts", ".gif"),
    *(".mpg", ".mpeg", ".wmv", ".asf", ".flv", ".ogv", ".3gp", ".mxf", ".h264", ".h265"),
)
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".webp", ".jp2")
ZARR_SUFFIXES = (".zarr",)
VENDOR_SUFFIXES = (".nd2", ".czi", ".lif")
TRACK_FILES = ("res_track.txt", "man_track.txt")
"""The Cell Tracking Challenge's tables. Each stands for the masks beside it."""

_ZARR_FILES = ("zarr.json", ".zattrs", ".zgroup", ".zarray")
_SAME_KIND = {".jpeg": ".jpg", ".tiff": ".tif"}
_KINDS = "TIFF, OME-Zarr, GEFF, ND2, CZI, LIF, video, and images such as PNG or JPEG can be opened"


def is_tiff(path: Path) -> bool:
    return path.suffix.lower() in TIFF_SUFFIXES


def is_vendor(path: Path) -> bool:
    return path.suffix.lower() in VENDOR_SUFFIXES


def is_video(path: Path) -> bool:
    return path.suffix.lower() in VIDEO_SUFFIXES


def is_hidden(path: Path) -> bool:
    """Dot files, and those that file managers create."""
    return path.name.startswith(".") or path.name.lower() in ("thumbs.db", "desktop.ini")


def zarr_folder(path: Path) -> Path | None:
    """The Zarr group or array that `path` is, or is the metadata file of."""
    folder = path.parent if path.name in _ZARR_FILES else path
    return folder if _has_zarr_file(folder) and not _is_stray_group(folder) else None


def _has_zarr_file(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _ZARR_FILES)


def _is_stray_group(folder: Path) -> bool:
    """Whether an empty group's metadata lies among other data. Some Zarr readers leave one."""
    if folder.suffix.lower() in ZARR_SUFFIXES or (folder / ".zarray").is_file():
        return False
    try:
        node = read_json_object(folder / "zarr.json")
        attributes = node.get("attributes") or read_json_object(folder / ".zattrs")
    except ValueError:
        return False  # The Zarr reader reports it.
    if attributes or node.get("node_type") == "array":
        return False
    entries = (entry for entry in folder.iterdir() if not is_hidden(entry))
    return any(not _has_zarr_file(e) if e.is_dir() else _is_supported(e) for e in entries)


def read_json_object(path: Path) -> dict[str, Any]:
    """Empty if there is no such file."""
    content = json.loads(read_text(path)) if path.is_file() else {}
    if not isinstance(content, dict):
        raise unreadable(path, "it is damaged: it holds no JSON object")
    return content


def list_files(path: Path) -> tuple[list[Path], list[Path]]:
    """The files of the commonest kind in natural order, and the other images and videos."""
    if path.is_file() and path.name.lower() in TRACK_FILES:
        path = path.parent
    if path.is_file():
        if not _is_supported(path):
            kind = f"{path.suffix} files" if path.suffix else "files without an extension"
            raise unreadable(path, f"{kind} are not supported. {_KINDS}")
        nonempty_stamp(path)
        return [path], []
    found = list(path.iterdir()) if path.is_dir() else _matches(path)
    files = [f for f in found if _is_supported(f) and not is_hidden(f) and f.is_file()]
    if not files:
        raise unreadable(path, f"there is no image or video there. {_KINDS}")
    files = natsorted(sorted(files), key=lambda f: str(f.with_suffix("")), alg=ns.IGNORECASE)
    commonest = Counter(map(_kind, files)).most_common(1)[0][0]
    others = [file for file in files if _kind(file) != commonest]
    return [file for file in files if _kind(file) == commonest], others


def _kind(path: Path) -> str:
    suffix = path.suffix.lower()
    return _SAME_KIND.get(suffix, suffix)


def _is_supported(path: Path) -> bool:
    return path.suffix.lower() in TIFF_SUFFIXES + VIDEO_SUFFIXES + IMAGE_SUFFIXES + VENDOR_SUFFIXES


def existing_parent(pattern: Path) -> Path:
    return next((parent for parent in pattern.parents if parent.is_dir()), Path(pattern.anchor))


def expand_pattern(pattern: Path) -> list[Path]:
    """The folders that exist are taken literally, so that they may have [ ] in their names."""
    root = existing_parent(pattern)
    return list(root.glob(str(pattern.relative_to(root))))


def _matches(pattern: Path) -> list[Path]:
    rest = str(pattern.relative_to(existing_parent(pattern)))
    if glob.escape(rest) == rest:
        raise unreadable(pattern, "there is no such file or folder")
    if matches := expand_pattern(pattern):
        return matches
    raise unreadable(pattern, "no file has that name or matches that pattern")
