"""The former name of `Controller`."""

from napari_decolor.plugin.controller import Controller

Workbench = Controller
