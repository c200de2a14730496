import os

import pytest

from cmz_safe_control.common.disk import read_text, write_atomically
from cmz_safe_control.errors import InputError


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_in_every_encoding(tmp_path, encoding):
    path = tmp_path / "text"
    path.write_bytes("Höhe (°),1\r\n2,3\r\n".encode(encoding))
    assert read_text(path, 1000) == "Höhe (°),1\n2,3\n"


def test_what_is_not_a_small_text_file_is_refused_by_name(tmp_path):
    (tmp_path / "large").write_text("x" * 11)
    (tmp_path / "sheet").write_bytes(b"PK\x03\x04")
    (tmp_path / "folder").mkdir()
    os.mkfifo(tmp_path / "pipe")
    reasons = {"large": "limit", "sheet": "spreadsheet", "folder": "folder", "pipe": "pipe"}
    for name, reason in (reasons | {"absent": "No such file"}).items():
        with pytest.raises(InputError, match=f"{name}: .*{reason}"):
            read_text(tmp_path / name, 10)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(_descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "file"
    write_atomically(path, "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(path, b"new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_write_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write_atomically(link, "new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o640)


@pytest.mark.parametrize("name", ["absent/file", "."])
def test_a_write_to_no_possible_file_is_an_input_error(tmp_path, name):
    with pytest.raises(InputError, match="cannot write"):
        write_atomically(tmp_path / name, "text")
