"""Find moving objects in image stacks and videos, with no training data."""

import importlib as _importlib
import typing as _typing

from napari_decolor.errors import Cancelled, DecolorError, DecolorWarning, InputError, StorageError

__version__: str
__all__ = [
    "Alignment",
    "Cancelled",
    "DecolorError",
    "DecolorWarning",
    "InputError",
    "Result",
    "Settings",
    "Stack",
    "StorageError",
    "TrackedLabels",
    "align",
    "export",
    "learn",
    "load",
    "open_stack",
    "segment",
    "stream",
    "track",
]

# Editors and mypy read the imports. At run time each name loads when it is first used, so that
# `napari-decolor --help` does not wait for dask and numba.
if _typing.TYPE_CHECKING:
    from napari_decolor.objects.tracked import TrackedLabels
    from napari_decolor.pipeline.align import Alignment, align
    from napari_decolor.pipeline.export import export
    from napari_decolor.pipeline.learn import learn
    from napari_decolor.pipeline.load import load
    from napari_decolor.pipeline.result import Result
    from napari_decolor.pipeline.segment import segment
    from napari_decolor.pipeline.stream import stream
    from napari_decolor.pipeline.track import track
    from napari_decolor.readers import open_stack
    from napari_decolor.settings import Settings
    from napari_decolor.stack import Stack
else:
    _HOMES = {
        "Alignment": "pipeline.align",
        "Result": "pipeline.result",
        "Settings": "settings",
        "Stack": "stack",
        "TrackedLabels": "objects.tracked",
        "align": "pipeline.align",
        "export": "pipeline.export",
        "learn": "pipeline.learn",
        "load": "pipeline.load",
        "open_stack": "readers",
        "segment": "pipeline.segment",
        "stream": "pipeline.stream",
        "track": "pipeline.track",
    }

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return _importlib.import_module("importlib.metadata").version("napari-decolor")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
