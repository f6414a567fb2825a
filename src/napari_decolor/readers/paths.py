"""Resolve a file, folder or pattern to the files to read."""

import glob
import json
import re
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
_FIELD = re.compile(r"\{([tzcs])\}")
_WILDCARDS = {"*": "[^/]*?", "?": "[^/]", "**/": "(?:.*/)?", "{c}": "([^/]+?)", "{s}": "([^/]+?)"}
_WILDCARDS["{z}"] = r"([a-z]*-?\d+(?:\.\d+)?[a-zµ]*)"
# A date or a time of day, with its separators; or else one number or elapsed time.
_WILDCARDS["{t}"] = r"((?:(?:19|20)\d\d\D?\d\d|\d\d[-.:]\d\d)[^/]*?|[a-z]*\d[.\da-z]*?)"
_MASK_NAME = re.compile(r"(?i)mask|track|label")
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
    if path.is_file():
        if not _is_supported(path):
            kind = f"{path.suffix} files" if path.suffix else "files without an extension"
            raise unreadable(path, f"{kind} are not supported. {_KINDS}")
        nonempty_stamp(path)
        return [path], []
    found = list(path.iterdir()) if path.is_dir() else _matches(path)
    files = [f for f in found if _is_supported(f) and not is_hidden(f) and f.is_file()]
    if not files and any(f.is_dir() and not is_hidden(f) for f in found):
        inside = f'For the files in its folders, give a pattern such as "{path.name}/*/*.tif"'
        raise unreadable(path, f"there is no image or video there. {inside}")
    if not files:
        raise unreadable(path, f"there is no image or video there. {_KINDS}")
    files = natsorted(sorted(files), key=lambda f: str(f.with_suffix("")), alg=ns.IGNORECASE)
    commonest = Counter(map(_kind, files)).most_common(1)[0][0]
    others = [file for file in files if _kind(file) != commonest]
    return [file for file in files if _kind(file) == commonest], others


def track_file(location: Path) -> Path | None:
    """The Cell Tracking Challenge's table for the masks at `location`."""
    if location.name in TRACK_FILES:
        return location
    files = list_files(location)[0]
    typical = files[len(files) // 2]
    if not _MASK_NAME.search(typical.name):  # The images may lie in the same folder.
        return None
    names = TRACK_FILES[:: -1 if typical.name.lower().startswith("man_") else 1]
    return next((file for name in names if (file := typical.with_name(name)).is_file()), None)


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
    found = root.glob(
        re.sub(r"(?:\{[tzcs]\}|\*(?=\{[tzcs]\}))+\*?", "*", str(pattern.relative_to(root)))
    )
    template = template_of(pattern)
    return [path for path in found if not template or template[0].search(path.as_posix())]


def template_of(pattern: Path) -> tuple[re.Pattern[str], list[str]] | None:
    """For fields such as {t}: an expression with a group for each, and their letters."""
    rest = pattern.relative_to(existing_parent(pattern)).as_posix()
    if pattern.exists() or not (letters := _FIELD.findall(rest)):
        return None

    def translate(match: re.Match[str]) -> str:
        token = match[0]
        if token.startswith("[") and len(token) > 1:
            return token.replace("[!", "[^", 1)
        return _WILDCARDS.get(token) or re.escape(token)

    expression = re.sub(r"\{[tzcs]\}|\*\*/|\[[^]]+\]|.", translate, rest)
    return re.compile(f"/{expression}$", re.IGNORECASE), letters


def _matches(pattern: Path) -> list[Path]:
    rest = str(pattern.relative_to(existing_parent(pattern)))
    if glob.escape(rest) == rest and not _FIELD.search(rest):
        raise unreadable(pattern, "there is no such file or folder")
    if matches := expand_pattern(pattern):
        return matches
    raise unreadable(pattern, "no file has that name or matches that pattern")
