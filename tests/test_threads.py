import os
import subprocess
import sys
import threading
import time

from threadpoolctl import ThreadpoolController

from napari_decolor import threads


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    """A file stands in each cache folder's place, since permissions do not stop root."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "double.py").write_text(
        "from napari_decolor.threads import kernel\n"
        "@kernel\n"
        "def double(x): return 2 * x\n"
        "print(double(21), len(double.signatures))\n"
    )
    homes = ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    environment = os.environ | dict.fromkeys(homes, str(tmp_path / "__pycache__"))
    done = subprocess.run(
        [sys.executable, tmp_path / "double.py"], env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["42", "1"], done.stderr


def test_one_core_means_the_calling_thread_only(monkeypatch):
    def thread(_):
        time.sleep(0.01)
        return threading.get_ident()

    monkeypatch.setattr(threads, "_cores", 2)
    threads.set_cores(1)
    assert set(threads.in_parallel(thread, range(8))) == {threading.get_ident()}


def test_any_thread_can_limit_blas_after_another_has():
    def inside():
        with threads.single_threaded_blas():
            seen.append({each["num_threads"] for each in blas.info()})

    seen, blas = [], ThreadpoolController().select(user_api="blas")
    before = blas.info()
    inside()
    (other := threading.Thread(target=inside)).start()
    other.join()
    assert seen == [{1}, {1}] and blas.info() == before
