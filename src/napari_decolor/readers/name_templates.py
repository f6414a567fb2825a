"""Patterns such as img_{t}_{z}.tif, in which the user says what the parts of the names mean."""

from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from natsort import natsorted

from napari_decolor.errors import InputError
from napari_decolor.readers import paths
from napari_decolor.readers.file_grid import AS_FRAMES
from napari_decolor.readers.name_parts import Part, Role

_LETTERS = {Role.TIME: "t", Role.CLOCK: "t", Role.PIECE: "t", Role.DEPTH: "z", Role.CHANNEL: "c"}


class NamesInDoubt(InputError):
    """The meaning of a varying part of the names is not known."""

    as_series = ""
    """The pattern that takes the parts in doubt as series."""


def template_parts(location: Path, files: Sequence[Path]) -> dict[str, list[str]] | None:
    """For each of t, z, c and s, every file's text. None if `location` is no such pattern."""
    if (template := paths.template_of(location)) is None:
        return None
    expression, letters = template
    matches = [expression.search(file.as_posix()) for file in files]
    fields = [[*zip(letters, match.groups(), strict=True)] for match in matches if match]
    return {
        axis: ["_".join(text for letter, text in own if letter == axis) for own in fields]
        for axis in "tzcs"
    }


def in_doubt(
    root: Path,
    files: Sequence[Path],
    names: Sequence[str],
    every: Sequence[Part],
    doubtful: Sequence[Part],
) -> NamesInDoubt:
    """`every` holds the parts that vary among all series; the rest is of the series in doubt."""
    ranges = []
    for part in doubtful:
        texts = natsorted(set(part.texts))
        ranges.append(f"{texts[0]} to {texts[-1]} ({len(texts)} values)")
    template = f"{root.as_posix().rstrip('/')}/{_template(every)}{files[0].suffix}"
    error = NamesInDoubt(
        f"Cannot tell how the files in {root} are arranged. Names such as {names[0]} vary in "
        f"{' and in '.join(ranges)}, which may be time, depth, channel or position. Say which with "
        "a pattern in place of the path: {t} is time, {z} depth, {c} channel and {s} series, as in "
        f'"{template}". Or, if they are all one recording, {AS_FRAMES}.'
    )
    error.as_series = template
    return error


def _template(parts: Sequence[Part]) -> str:
    """A guess: without a label for time, it is the number with the most values."""
    letters = {part: _LETTERS.get(part.role, "s") for part in parts}
    numbers = [part for part in parts if part.role is Role.NUMBER]
    if numbers and not any(part.role in (Role.TIME, Role.CLOCK) for part in parts):
        letters[max(reversed(numbers), key=lambda part: part.count)] = "t"
    name = parts[0].names[0]
    for part in reversed(parts):
        start, stop = part.spans[0]
        texts = [whole[slice(*span)] for whole, span in zip(part.names, part.spans, strict=True)]
        # Labels and separators stay, so that neighbouring fields can be told apart.
        if part.role is not Role.CLOCK:
            start += len(common_start(texts).rstrip("0123456789."))
        ending = common_start([text[::-1] for text in texts])
        stop -= len(ending) - len(ending.lstrip("_-./ "))
        name = f"{name[:start]}{{{letters[part]}}}{name[max(start, stop) :]}"
    return name


def common_start(texts: Sequence[str]) -> str:
    pairs = zip(min(texts), max(texts), strict=False)
    return "".join(first for first, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))
