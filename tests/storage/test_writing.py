"""What replacing a file keeps, and the lock on a run's folder."""

import os
import stat
from concurrent import futures

import pytest

import ospiel_ext
from ospiel_ext.storage.atomic import replacing
from ospiel_ext.storage.run_folder import RunFolder


def write(path, data=b"new"):
    with replacing(path) as file:
        file.write(data)


def test_a_link_stays_a_link(tmp_path):
    (tmp_path / "disk").mkdir()
    (tmp_path / "link").symlink_to("disk/file")
    for data in (b"first", b"second"):
        write(tmp_path / "link", data)
        assert (tmp_path / "link").is_symlink()
        assert (tmp_path / "disk" / "file").read_bytes() == data


def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with futures.ThreadPoolExecutor() as pool:
        read = pool.submit((tmp_path / "pipe").read_bytes)
        write(tmp_path / "pipe")
    assert (read.result(), (tmp_path / "pipe").is_fifo()) == (b"new", True)


@pytest.mark.parametrize("mode", [0o600, 0o666])
def test_permissions_hold_from_the_first_byte(tmp_path, mode):
    (tmp_path / "file").touch()
    (tmp_path / "file").chmod(mode)
    with replacing(tmp_path / "file") as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == mode
    assert stat.S_IMODE((tmp_path / "file").stat().st_mode) == mode


def test_the_file_is_synced_before_its_new_name_and_the_folder_after(tmp_path, monkeypatch):
    synced = []

    def note(descriptor):
        synced.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), (tmp_path / "file").exists()))

    monkeypatch.setattr(os, "fsync", note)
    write(tmp_path / "file")
    assert synced == [(False, False), (True, True)]


def test_a_run_folder_has_one_writer_at_a_time(tmp_path):
    for _ in range(2):
        with RunFolder(tmp_path / "run"), pytest.raises(ospiel_ext.Error, match=r"[Aa]nother"):
            RunFolder(tmp_path / "run").__enter__()
    assert not any(tmp_path.iterdir())
