import pickle
import shutil

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

import napari_decolor as nd
from napari_decolor.readers import holds_labels
from napari_decolor.readers.lineage import read_classes, read_lineage

TRACKS = np.zeros((4, 8, 4), np.uint8)
"""1 divides into 2 and 3, and 4 goes on beside them."""
TRACKS[:2, 2], TRACKS[2:, 1], TRACKS[2:, 3], TRACKS[:, 6] = 1, 2, 3, 4
TABLE = "1 0 1 0\n2 2 3 1\n3 2 3 1\n4 0 3 0\n"


def write_ctc(folder, table=TABLE, prefix="mask", name="res_track.txt"):
    for t, frame in enumerate(TRACKS):
        tifffile.imwrite(folder / f"{prefix}{t:03}.tif", frame)
    (folder / name).write_bytes(table.encode())


def write_geff(root, per_frame, zarr_format=2, **header):
    """As other tools do: the labels lie beside the graph, and each node has its own value."""
    nodes = [(t, i) for t, frame in enumerate(TRACKS) for i in np.unique(frame)[1:].tolist()]
    labels, values = np.zeros_like(TRACKS), []
    for row, (t, i) in enumerate(nodes):
        values.append(int(labels[t].max()) + 1 if per_frame else row + 1)
        labels[t][TRACKS[t] == i] = values[-1]
    labels[0, 0, 0] = 99
    pairs = [((t, i), (t + 1, i)) for t, i in nodes if (t + 1, i) in nodes]
    pairs += [((1, 1), (2, 2)), ((1, 1), (2, 3))]
    related = {"type": "labels", "path": "../labels", "label_prop": "seg"}
    axes = [{"name": "t", "type": "time", "scale": 5, "scaled_unit": "minute"}]
    header = {"directed": True, "axes": axes, "related_objects": [related], **header}
    top = zarr.open_group(root, mode="w", zarr_format=zarr_format)
    top["labels"] = labels
    graph = top.create_group("tracks.geff", attributes={"geff": header})
    graph["nodes/ids"] = 50 - np.arange(len(nodes))
    graph["edges/ids"] = 50 - np.array([[nodes.index(end) for end in pair] for pair in pairs])
    graph["nodes/props/t/values"], graph["nodes/props/mine/values"] = np.array(nodes).T.copy()
    graph["nodes/props/seg/values"] = np.array(values)
    return root / "tracks.geff"


@pytest.mark.parametrize("inside", ["", "*.tif", "res_track.txt"])
def test_a_ctc_result(tmp_path, inside):
    write_ctc(tmp_path)
    assert read_lineage(tmp_path / inside) == {2: 1, 3: 1} == read_lineage(tmp_path / "mask002.tif")
    assert_array_equal(nd.open_stack(tmp_path / inside), TRACKS)
    assert holds_labels(tmp_path / inside)


def test_ctc_truth_as_windows_saves_it(tmp_path):
    table = "\ufeff" + TABLE.replace(" ", "\t").replace("\n", " \r\n") + "\r\n"
    write_ctc(tmp_path, table, "man_track", "man_track.txt")
    assert read_lineage(tmp_path) == {2: 1, 3: 1}


def test_no_divisions_is_not_the_same_as_no_tracking(tmp_path):
    write_ctc(tmp_path, "4 0 3 0\n")
    tifffile.imwrite(tmp_path / "raw.tif", TRACKS[0])
    assert (read_lineage(tmp_path), read_lineage(tmp_path / "raw.tif")) == ({}, None)
    (tmp_path / "res_track.txt").unlink()
    assert (read_lineage(tmp_path), read_classes(tmp_path)) == (None, {})


def test_an_empty_table_beside_objects_is_warned_of(tmp_path):
    write_ctc(tmp_path, "")
    with pytest.warns(nd.DecolorWarning, match="is empty although"):
        assert read_lineage(tmp_path) == {}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("5 0 1", "line 5 is '5 0 1'"),
        ("4 0 3 0", "track 4 a second time"),
        ("5 3 2 0", "ends before it begins"),
        ("5 2 3 9", "is 9, which is not listed"),
        ("5 2 3 5", "does not begin after its mother"),
    ],
)
def test_a_bad_table_is_explained(tmp_path, line, message):
    write_ctc(tmp_path, TABLE + line)
    with pytest.raises(nd.InputError, match=f"res_track.txt: .*{message}"):
        read_lineage(tmp_path)


def test_our_exports_reopen_with_their_ids_mothers_and_classes(tmp_path):
    mask = np.zeros((12, 40, 40), bool)
    mask[:6, 14:26, 14:26] = mask[6:, 11:19, 15:24] = mask[6:, 21:29, 15:24] = True
    stack = nd.Stack.from_array(mask, scale=(5, 2, 2), units=("min", "µm", "µm"))
    labels = nd.track(stack, divisions=True)
    labels = labels.with_edits([labels.class_edit(2, "dying")])
    for name in ("a.geff", "a.ome.zarr"):
        reopened = nd.open_stack(path := nd.export(labels, tmp_path / name))
        assert_array_equal(reopened, labels)
        assert (reopened.name, reopened.scale, reopened.units) == ("a", stack.scale, stack.units)
        assert holds_labels(path)
        assert read_classes(path) == {2: "dying"}
    assert read_lineage(tmp_path / "a.geff") == dict(labels.parents) == {2: 1, 3: 1}
    assert read_lineage(tmp_path / "a.ome.zarr") is None


@pytest.mark.parametrize(("per_frame", "zarr_format"), [(True, 2), (False, 3)])
def test_values_of_single_nodes_become_track_ids(tmp_path, per_frame, zarr_format):
    graph = write_geff(tmp_path / "a.zarr", per_frame, zarr_format)
    for path in (graph, graph.parent):
        stack = nd.open_stack(path)
        found = np.asarray(pickle.loads(pickle.dumps(stack.data)))
        ids = [int(found[i == TRACKS][0]) for i in range(1, 5)]
        assert len(set(ids) - {0}) == 4
        assert_array_equal(found, np.array([0, *ids])[TRACKS])
        assert read_lineage(path) == {ids[1]: ids[0], ids[2]: ids[0]}
        assert (stack.axes, stack.step("T"), stack.unit("T")) == ("TYX", 5, "min")


def test_stated_track_ids_are_kept(tmp_path):
    graph = write_geff(tmp_path / "a.zarr", True, track_node_props={"tracklet": "mine"})
    assert_array_equal(nd.open_stack(graph).data[1:, 1:], TRACKS[1:, 1:])


def test_a_bad_graph_is_explained(tmp_path):
    with pytest.raises(nd.InputError, match="graph without a label image"):
        nd.open_stack(write_geff(tmp_path / "a.zarr", True, related_objects=None))
    with pytest.raises(nd.InputError, match=r"damaged \(geff.axes"):
        nd.open_stack(write_geff(tmp_path / "a.zarr", True, axes=3))
    graph = write_geff(tmp_path / "a.zarr", True)
    zarr.open_array(graph / "edges/ids")[0, 0] = 7
    with pytest.raises(nd.InputError, match="a node that does not exist"):
        read_lineage(graph)
    shutil.rmtree(graph.parent / "labels")
    with pytest.raises(nd.InputError, match="labels, is missing"):
        nd.open_stack(graph)
