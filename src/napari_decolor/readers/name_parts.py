"""The parts of paths that vary, and what their labels say of each."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from napari_decolor.readers import name_clocks
from napari_decolor.readers.name_clocks import last_matches


class Role(Enum):
    TIME = auto()
    DEPTH = auto()
    CHANNEL = auto()
    PLACE = auto()
    WELL = auto()
    SUBJECT = auto()
    """A camera, an animal or a run. If nothing else counts the frames, it does."""
    PIECE = auto()
    """Of one long recording."""
    PERIOD = auto()
    CLOCK = auto()
    NUMBER = auto()
    WORD = auto()


_LABELS = {
    Role.TIME: "timepoint|time|frame|tp|tm|tl|sk|t",
    Role.DEPTH: "zstep|zslice|slice|plane|z",
    Role.CHANNEL: "channel|chan|chn|ch|c|w",
    Role.PLACE: "position|pos|series|site|well|(?<!bright.)(?<!dark.)field|fld|fov|xy|s|p",
    Role.SUBJECT: "camera|cam|cm|view|angle|scene|stage|tile|point|roi|region|row|column|col|"
    "plate|dish|sample|experiment|exp|run|trial|replicate|rep|embryo|"
    "animal|mouse|fish|cell|video|movie|clip|cy|f",
    Role.PIECE: "part|chunk|segment|batch|burst",
    Role.PERIOD: "day|hour|week",
}
_NUMBER = r"\d+(?:\.\d+)?"
# A label starts a word, also in camelCase.
_LABELLED = {
    role: re.compile(rf"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:{labels})[ _=-]?({_NUMBER})")
    for role, labels in _LABELS.items()
}
_T, _Z, _C, _PLACE = Role.TIME, Role.DEPTH, Role.CHANNEL, Role.PLACE
_CONVENTIONS = {
    # Opera and Operetta, where c is a column and p a plane
    r"(r\d\dc\d\d)(f\d+)(p\d+)(?=-ch)": [Role.WELL, _PLACE, _Z],
    r"(?<![A-Za-z])(r\d\dc\d\d)(?!\d)": [Role.WELL],
    # EVOS, where p is a time point and d a channel
    r"_(p\d+)_.*(?<=\d)f\d+d\d+$": [_T],
    r"([A-P]\d\d)(f\d+)(d\d+)$": [Role.WELL, _PLACE, _C],
    # Yokogawa: field and timeline
    r"(?<=T\d{4})(F\d{3})(L\d\d)(?=A\d\dZ\d+C\d+)": [_PLACE, _PLACE],
    # ScanR and CQ1, where W is a well
    r"(?<![A-Za-z])(W\d{4,})(?=F\d|--P\d)": [_PLACE],
    # Cytation: well, read step, channel and field, before the channel's name and the time point
    r"(?:^|/)([A-P]\d\d?)_(-?\d+)_(\d+)_(\d+)(?=(?:Z\d+)?_[A-Za-z][^/]*_\d+$)": [
        Role.WELL,
        *[Role.SUBJECT] * 3,
    ],
    # Micro-Manager 1.4: time point, the channel's name, slice
    r"(?:^|/)img_(\d{9})_[^/]*_(\d{3})$": [_T, _Z],
    # IN Cell
    r"(?<![A-Za-z])([A-P] - \d\d?)(?=\()": [Role.WELL],
    # The folders of cameras, such as 100CANON
    r"(?:^|/)([1-9]\d\d[A-Z_][A-Z\d_]{4})(?=/)": [Role.PIECE],
    # NIS-Elements: the point in a well; and labels with no separator after the experiment's name
    r"Point[A-P]\d\d_(\d{4})(?=_)": [_PLACE],
    r"(?<=[a-z])(t\d+)(?=(?:xy|z|c)\d)": [_T],
    r"(?<=[a-z])(xy\d+)(?=[tzc]\d)": [_PLACE],
    r"(?<=[a-z])(z\d+)(?=(?:xy|t|c)\d)": [_Z],
}
"""Names in which an instrument uses labels in its own way, or none. Each group has a role."""
_WELL = re.compile(r"(?:(?<![A-Za-z\d])|(?<=[Ww]ell))[A-P](0?[1-9]|1\d|2[0-4])(?!\.?\d)")
_OF_A_PLATE = re.compile(r"(?i)plate|well|VID\d")
_AFTER_A_WELL = re.compile(
    r"(?i)(?<![a-z])(?:(?:s|f|site|field|fld|w|ch)\d|(?:[GRYC]FP|DAPI|phase|bright ?field)(?:_|$))"
)
"""A field or a channel."""
_AMOUNT = re.compile(r"\d+(?:\.\d+)?(?= ?(?:nm|[nuµm]M|[xX%])(?![A-Za-z\d]))")
"""A wavelength, a dose or a magnification."""
_RANDOM_ID = re.compile(r"(?i)[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|(?=\d*[a-f])[\da-f]{24,}")
_DIGITS = re.compile(r"\d+")
_DECIMAL = re.compile(r"(?<![\d.])\d+\.\d+(?!\.?\d)")
_HIDDEN = "\0"


@dataclass(eq=False)
class Part:
    """Each list has an entry for each name."""

    role: Role
    texts: list[str]
    values: list[Any]
    spans: list[tuple[int, int]]
    names: Sequence[str] = ()
    has_label: bool = False
    """Whether letters stand right before its number."""
    tick: float = 0
    """As that of a `Clock`."""

    @property
    def start(self) -> int:
        return self.spans[0][0]

    @property
    def count(self) -> int:
        return len(set(self.values))


def varying_parts(names: Sequence[str]) -> list[Part]:
    """In the order in which they stand. A label counts only if every name has it."""
    parts = (part for part in _Parser(names).parts() if part.count > 1)
    return sorted(parts, key=lambda part: part.start)


def number_in(text: str) -> float:
    """The last one; whole numbers stay exact."""
    digits = re.findall(_NUMBER, text)[-1]
    return float(digits) if "." in digits else int(digits)


class _Parser:
    """Each part that is found is hidden from the later, more general patterns."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._rests = names, list(names)

    def parts(self) -> Iterator[Part]:
        while matches := last_matches(_RANDOM_ID, self._rests):
            self._take(Role.WORD, [match.span() for match in matches])
        for expression, roles in _CONVENTIONS.items():
            matches = last_matches(re.compile(expression), self._rests)
            for group, role in enumerate(roles if matches else (), 1):
                yield self._take(role, [match.span(group) for match in matches])
        if day := name_clocks.find_date(self._rests):
            yield self._take_clock(day)
        if time := name_clocks.find_time(self._rests, day):
            yield self._take_clock(time)
        yield from self._wells()
        for role, pattern in _LABELLED.items():
            while matches := last_matches(pattern, self._rests):
                yield self._take(role, [match.span() for match in matches])
        while matches := last_matches(_AMOUNT, self._rests):
            yield self._take(Role.SUBJECT, [match.span() for match in matches])
        yield from self._numbers()
        yield from self._words()

    def _take(self, role: Role, spans: list[tuple[int, int]]) -> Part:
        texts = [name[slice(*span)] for name, span in zip(self._names, spans, strict=True)]
        self._rests = [
            rest[:start] + _HIDDEN * (stop - start) + rest[stop:]
            for rest, (start, stop) in zip(self._rests, spans, strict=True)
        ]
        is_text = role in (Role.WORD, Role.WELL, Role.CLOCK)
        values: list[Any] = [text.casefold() if is_text else number_in(text) for text in texts]
        if not is_text and 0 < sum("-" in text for text in texts) < len(texts):  # z-1, z0, z1
            values = [-v if "-" in text else v for v, text in zip(values, texts, strict=True)]
        has_label = self._names[0][max(spans[0][0] - 1, 0)].isalpha() or texts[0][0].isalpha()
        return Part(role, texts, values, spans, self._names, has_label)

    def _take_clock(self, clock: name_clocks.Clock) -> Part:
        part = self._take(Role.CLOCK, [match.span() for match in clock.matches])
        part.values, part.tick = clock.seconds, clock.tick
        return part

    def _wells(self) -> Iterator[Part]:
        found = []
        for rest in self._rests:
            if not (own := [*_WELL.finditer(rest)]):
                return
            found.append(own)
        for index, matches in enumerate(zip(*found, strict=False)):
            rows = {match[0][0] for match in matches}
            # After a well, C is a channel and F a field or a frame.
            if rows in ({"C"}, {"F"}) and (index or (rows == {"C"} and self._is_channel(matches))):
                continue
            yield self._take(Role.WELL, [match.span() for match in matches])

    def _is_channel(self, matches: Sequence[re.Match[str]]) -> bool:
        """Whether C1, C2 are channels, and not the wells of row C."""
        match, first = matches[0], min(int(one[1]) for one in matches)
        before, after = match.string[: match.start()], match.string[match.end() :]
        if _OF_A_PLATE.search(before) or _AFTER_A_WELL.search(after):
            return False
        if _LABELLED[_C].search(before):
            return False
        if _LABELLED[_T].search(before) or _LABELLED[_Z].search(before):
            return True
        return first == 1 and (len(match[1]) == 1 or re.match(r"[ _-]?[TZ]\d", after) is not None)

    def _numbers(self) -> Iterator[Part]:
        """Where names differ in how many they have, those before and after the difference."""
        while matches := last_matches(_DECIMAL, self._rests):
            texts = {match[0] for match in matches}
            if len(set(map(float, texts))) < len(texts):  # such as 1.1 and 1.10
                break
            yield self._take(Role.NUMBER, [match.span() for match in matches])
        found = [[*_DIGITS.finditer(rest)] for rest in self._rests]
        fewest = min(map(len, found))
        columns = [*range(fewest)]
        if fewest < max(map(len, found)):
            before = [
                i for i in columns if _are_alike([m[i].string[: m[i].start()] for m in found])
            ]
            ends = range(-1, len(before) - fewest - 1, -1)
            columns = before + [
                i for i in ends if _are_alike([m[i].string[m[i].end() :] for m in found])
            ]
        for column in columns:
            yield self._take(Role.NUMBER, [own[column].span() for own in found])

    def _words(self) -> Iterator[Part]:
        """All that is left, as one part. Its span is that of the first stretch that differs."""
        stretches = [[*re.finditer(f"[^{_HIDDEN}]+", rest)] for rest in self._rests]
        texts = ["_".join(match[0] for match in own) for own in stretches]
        differing = (row for row in zip(*stretches, strict=False) if len({m[0] for m in row}) > 1)
        spans = [match.span() for match in next(differing, ())] or [(0, 0)] * len(texts)
        yield Part(Role.WORD, texts, [text.casefold() for text in texts], spans, self._names)


def _are_alike(texts: Sequence[str]) -> bool:
    return len({re.sub(rf"[\d{_HIDDEN}]+", "0", text) for text in texts}) == 1
