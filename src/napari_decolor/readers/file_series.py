"""Sort image files into series, and give each varying part of their paths a meaning.

Wells, places and words divide the files into series. In each series, one part is time, and others
may be depth and channel. A part whose meaning is in doubt is refused.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

from natsort import natsort_key, natsorted

from napari_decolor.readers.file_grid import (
    AS_FRAMES,
    FileGrid,
    build_grid,
    clock_times,
    keys_of,
    plain_frames,
)
from napari_decolor.readers.name_parts import Part, Role, varying_parts
from napari_decolor.readers.name_templates import common_start, in_doubt, template_parts

_AXES = {Role.DEPTH: "depth", Role.CHANNEL: "a channel"}
_COARSE = (Role.PIECE, Role.PERIOD)
_LIKELY_PLACE = re.compile(r"(?i:pos|position|site|well|field|fld|fov|xy)\W?_?\d+|[A-Pf]\d\d")
_MOST_UNEQUAL = 4
"""Words that take turns are series, unless one is this many times as common as another."""


def relative_names(files: Sequence[Path]) -> tuple[Path, list[str]]:
    """The folder that holds all the files, and their paths in it without the extension."""
    paths = [file.as_posix()[: -len(file.suffix) or None] for file in files]
    root = common_start(paths).rpartition("/")[0]
    return Path(f"{root}/"), [path[len(root) + 1 :] for path in paths]


def joined_grid(files: Sequence[Path]) -> FileGrid:
    """Each file is the next frame. A clock in the names still gives the times."""
    grid = plain_frames(files)
    if clock := _last(varying_parts(relative_names(files)[1]), Role.CLOCK):
        grid.timestamps = clock_times(clock.values, clock.tick)
    return grid


def file_grids(files: Sequence[Path], location: Path) -> list[FileGrid]:
    """One grid for each series. Thumbnails and single files come last."""
    root, names = relative_names(files)
    if (stated := template_parts(location, files)) is not None:
        grids = _as_stated(files, stated)
    else:
        grids = _Group(root, files, names, varying_parts(names)).grids()
    for grid in grids:
        if len(grids) > 1 or len(grid.sizes) > 1:
            found = [f"{axis} {size}" for axis, size in grid.sizes.items()]
            found += [f"{len(grids)} series"] * (len(grids) > 1)
            note = f"The files are arranged by their names ({', '.join(found)}); {AS_FRAMES}."
            grid.notes.insert(0, note)
    return natsorted(
        grids, key=lambda grid: (len(grid.files) == 1, "thumb" in grid.name.lower(), grid.name)
    )


def _as_stated(files: Sequence[Path], texts: dict[str, list[str]]) -> list[FileGrid]:
    grids = []
    for name, members in _grouped(texts["s"]).items():
        own = {axis: [texts[axis][index] for index in members] for axis in "tzc"}
        depth, channel = (
            Part(Role.WORD, own[axis], [*map(key, own[axis])], [])
            if len({*own[axis]}) > 1
            else None
            for axis, key in (("z", _signed), ("c", natsort_key))
        )
        time = varying_parts(own["t"])
        clock = _last(time, Role.CLOCK)
        grid = build_grid([files[index] for index in members], time, depth, channel, clock)
        grids.append(replace(grid, name=name))
    return grids


def _signed(text: str) -> Any:
    return (
        natsort_key(text)
        if (found := re.fullmatch(r"-\d+\.?\d*", text)) is None
        else ("", float(found[0]))
    )


def _grouped(keys: Sequence[Any]) -> dict[Any, list[int]]:
    groups = defaultdict(list)
    for index, key in enumerate(keys):
        groups[key].append(index)
    return groups


def _last(parts: Sequence[Part], role: Role) -> Part | None:
    return next((part for part in reversed(parts) if part.role is role), None)


@dataclass(frozen=True)
class _Group:
    """Files that are not yet known to be of different series."""

    root: Path
    files: Sequence[Path]
    names: Sequence[str]
    outer: list[Part]
    """The parts that vary among the files of all series."""
    dividers: tuple[Part, ...] = ()
    """The parts that set this group apart, each with only the entry of one of its files."""

    def grids(self) -> list[FileGrid]:
        parts = varying_parts(self.names) if self.dividers else self.outer
        places = [part for part in parts if self._is_place(part)]
        if places:
            return self._divided(places)
        channel = self._axis(parts, Role.CHANNEL)
        words = _last(parts, Role.WORD)
        others = [part for part in parts if part is not words]
        damage = []
        if words and not (channel and self._follows(words, [channel])):
            own = [p for p in others if not (self._repeats(words) and self._follows(p, [words]))]
            if not self._tells_apart(own):
                return self._divided_by_words(words)
            if self._repeats(words):
                counts = Counter(words.values).values()
                if self._takes_turns(words, own) and max(counts) <= _MOST_UNEQUAL * min(counts):
                    return self._divided([words])
                damage.append(self._joined_despite(words))
        grids = self._by_time(others, self._axis(others, Role.DEPTH), channel)
        for grid in grids:
            grid.damage += damage
        return grids

    def _distinct(self, parts: Sequence[Part | None]) -> int:
        return len(set(keys_of(parts, len(self.files))))

    def _tells_apart(self, parts: Sequence[Part | None]) -> bool:
        return self._distinct(parts) == len(self.files)

    def _follows(self, part: Part, others: Sequence[Part | None]) -> bool:
        return self._distinct([*others, part]) == self._distinct(others)

    def _repeats(self, part: Part) -> bool:
        return 2 * part.count <= len(self.files)

    def _in_order(self, part: Part, order: Sequence[Part | None]) -> list[Any]:
        keys = keys_of(order, len(self.files))
        return [part.values[index] for index in sorted(range(len(keys)), key=keys.__getitem__)]

    def _takes_turns(self, part: Part, order: Sequence[Part | None]) -> bool:
        return sum(1 for _ in groupby(self._in_order(part, order))) > part.count

    def _is_place(self, part: Part) -> bool:
        """A number that is new for each file counts frames, whatever its label."""
        has_rows = part.role is Role.WELL and len({text[0] for text in part.texts}) > 1
        return has_rows or (part.role in (Role.WELL, Role.PLACE) and not self._tells_apart([part]))

    def _axis(self, parts: Sequence[Part], role: Role) -> Part | None:
        part = _last(parts, role)
        is_known = self.dividers and _last(self.outer, role) and len(parts) <= 2
        is_alone = all(other is part or other.role is Role.WORD for other in parts)
        return part if part and ((is_known and is_alone) or not self._tells_apart([part])) else None

    def _divided(self, parts: Sequence[Part], keys: Sequence[Any] = ()) -> list[FileGrid]:
        grids = []
        for members in _grouped(keys or keys_of(parts, len(self.files))).values():
            first = slice(members[0], members[0] + 1)
            own = (
                replace(part, texts=part.texts[first], spans=part.spans[first]) for part in parts
            )
            files, names = [self.files[i] for i in members], [self.names[i] for i in members]
            grids += replace(
                self, files=files, names=names, dividers=(*self.dividers, *own)
            ).grids()
        return grids

    def _divided_by_words(self, words: Part) -> list[FileGrid]:
        """Names that have nothing in common but their order are frames."""
        outer = _last(self.outer, Role.WORD)
        recur = outer is not None and 2 * outer.count <= len(outer.values)
        if recur and self._tells_apart([words]):  # such as the dyes of one time point
            return self._divided([words])
        first, second = self.names[:2]
        shapes = [re.sub(r"-?\d+", "0", name).casefold() for name in self.names]
        starts_bare = re.fullmatch(rf"{re.escape(first)}\D{{0,2}}[12]\)?", second)
        if not (starts_bare and len(set(shapes[1:])) == 1):  # such as img, img (2), img (3)
            for keys in (shapes, words.values):
                counts = Counter(keys).values()
                if len(counts) > 1 and 2 * sum(n for n in counts if n > 1) >= len(keys):
                    return self._divided([words], keys)
        return [replace(plain_frames(self.files), name=self._name([]))]

    def _by_time(
        self, parts: list[Part], depth: Part | None, channel: Part | None
    ) -> list[FileGrid]:
        plane = [depth, channel]
        free = [part for part in parts if not self._follows(part, plane)]
        clock = _last(free, Role.CLOCK)
        counters = [part for part in free if self._tells_apart([*plane, part])]
        counters.sort(key=lambda part: not part.tick)
        main = _last(free, Role.TIME) or next(iter(counters), clock)
        others = [part for part in free if part is not main]
        if dividers := [part for part in others if self._divides(part, main, free, plane)]:
            return self._divided(dividers)
        time, damage = self._time(main, others, plane)
        grid = build_grid(self.files, time, depth, channel, clock)
        grid.name = self._name(parts)
        if damage or (clock and clock.tick and not grid.timestamps and len(time) > 1):
            grid.damage.append(self._joined_despite(time[0]))
        if main and main.role in _AXES:
            grid.notes.append(
                f"Only {_span(main)} varies. It is taken as time, not {_AXES[main.role]}."
            )
        elif main and _LIKELY_PLACE.fullmatch(main.texts[0]) and main.role is not Role.NUMBER:
            grid.damage.append(self._joined_despite(main))
        return [grid]

    def _divides(
        self, part: Part, main: Part | None, free: Sequence[Part], plane: Sequence[Part | None]
    ) -> bool:
        """Whether a part beside the time point tells series apart."""
        if part.role is Role.PIECE or self._tells_apart([*plane, part]):
            return False
        if main is None:
            most = max((one.count for one in free if one.role is not Role.SUBJECT), default=0)
            return part.role is Role.SUBJECT and (part is not free[-1] or part.count < most)
        is_before = part.start < main.start
        if self._tells_apart([*plane, main]):
            by_turns = main.role in (Role.TIME, Role.CLOCK) and self._takes_turns(part, [main])
            is_named = part.role is Role.SUBJECT
            return self._repeats(part) and (is_named or (is_before and by_turns and not part.tick))
        if self._follows(part, [main]):
            return False
        if main.role is Role.CLOCK:
            return part.role is Role.SUBJECT or (is_before and part.role is not Role.PERIOD)
        return is_before or part.has_label or part.role is Role.SUBJECT

    def _time(
        self, main: Part | None, others: list[Part], plane: Sequence[Part | None]
    ) -> tuple[list[Part], bool]:
        """The parts that order the frames, and whether that order is a guess."""
        if main and self._tells_apart([*plane, main]):
            for part in filter(self._repeats, others):
                values, period = self._in_order(part, [*plane, main]), part.count
                values = values[: len(values) // self._distinct(plane)]
                is_cycle = len(values) >= 2 * period and values[period:] == values[:-period]
                if is_cycle and main.role is not Role.CLOCK:
                    raise in_doubt(self.root, self.files, self.names, self.outer, [main, part])
            coarser = (part for part in others if part.start < main.start and self._repeats(part))
            runs = [p for p in coarser if p.role in _COARSE or not self._takes_turns(p, [main])]
            return [main] if main.role is Role.CLOCK else [*runs, main], False
        if main and main.role is Role.CLOCK:
            return [main, *(part for part in others if part.role is not Role.CLOCK)], False
        if main:
            time = [*(part for part in others if part.role is Role.PIECE), main]
            if self._tells_apart([*plane, *time]):
                return time, False
        elif all(part.role in _COARSE for part in others[:-1]):
            return others, False
        elif math.prod(part.count for part in others) > 2 * self._distinct(others):
            return others, True  # They form no grid, so they are the digits of one counter.
        doubtful = [part for part in others if part.role is not Role.PIECE]
        raise in_doubt(self.root, self.files, self.names, self.outer, doubtful)

    def _joined_despite(self, part: Part) -> str:
        return (
            f"The files in {self.root} are read as one recording with no pause, although their "
            f"names differ in {_span(part)}. If that is wrong, select a part with a pattern."
        )

    def _name(self, varying: Sequence[Part]) -> str:
        """The places; before them the rest of the path, if that tells series apart too."""
        places = [part for part in self.dividers if part.role is Role.PLACE]
        rest = list(self.names[0] if len(places) < len(self.dividers) else "")
        for part in (*places, *varying) if rest else ():
            start, stop = part.spans[0]
            rest[start:stop] = "_" * (stop - start)
        name = "_".join(["".join(rest), *(part.texts[0] for part in places)])
        return re.sub(r"_+", "_", name).strip("_-/ ") or self.root.name * bool(rest)


def _span(part: Part) -> str:
    texts = natsorted({text.strip("_- ") for text in part.texts})
    return f"{texts[0]!r} to {texts[-1]!r}"
