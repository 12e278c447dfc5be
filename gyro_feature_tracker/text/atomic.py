"""Writing a file so that a reader sees the old one or the new one, and never a part."""

import os
import secrets
import stat
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError


def check_writable(path: Path) -> None:
    """Raise InputError now, before any work, if this file could not be written once its folders are made."""
    try:
        target = _plain_file(path)
        folder = next(each for each in target.parents if each.exists())
        with tempfile.TemporaryFile(buffering=0, dir=folder) as trial:
            trial.write(b"\0")
    except OSError as error:
        cure = "check the folder, its permissions and the free space"
        raise InputError(f"cannot write {path} ({error.strerror}): {cure}") from None


def write_text(path: Path, text: str) -> None:
    """Replace `path` with `text`, in UTF-8. It keeps its mode and owner, and a failure leaves what was there."""
    write_bytes(path, text.encode("utf-8", "backslashreplace"))


def write_bytes(path: Path, *content: bytes) -> None:
    """The same for any content, which may come in parts."""
    path = _plain_file(path)
    draft = path.with_name(f".gyro-track-{secrets.token_hex(4)}")
    try:
        _write_draft(draft, content, path)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def copy_access(earlier: Path, descriptor: int) -> None:
    """Give an open file the mode and owner of the one that it will replace, as far as the system allows."""
    with suppress(OSError):
        status = earlier.stat()
        os.fchmod(descriptor, stat.S_IMODE(status.st_mode))
        os.fchown(descriptor, -1, status.st_gid)
        os.fchown(descriptor, status.st_uid, -1)  # only root may


def _plain_file(path: Path) -> Path:
    """With its links followed. A rename would put a file in the place of a device or a pipe."""
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}, which is not a plain file: choose another name")
    return Path(os.path.realpath(path))


def _write_draft(draft: Path, content: Sequence[bytes], earlier: Path) -> None:
    """Where the system allows, it gets its name only once it is whole, so that a killed process leaves nothing."""
    try:
        with os.fdopen(os.open(draft.parent, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb") as file:
            _fill(file, content, earlier)
            # Only with a dir_fd, which an absolute path ignores, does Python follow the link in /proc.
            os.link(f"/proc/self/fd/{file.fileno()}", draft, src_dir_fd=file.fileno())
    except (AttributeError, OSError):
        with draft.open("xb") as file:
            _fill(file, content, earlier)


def _fill(file: BinaryIO, content: Sequence[bytes], earlier: Path) -> None:
    copy_access(earlier, file.fileno())
    file.writelines(content)
    file.flush()
    os.fsync(file.fileno())
