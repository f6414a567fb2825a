"""The former name of `EditSession`."""

from napari_decolor.project.edit_session import EditSession

Editor = EditSession
