"""Every question that the dock asks in a window of its own."""

import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QInputDialog, QMessageBox, QWidget

from napari_decolor.plugin.dataset import Dataset
from napari_decolor.plugin.samples import sample_folder
from napari_decolor.readers.paths import (
    IMAGE_SUFFIXES,
    TIFF_SUFFIXES,
    VENDOR_SUFFIXES,
    VIDEO_SUFFIXES,
)

_SUFFIXES = TIFF_SUFFIXES + VENDOR_SUFFIXES + VIDEO_SUFFIXES + IMAGE_SUFFIXES
_PATTERNS = " ".join(f"*{suffix}" for suffix in _SUFFIXES)
STACKS = f"Stacks, videos and projects ({_PATTERNS} project.json zarr.json)"


def ask_file(parent: QWidget, title: str, kinds: str, near: Dataset | None) -> Path | None:
    start, filters = str(_folder_near(near)), f"{kinds};;All files (*)"
    option = QFileDialog.Option.HideNameFilterDetails
    name, _ = QFileDialog.getOpenFileName(parent, title, start, filters, options=option)
    return Path(name) if name else None


def ask_folder(parent: QWidget, title: str, near: Dataset | None) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title, str(_folder_near(near)))
    return Path(name) if name else None


def ask_new_path(
    parent: QWidget, title: str, near: Dataset | None, word: str, suffixes: tuple[str, ...]
) -> Path | None:
    """Suggests a free name beside the source. The caller decides about a name that is taken."""
    suffix = suffixes[0] if suffixes else ""
    stem = re.sub(r'[<>:"/\\|?*]', "_", f"{near.name if near else ''} {word}".strip())
    names = (f"{stem}{f' {number}' * (number > 1)}{suffix}" for number in count(1))
    free = next(path for name in names if not (path := _folder_near(near) / name).exists())
    name, _ = QFileDialog.getSaveFileName(
        parent, title, str(free), f"*{suffix}", options=QFileDialog.Option.DontConfirmOverwrite
    )
    if not name:
        return None
    return Path(name if name.lower().endswith(suffixes) else name + suffix)


def ask_text(parent: QWidget, question: str, suggestion: str) -> str | None:
    text, is_accepted = QInputDialog.getText(parent, "DECOLOR", question, text=suggestion)
    return text if is_accepted else None


def choose(parent: QWidget, question: str, answers: Sequence[str]) -> str | None:
    """None if the user cancels."""
    box = QMessageBox(QMessageBox.Icon.Question, "DECOLOR", question, parent=parent)
    buttons = {box.addButton(text, QMessageBox.ButtonRole.AcceptRole): text for text in answers}
    box.addButton(QMessageBox.StandardButton.Cancel)
    box.exec()
    box.deleteLater()
    return next((text for button, text in buttons.items() if button is box.clickedButton()), None)


def may_write(parent: QWidget, path: Path) -> bool:
    return not path.exists() or confirm(parent, f"{path.name} already exists. Replace it?")


def confirm(parent: QWidget, question: str) -> bool:
    buttons = QMessageBox.StandardButton
    answer = QMessageBox.question(parent, "DECOLOR", question, buttons.Yes | buttons.No, buttons.No)
    return bool(answer == buttons.Yes)


def _folder_near(dataset: Dataset | None) -> Path:
    """Beside the project if it has a name, or else beside the stack's file."""
    if dataset is None:
        return Path.cwd()
    if dataset.session is not None and dataset.session.is_named:
        return dataset.session.folder.parent
    source = dataset.stack.source.path if dataset.stack.source else dataset.origin.path
    if source is None:
        return _folder_near(dataset.aligned_from)
    folder = Path(source).parent
    return folder if folder.is_dir() and folder != sample_folder() else Path.cwd()
