"""Open files as lazy stacks. Each format's library is imported when it is first needed."""

from napari_decolor.readers.opening import holds_labels, open_stack, source_files

__all__ = ["holds_labels", "open_stack", "source_files"]
