"""One report on several projects."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from napari_decolor.errors import InputError, StorageError, warn
from napari_decolor.exporters.content import ExportData
from napari_decolor.exporters.report import Section, section_of
from napari_decolor.objects.tracked import TrackedLabels
from napari_decolor.pipeline.export_data import Inputs, open_inputs
from napari_decolor.pipeline.load import projects_in
from napari_decolor.pipeline.result import Result
from napari_decolor.progress import Monitor


def batch_of(data: Any, folders: bool) -> Sequence[Any]:
    """The items of a list of projects, or with `folders` of a folder of them; otherwise none."""
    if isinstance(data, str | os.PathLike):
        return projects_in(Path(data).expanduser()) if folders else []
    kinds = (Result, TrackedLabels, str, os.PathLike)
    is_list = isinstance(data, list | tuple) and all(isinstance(item, kinds) for item in data)
    return data if is_list else []


def sections_of(
    batch: Sequence[Any], prepare: Callable[[Inputs, Monitor], ExportData], monitor: Monitor
) -> Iterator[Section]:
    """One that cannot be read is named in the report, unless none can."""
    failed = 0
    for number, item in enumerate(batch):
        is_path = isinstance(item, str | os.PathLike)
        name = Path(item).stem if is_path else None
        try:
            part = monitor.part(number / len(batch), (number + 1) / len(batch))
            yield section_of(prepare(open_inputs(item, None), part), name)
        except (InputError, StorageError) as error:
            failed += 1
            if failed == len(batch):
                raise
            name = name or f"Recording {number + 1}"
            warn(f"The report lacks {name}: {error}")
            yield Section.failed(name, str(error))
