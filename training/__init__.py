"""Rebuilds the network's weights from rendered clips: `python -m training`."""

import napari_decolor  # noqa: F401 - switches off onnxruntime's telemetry before it loads
