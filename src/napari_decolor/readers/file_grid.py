"""Time, depth, channel and position from names such as well_s2_t10_c1.tif."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from natsort import natsorted

_LABELS = {
    "T": "timepoint|time|frame|tp|sk|t",
    "Z": "slice|plane|z",
    "C": "channel|chan|ch|c|w",
    "P": "position|pos|series|site|well|field|fov|xy|s|p",
}
# A label starts a word, also in camelCase.
_FIELDS = {
    axis: re.compile(rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:{labels})[ _-]?(\d+)")
    for axis, labels in _LABELS.items()
}
_ISO_DATE = re.compile(r"(\d{4}-?\d\d-?\d\d)T(?=\d)")
_AS_FRAMES = "join=True (--join) reads every file as a frame"


@dataclass
class FileGrid:
    """The files of one position, in the order of their axes."""

    files: Sequence[Path]
    sizes: dict[str, int]
    """T, then Z and C where they vary."""
    name: str = ""
    channel_names: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Index:
    position: str
    time: tuple[int, ...]
    depth: int
    channel: int


def file_grids(files: Sequence[Path]) -> list[FileGrid]:
    """One grid for each position. Unless the names repeat a time point, each file is a frame."""
    frames = FileGrid(files, {"T": len(files)})
    indices, channel_names = _parse([file.stem for file in files])
    times = {index.time for index in indices}
    varying = sum(len({getattr(i, name) for i in indices}) > 1 for name in vars(indices[0]))
    positions: dict[str, dict[_Index, Path]] = defaultdict(dict)
    for index, file in zip(indices, files, strict=True):
        positions[index.position][index] = file
    if len(files) in (len(times), len(positions)) or varying < 2:
        return [frames]
    try:
        if len(set(indices)) < len(files):
            raise _NoGrid("several files have the same time point, depth and channel")
        return [_grid(name, positions[name], channel_names) for name in natsorted(positions)]
    except _NoGrid as reason:
        frames.damage.append(
            f"The names in {files[0].parent} do not form a grid: {reason}. Every file is read as "
            "a frame; a pattern can select one channel or position."
        )
        return [frames]


class _NoGrid(Exception):
    pass


def _parse(stems: Sequence[str]) -> tuple[list[_Index], dict[int, str]]:
    """Each file's index, and each channel's name. A label counts only if every name has it."""
    rests = [_ISO_DATE.sub(r"\1_", stem) for stem in stems]
    fields: dict[str, list[re.Match[str]]] = {}
    for axis, pattern in _FIELDS.items():
        matches = [match for rest in rests for match in [*pattern.finditer(rest)][-1:]]
        if len(matches) == len(stems) and len({int(match[1]) for match in matches}) > 1:
            fields[axis] = matches
            rests = [f"{m.string[: m.start()]}_{m.string[m.end() :]}" for m in matches]

    def numbers(axis: str) -> list[int]:
        return [int(match[1]) for match in fields[axis]] if axis in fields else [0] * len(stems)

    if "T" in fields:
        times: list[tuple[int, ...]] = [(t,) for t in numbers("T")]
    else:
        times = [tuple(map(int, re.findall(r"\d+", rest))) for rest in rests]
        rests = [re.sub(r"\d+", "", rest) for rest in rests]
    positions = [match[0] for match in fields.get("P", ())] or [""] * len(stems)
    indices = list(map(_Index, positions, times, numbers("Z"), numbers("C")))
    # The rest of the name, such as a well or a dye, is a position if nothing else tells files
    # apart. If it is only a number with more values than T has, it may be the frame counter.
    worded = len({re.sub(r"\d+", "", rest) for rest in rests}) > 1
    if len(set(indices)) < len(stems) and (worded or len(set(rests)) <= len(set(times))):
        names = (f"{rest}_{position}" for rest, position in zip(rests, positions, strict=True))
        positions = [re.sub(r"_+", "_", name).strip("_- ") for name in names]
        indices = list(map(_Index, positions, times, numbers("Z"), numbers("C")))
    return indices, {int(match[1]): match[0] for match in fields.get("C", ())}


def _grid(position: str, cells: dict[_Index, Path], channel_names: dict[int, str]) -> FileGrid:
    times = sorted({index.time for index in cells})
    depths = sorted({index.depth for index in cells})
    channels = sorted({index.channel for index in cells})
    rows = [[cells.get(_Index(position, t, z, c)) for z in depths for c in channels] for t in times]
    damage = []
    if len(rows) > 1 and None in rows[-1]:
        last = next(filter(None, rows.pop()))
        damage.append(f"The last time point, with {last}, is incomplete and is left out.")
    for row in rows:
        if None in row:
            raise _NoGrid(f"the time point of {next(filter(None, row)).name} lacks a file")
    sizes = {"T": len(rows), "Z": len(depths), "C": len(channels)}
    sizes = {axis: size for axis, size in sizes.items() if size > 1 or axis == "T"}
    found = ", ".join(f"{axis} {size}" for axis, size in sizes.items())
    note = f"The files are arranged by their names ({found}); {_AS_FRAMES}."
    files = [file for row in rows for file in row if file]
    names = [channel_names[channel] for channel in channels] if "C" in sizes else []
    return FileGrid(files, sizes, position, names, [note], damage)
