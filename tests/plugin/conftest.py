import pytest
import tifffile
from napari.components import ViewerModel
from npe2 import PluginManager

from napari_decolor.plugin.controller import Controller
from napari_decolor.plugin.steps.segment import segment_current
from napari_decolor.settings import Settings


@pytest.fixture(autouse=True, scope="session")
def _plugins():
    PluginManager.instance().discover()


@pytest.fixture
def new_controller(notices, finish):
    """Controllers on napari's model of a viewer, which needs no window."""
    controllers = []

    def new_controller():
        controllers.append(Controller.of(ViewerModel()))
        return controllers[-1]

    yield new_controller
    for controller in controllers:
        controller.close()
        finish(controller)


@pytest.fixture
def controller(new_controller):
    return new_controller()


@pytest.fixture
def clip_file(tmp_path, square_clip):
    path = tmp_path / "clip.ome.tif"
    calibration = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "TimeIncrement": 2.0}
    tifffile.imwrite(path, square_clip[0], metadata={"axes": "TYX", **calibration})
    return path


@pytest.fixture
def segment(finish):
    def segment(controller, **changes):
        segment_current(controller, Settings(**{"motion": "none", **changes}))
        finish(controller)
        return controller.current and controller.layer(controller.current, "mask")

    return segment


@pytest.fixture
def mask(controller, clip_file, segment):
    """The mask layer of the clip, opened from its file and segmented."""
    controller.viewer.open(clip_file, plugin="napari-decolor")
    return segment(controller)
