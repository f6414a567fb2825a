"""One step of the dock, and buttons that say why they are disabled."""

from collections.abc import Callable

from magicgui.widgets import PushButton
from napari.utils.notifications import show_info
from qtpy.QtCore import Qt

from napari_decolor.plugin.needs import Need, first_unmet
from napari_decolor.plugin.notify import reporting
from napari_decolor.plugin.workbench import Workbench
from napari_decolor.widgets.parts import Fold, wrapped


class Command:
    """A button, and perhaps a key, for something that may not be possible just now."""

    def __init__(
        self, bench: Workbench, text: str, tip: str, action: Callable[[], object], *needs: Need
    ) -> None:
        self.tip, self.needs = tip, needs
        self._bench, self._action = bench, action
        self._button = PushButton(text=text)
        self.native = self._button.native
        self.native.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # The canvas keeps its keys.
        self.native.clicked.connect(self._clicked)

    def hand_to(self, button: PushButton) -> None:
        """Let a magicgui function's call button stand for the command."""
        button.native.setObjectName(self.native.objectName())
        self._button, self.native = button, button.native

    def run(self, action: Callable[[], object] | None = None) -> None:
        """Carry out the command, or in its place a variant with the same needs."""
        if reason := first_unmet(self._bench, self.needs):
            show_info(reason)
            return
        with reporting():
            (action or self._action)()
        self._bench.changed.emit()

    def refresh(self) -> None:
        reason = first_unmet(self._bench, self.needs)
        self.native.setEnabled(reason is None)
        self.native.setToolTip(wrapped(reason or self.tip))

    def _clicked(self) -> None:
        self.run()


class Step(Fold):
    """`refresh` makes it show the workbench's state, and is called whenever that may differ."""

    def __init__(self, bench: Workbench, title: str, is_open: bool = True) -> None:
        super().__init__(title, is_open=is_open, is_step=True)
        self.bench = bench
        self.commands: list[Command] = []

    def command(
        self, text: str, tip: str, action: Callable[[], object], *needs: Need, is_main: bool = False
    ) -> Command:
        command = Command(self.bench, text, tip, action, *needs)
        if is_main:
            command.native.setObjectName("main")
        self.commands.append(command)
        return command

    def refresh(self) -> None:
        for command in self.commands:
            command.refresh()
