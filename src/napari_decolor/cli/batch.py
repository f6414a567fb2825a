"""Find the recordings in the inputs of a batch, and name a project for each."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

from natsort import natsorted, ns

from napari_decolor.cli.console import say
from napari_decolor.errors import InputError
from napari_decolor.files import PROJECT_SUFFIX, absolute, is_project
from napari_decolor.pipeline.inputs import FEWEST_FRAMES
from napari_decolor.readers import paths, source_files
from napari_decolor.readers.guards import reading
from napari_decolor.readers.paths import IMAGE_SUFFIXES

_SAMPLED_TIFFS = 10
_MICRO_MANAGER = re.compile("MMStack|NDTiffStack")
"""Its folder is the recording, even with one TIFF in it."""


def recordings_in(path: Path, axes: str | None) -> list[Path]:
    """The recordings in a folder or pattern; just `path` if it is one, or is unreadable.

    TIFF stacks without a time axis are recordings, but time points if `axes` has a Z.
    """
    if path.is_file() or paths.zarr_folder(path) or is_project(path):
        return [path]
    with suppress(InputError, OSError):
        return _search(path, "Z" in (axes or "").upper()) or [path]
    return [path]


def project_names(recordings: Sequence[Path]) -> list[str]:
    """Names that differ on any file system. A clash adds the folder, the extension or a number."""
    names = [_stem(path) for path in recordings]
    for qualified in (
        lambda path: f"{absolute(path).parent.name}_{_stem(path)}",
        lambda path: path.name,
        lambda path: f"{absolute(path).parent.name}_{path.name}",
    ):
        better = [_safe(qualified(path)) for path in recordings]
        counts = Counter(name.casefold() for name in names)
        collisions = Counter(name.casefold() for name in (*names, *better))
        names = [
            new if counts[old.casefold()] > 1 and collisions[new.casefold()] == 1 else old
            for old, new in zip(names, better, strict=True)
        ]
    unique: dict[str, str] = {}
    for name in names:
        candidate, number = name, 1
        while candidate.casefold() in unique:
            number += 1
            candidate = f"{name}_{number}"
        unique[candidate.casefold()] = candidate
    return [name + PROJECT_SUFFIX for name in unique.values()]


def _stem(path: Path) -> str:
    if not path.exists() and re.search(r"[*?\[]", path.name):
        path = path.parent
    path = absolute(path).resolve() if path.name in ("", "..") else path
    plain_folder = path.is_dir() and path.suffix.lower() not in paths.ZARR_SUFFIXES
    return _safe(re.sub(r"(?i)\.ome$", "", path.name if plain_folder else path.stem))


def _safe(name: str) -> str:
    return re.sub(r'[<>:"/\\|?*]', "_", name) or "recording"


def _search(path: Path, volumes: bool) -> list[Path]:
    found = path.iterdir() if path.is_dir() else paths.expand_pattern(absolute(path))
    entries = natsorted((e for e in found if not paths.is_hidden(e)), key=str, alg=ns.IGNORECASE)
    files = [entry for entry in entries if entry.is_file()]
    tiffs = [file for file in files if paths.is_tiff(file)]
    stills = [file for file in files if file.suffix.lower() in IMAGE_SUFFIXES]
    recordings = [file for file in files if paths.is_video(file) or paths.is_vendor(file)]
    kinds = {_time_axis(file) for file in tiffs[:_SAMPLED_TIFFS]}
    if "tagged" in kinds or ("assumed" in kinds and not volumes):
        recordings += _first_of_each_set(tiffs)
        if len(recordings) == 1 and (len(tiffs) > 1 or _MICRO_MANAGER.search(tiffs[0].name)):
            return [path]
        if "tagged" not in kinds and len(tiffs) >= FEWEST_FRAMES:
            say(
                f"note: {path}: Each TIFF is taken as a recording. If they are the volumes of "
                "one recording, give --axes TZYX."
            )
    # A few snapshots beside the recordings are not a sequence.
    elif max(len(stills), len(tiffs)) > max(2, 2 * len(recordings)):
        return [path]
    else:
        recordings += tiffs  # damaged ones, say; each is reported in its turn
    for folder in entries:
        if paths.zarr_folder(folder):
            recordings.append(folder)
        elif folder.is_dir() and not folder.is_symlink() and not is_project(folder):
            try:
                recordings += _search(folder, volumes)
            except OSError:
                recordings.append(folder)  # so that it is reported in its turn
    return natsorted(recordings, key=str, alg=ns.IGNORECASE)


def _time_axis(file: Path) -> Literal["tagged", "assumed", "none"]:
    from napari_decolor.readers import tiff

    with suppress(InputError), reading(file):
        first = tiff.current_layout(absolute(file)).series[0]
        if first.has_time:
            return "tagged"
        sizes = zip(first.axes, first.shape, strict=True)
        if any(axis in "ZIQ" and size >= FEWEST_FRAMES for axis, size in sizes):
            return "assumed"
    return "none"


def _first_of_each_set(tiffs: Sequence[Path]) -> list[Path]:
    """A multi-file OME-TIFF is one recording."""
    firsts: list[Path] = []
    covered: set[Path] = set()
    for file in tiffs:
        if file.resolve() not in covered:
            firsts.append(file)
            with suppress(InputError):
                covered.update(member.resolve() for member in source_files(file))
    return firsts
