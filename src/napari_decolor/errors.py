"""What the package raises and warns with.

None derives from RuntimeError, which napari's generator workers swallow.
"""

import inspect
import warnings


class DecolorError(Exception):
    """A problem that the user can put right; the message names its cause."""


class InputError(DecolorError, ValueError):
    """The data, a file or a setting cannot be used as given."""


class StorageError(DecolorError, OSError):
    """A project or an export cannot be read or written."""


class ProjectInUse(StorageError):
    """Another viewer or run is writing to the project."""


class Cancelled(DecolorError):
    """The caller asked for the work to stop."""


class DecolorWarning(UserWarning):
    """The work went on, but the user should know what happened."""


def warn(message: str) -> None:
    """Give a `DecolorWarning` that points at the code which called this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DecolorWarning, stacklevel=level)
