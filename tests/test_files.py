from pathlib import Path

import pytest

from napari_decolor.errors import InputError, StorageError
from napari_decolor.files import atomic_file, read_text, write_atomically
from tests.project.support import contents, full_disk


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, end):
    (tmp_path / "a").write_bytes(f"1 µm{end}細胞".encode(encoding))
    assert read_text(tmp_path / "a") == "1 µm\n細胞"


def test_unreadable_text_is_explained(tmp_path):
    (tmp_path / "a").write_bytes("1 µm".encode("cp1252"))
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_text(tmp_path / "a")
    with pytest.raises(InputError, match=r"Cannot read .*absent"):
        read_text(tmp_path / "absent")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    write_atomically(tmp_path / "a", b"old")
    with full_disk(10), pytest.raises(StorageError, match="Cannot write"):
        write_atomically(tmp_path / "a", bytes(100))
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "a") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"a": b"old"}


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    write_atomically("~/a", b"text")
    assert read_text("~/a") == (tmp_path / "a").read_text() == "text"


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_write_waits_for_a_scanner_to_release_the_file(tmp_path, monkeypatch, refusals):
    write_atomically(tmp_path / "a", b"old")
    in_use = PermissionError(13, "Access is denied")
    in_use.winerror = 5
    errors, replace = [in_use] * refusals, Path.replace

    def held(source, target):
        if errors:
            raise errors.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr("napari_decolor.files._RETRY_SECONDS", (0, 0, 0))
    if refusals > 3:
        with pytest.raises(StorageError, match="Access is denied"):
            write_atomically(tmp_path / "a", b"new")
    else:
        write_atomically(tmp_path / "a", b"new")
    assert contents(tmp_path) == {"a": b"old" if refusals > 3 else b"new"}
