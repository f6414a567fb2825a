"""A first run compiles each kernel once, and a child process takes some of them."""

import os
import subprocess
import sys

import pytest

import napari_decolor as nd
from napari_decolor import threads
from napari_decolor.solver import compiling
from tests.scenes import colour_film, crossing


@pytest.mark.skipif(threads.CORES < 2, reason="one core gains nothing from a child")
def test_the_child_starts_when_a_kernel_of_ours_compiles(tmp_path):
    (tmp_path / "run.py").write_text(
        "import numba, subprocess\n"
        "from unittest.mock import patch\n"
        "from napari_decolor.solver.compiling import share_compiling\n"
        "from napari_decolor.threads import kernel\n"
        "share_compiling()\n"
        "with patch('subprocess.Popen', wraps=subprocess.Popen) as start:\n"
        "    for decorator in (numba.njit, kernel, kernel):\n"
        "        decorator(lambda: 1)()\n"
        "        print(sum('-m' in call.args[0] for call in start.call_args_list))\n"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    printed = subprocess.check_output([sys.executable, tmp_path / "run.py"], env=environment)
    assert printed.split() == [b"0", b"1", b"1"]


def test_the_child_and_a_run_use_one_signature_of_each_kernel():
    compiling._use_kernels()  # noqa: SLF001
    nd.segment(colour_film(crossing(8)))
    used = {kernel.__name__: len(kernel.signatures) for kernel in threads.KERNELS}
    used.pop("_gather", None)  # the published method's, for values and for masks
    assert used["_cut"] == max(used.values()) == 1, used
