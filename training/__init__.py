"""Rebuilds the network's weights from rendered clips: `python -m training`."""
