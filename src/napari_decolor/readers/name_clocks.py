"""Dates, times of day and elapsed times in file names."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from statistics import mode
from typing import NamedTuple

import numpy as np

from napari_decolor.arrays import Array
from napari_decolor.frame_times import is_even

DAY = 86400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR, _MONTH = r"(?P<year>(?:19|20)\d\d)", rf"(?P<month>\d\d?|(?i:{'|'.join(_MONTHS)}))"
_DATES = [
    re.compile(rf"(?<!\d){pattern}")
    for pattern in (
        rf"{_YEAR}[-_./y]{_MONTH}[-_./m](?P<day>\d\d?)(?!\d)d?",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?=(?:\d{{4}}|\d{{6}}|\d{{9}})?(?!\d))",
        r"(?P<year>[1-4]\d)(?P<month>\d\d)(?P<day>\d\d)(?=[-_T ][0-2]\d[0-5]\d[0-5]\d(?!\d))",
        rf"(?P<day>\d\d?)[-_. ]{_MONTH}[-_. ]{_YEAR}(?!\d)",
        rf"{_MONTH}[-_. ](?P<day>\d\d?)[-_. ]{_YEAR}(?!\d)",
    )
]
_END = r"(?!\d)(?: ?(?P<half>[AP]M)(?![A-Za-z]))?"
_FRACTION = r"(?:(?:[.,]|[-_](?=\d{3}(?:\d{3})?(?!\d)))(?P<fraction>\d+))?"
_TIMES = [
    re.compile(rf"(?<!\d){pattern}{_END}")
    for pattern in (
        # Like separators first, so that the number in cam1_12-30-00 is not the hour.
        rf"(?P<h>\d\d?)(?P<mark>[-_.:])(?P<m>[0-5]\d)(?P=mark)(?P<s>[0-5]\d){_FRACTION}",
        rf"(?P<h>\d\d?)[-_.:](?P<m>[0-5]\d)[-_.:](?P<s>[0-5]\d){_FRACTION}",
        r"(?P<h>[0-2]\d)(?P<m>[0-5]\d)(?P<s>[0-5]\d)(?:[-_.]?(?P<fraction>\d{3}(?:\d{3})?))?",
        r"(?P<h>\d\d?)[-_.:h/](?P<m>[0-5]\d)",
        r"(?P<h>[0-2]\d)(?P<m>[0-5]\d)",
    )
]
_UNITS = {"ms": 0.001, "msec": 0.001, "s": 1, "sec": 1, "m": 60, "min": 60, "mins": 60}
_UNITS |= {"h": 3600, "hr": 3600, "hrs": 3600, "d": DAY}
_AMOUNT = re.compile(rf"(\d+(?:\.\d+)?) ?({'|'.join(sorted(_UNITS, key=len, reverse=True))})")
_ELAPSED = re.compile(rf"(?<![\d.])(?!\d+ ?m(?![a-z\d]))(?:{_AMOUNT.pattern})+(?![A-Za-z\d])")
_UNIX = re.compile(r"(?<![\d.])(1\d{9})\.?(\d{1,9})?(?!\d)")


class Clock(NamedTuple):
    matches: list[re.Match[str]]
    seconds: list[float]
    tick: float
    """The resolution in seconds; 0 for an elapsed time, which may also be an exposure."""


def last_matches(pattern: re.Pattern[str], names: Sequence[str]) -> list[re.Match[str]]:
    """One for each name, or none at all."""
    matches = []
    for name in names:
        if not (found := [*pattern.finditer(name)]):
            return []
        matches.append(found[-1])
    return matches


def find_date(names: Sequence[str]) -> Clock | None:
    """If day and month could be swapped, the reading that spans the fewest days."""
    found = [*_dates(names, _DATES[:3])] or _dates(names, _DATES[3:])
    return min(found, key=lambda clock: float(np.ptp(clock.seconds)), default=None)


def _dates(names: Sequence[str], patterns: Sequence[re.Pattern[str]]) -> Iterator[Clock]:
    for pattern in patterns:
        if matches := last_matches(pattern, names):
            with suppress(ValueError):
                yield Clock(matches, [DAY * _day(match) for match in matches], DAY)


def _day(match: re.Match[str]) -> int:
    month = match["month"].lower()
    number = _MONTHS.index(month) + 1 if month in _MONTHS else int(month)
    return date(
        int(match["year"].rjust(3, "0").rjust(4, "2")), number, int(match["day"])
    ).toordinal()


def find_time(names: Sequence[str], day: Clock | None) -> Clock | None:
    """With the day added, which must be hidden in `names`."""
    days = day.seconds if day else [0.0] * len(names)
    if matches := last_matches(_ELAPSED, names):
        amounts = (_AMOUNT.findall(match[0]) for match in matches)
        own = [sum(float(number) * _UNITS[unit] for number, unit in one) for one in amounts]
        follows_day = day and 0 <= matches[0].start() - day.matches[0].end() <= 1
        return (
            Clock(matches, np.add(days, own).tolist(), 1) if follows_day else Clock(matches, own, 0)
        )
    for pattern in _TIMES:
        matches = _first_matches(pattern, names, day)
        if matches and (clock := _time_of_day(matches, days, day)):
            return clock
    if matches := last_matches(_UNIX, names):
        seconds = [float(f"{match[1]}.{match[2] or 0}") for match in matches]
        if not _counts([int(match[1] + (match[2] or "")) for match in matches]):
            return Clock(matches, seconds, 10.0 ** -len(matches[0][2] or ""))
    return None


def _first_matches(
    pattern: re.Pattern[str], names: Sequence[str], day: Clock | None
) -> list[re.Match[str]]:
    matches = []
    for index, name in enumerate(names):
        match = pattern.search(name, day.matches[index].end() if day else 0) or pattern.search(name)
        if match is None:
            return []
        matches.append(match)
    return matches


def _time_of_day(
    matches: list[re.Match[str]], days: Sequence[float], day: Clock | None
) -> Clock | None:
    """None where the digits are more likely indices or a frame number."""
    groups = [match.groupdict() for match in matches]
    fields = np.array([[int(one.get(key) or 0) for key in "hms"] for one in groups])
    if fields[:, 0].max() > 23:
        return None
    for row, one in zip(fields, groups, strict=True):
        row[0] = row[0] % 12 + 12 * (one["half"] == "PM") if one["half"] else row[0]
    first, has_seconds = matches[0], "s" in groups[0]
    seconds = fields @ (3600, 60, 1) + np.asarray(days)
    numbers = fields @ ((10000, 100, 1) if has_seconds else (100, 1, 0))
    follows_day = day is not None and 0 <= first.start() - day.matches[0].end() <= len(" at ")
    is_compact = first.end("h") == first.start("m")
    passes_60 = is_even(np.unique(seconds)) and not is_even(np.unique(numbers))
    if is_compact:
        is_counter = _counts(numbers.tolist()) and (numbers.min() < 10000 or not follows_day)
        is_time = (passes_60 and len(set(numbers)) > 3) or (follows_day and not is_counter)
    else:
        # Indices fill a grid, and the last one counts from 0 or 1.
        columns = [own for own in map(np.unique, fields.T) if len(own) > 1] or [np.zeros(1)]
        are_indices = columns[-1][0] <= 1 and all(np.ptp(own) == len(own) - 1 for own in columns)
        are_indices |= len(columns) == 1 and fields[:, :2].max() <= 1
        is_time = follows_day or passes_60 or "h" in first[0] or (has_seconds and not are_indices)
    if not is_time:
        return None
    tick, fractions = 1.0 if has_seconds else 60.0, [one.get("fraction") or "" for one in groups]
    if all(fractions) and not _counts([*map(int, fractions)]):
        seconds += [float(f"0.{fraction}") for fraction in fractions]
        tick = 10.0 ** -len(fractions[0])
    elif any(fractions):  # It numbers the frames of one second, so it is a part of its own.
        matches = [
            match.re.match(match.string, match.start(), match.end("s")) or match
            for match in matches
        ]
    return Clock(matches, (seconds if day else _past_midnight(seconds)).tolist(), tick)


def _past_midnight(seconds: Array) -> Array:
    """Early times are the next day's if the steps go on at midnight, but pause for over 12 h."""
    times = np.unique(seconds)
    steps = np.sort(np.diff(times))
    if len(steps) < 2 or steps[-1] <= DAY / 2 or DAY - np.ptp(times) > 2 * steps[-2]:
        return seconds
    return np.asarray(seconds + DAY * (seconds <= times[np.diff(times).argmax()]))


def _counts(numbers: Sequence[int]) -> bool:
    """Whether they mostly go up by one."""
    distinct = sorted(set(numbers))
    return len(distinct) > 1 and bool(mode(np.diff(distinct).tolist()) == 1)
