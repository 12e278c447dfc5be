import os
import signal
import stat
import subprocess
import sys

import pytest

from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.text import atomic

from ..full_disk import file_size_limit

KILLED_IN_THE_WRITE = """
import pathlib, resource, signal, sys
from gyro_feature_tracker.text.atomic import write_bytes
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
write_bytes(pathlib.Path(sys.argv[1]), bytes(1000))
"""


@pytest.fixture(params=["unnamed drafts", "named drafts"])
def file(request, tmp_path, monkeypatch):
    if request.param == "named drafts":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    (tmp_path / "file").write_text("old")
    return tmp_path / "file"


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_save_keeps_the_mode_and_a_link(file, mode):
    file.chmod(mode)
    (link := file.with_name("link")).symlink_to(file)
    atomic.write_text(link, "new")
    assert (file.read_text(), stat.S_IMODE(file.stat().st_mode), link.is_symlink()) == ("new", mode, True)
    assert sorted(file.parent.iterdir()) == [file, link]


def test_a_save_that_fails_leaves_only_the_old_file(file):
    with file_size_limit(2), pytest.raises(OSError, match="too large"):
        atomic.write_text(file, "newer")
    assert [each.read_text() for each in file.parent.iterdir()] == ["old"]


def test_so_does_one_that_is_killed(tmp_path):
    try:
        os.close(os.open(tmp_path, os.O_TMPFILE | os.O_WRONLY))
    except (AttributeError, OSError):
        pytest.skip("this file system has no unnamed files")
    (tmp_path / "file").write_text("old")
    done = subprocess.run([sys.executable, "-c", KILLED_IN_THE_WRITE, tmp_path / "file"], check=False)
    assert done.returncode == -signal.SIGXFSZ
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_the_longest_name_can_be_saved(tmp_path):
    atomic.write_text(tmp_path / ("n" * 255), "new")


def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a plain file"):
        atomic.write_text(tmp_path / "pipe", "new")
    assert (tmp_path / "pipe").is_fifo()
