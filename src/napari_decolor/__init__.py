"""Find moving objects in image stacks and videos, with no training data."""

import importlib as _importlib
import os as _os
import typing as _typing

from napari_decolor.errors import Cancelled, DecolorError, DecolorWarning, InputError, StorageError

# onnxruntime reports to its maker unless this is set before it loads. Every process that runs our
# code passes here first, a cluster's workers included.
_os.environ["ORT_DISABLE_TELEMETRY"] = _os.environ.get("ORT_DISABLE_TELEMETRY") or "1"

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
    # Each other name is a verb, with a module of its own in `pipeline`.
    _HOMES = {
        "Alignment": "pipeline.align",
        "Result": "pipeline.result",
        "Settings": "settings",
        "Stack": "stack",
        "TrackedLabels": "objects.tracked",
        "open_stack": "readers",
    }

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return _importlib.import_module("importlib.metadata").version("napari-decolor")
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = _HOMES.get(name, f"pipeline.{name}")
        return getattr(_importlib.import_module(f"{__name__}.{home}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
