"""Size limits, errors that name the file, and detection of changed files."""

import math
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath

from napari_decolor.errors import DecolorError, InputError

MAX_PLANE_VALUES = 1 << 28
MAX_PLANES = 10_000_000
CHECKED_ON_OPENING = 200
"""How many frames have their size compared at once. The rest are compared as they are read."""
ABSENT = "which read as zeros and are left out of the background"
"""What a warning says of planes that a file lacks."""

Stamp = tuple[int, ...]


def stamp(path: Path) -> Stamp:
    """Differs once the file has been rewritten or replaced."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def nonempty_stamp(path: Path) -> Stamp:
    with reading(path):
        version = stamp(path)
    if not version[0]:
        raise unreadable(path, "the file is empty")
    return version


def unreadable(path: Path, cause: str) -> InputError:
    return InputError(f"Cannot read {path}: {cause}.")


def changed(path: Path) -> InputError:
    return unreadable(path, "it has changed since it was opened. Open it again")


def unequal_frames(path: Path, first: object, other: object) -> InputError:
    return unreadable(
        path, f"the frames differ in size or type: {first}, but {other}. Make them all alike"
    )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a decoder raises on a bad file into an `InputError` that names the file."""
    try:
        yield
    except (DecolorError, MemoryError, Warning):
        raise
    except Exception as error:
        if _is_programming_error(error):
            raise DecolorError(
                f"napari-decolor failed while reading {path} ({type(error).__name__}: {error}). "
                "The likely cause is a bug or an incompatible library. Please report it, with "
                "the output of `pip list`."
            ) from error
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if not (isinstance(error, OSError) and error.errno):
            cause = f"it is damaged, cut short or of an unsupported kind ({cause})"
        raise unreadable(path, cause) from error


def _is_programming_error(error: Exception) -> bool:
    """A wrong call or name in this package. Deep in a parser, bad data raises the same types."""
    if isinstance(error, NameError | ImportError):
        return True
    # A compiled function that rejects its arguments adds one frame of its own.
    innermost = [frame for frame, _ in traceback.walk_tb(error.__traceback__)][-2:]
    ours = any(f.f_globals.get("__name__", "").startswith("napari_decolor") for f in innermost)
    return ours and isinstance(error, TypeError | AttributeError)


def check_size(path: Path, plane: Sequence[int], count: int = 1) -> None:
    """Refuse a header whose sizes are zero or implausibly large."""
    size = " × ".join(map(str, plane))
    if min(*plane, count) < 1:
        raise unreadable(path, f"it is empty ({count} planes of {size})")
    if math.prod(plane) > MAX_PLANE_VALUES:
        limit = f"the limit is {MAX_PLANE_VALUES:,} values in one"
        raise unreadable(path, f"its header claims planes of {size}, and {limit}")
    if count > MAX_PLANES:
        limit = f"the limit is {MAX_PLANES:,}"
        raise unreadable(path, f"its header claims {count:,} planes, and {limit}")


def check_series(path: Path, series: int, count: int) -> None:
    if not 0 <= series < count:
        choice = "only series 0" if count == 1 else f"series 0 to {count - 1}"
        raise InputError(f"{path} has no series {series}: it holds {choice}.")


def referenced_file(path: Path, name: str) -> Path:
    """A file that `path` refers to. An absolute name might lead to a network share."""
    if PureWindowsPath(name).anchor or "://" in name:
        raise unreadable(path, f"it refers to {name}, and only relative file names are followed")
    return path.parent / name
