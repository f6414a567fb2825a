"""The public docstrings describe every parameter, and their examples run."""

import doctest
import inspect
import re
import shutil
from operator import attrgetter
from pathlib import Path

import pytest

import napari_decolor as nd
from tests.test_public_interface import ATTRIBUTES, FUNCTIONS, METHODS

# The class's own example covers the methods of TrackedLabels.
NAMES = [name for name in (*FUNCTIONS, *METHODS, *ATTRIBUTES) if "TrackedLabels." not in name]


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(attrgetter(name)(nd).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.parametrize("name", [name for name in NAMES if name not in ATTRIBUTES])
def test_the_parameters_and_the_result_are_described(name):
    function = attrgetter(name)(nd)
    text, signature = inspect.getdoc(function), inspect.signature(function)
    section = text.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    headings = (line.partition(" :")[0] for line in section.splitlines() if line[:1] != " ")
    assert set(re.findall(r"\w+", " ".join(headings))) == set(signature.parameters) - {"self"}
    assert ("Returns\n-------" in text) == (signature.return_annotation is not None)
