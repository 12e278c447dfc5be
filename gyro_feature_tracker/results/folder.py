"""Puts a run's files in place all together, so that they never mix with an earlier run's or destroy a user's."""

import fcntl
import json
import os
import shutil
from contextlib import suppress
from itertools import count
from pathlib import Path
from types import TracebackType

from ..errors import InputError
from ..text.atomic import copy_access

SUMMARY = "summary.json"
_STAGE = ".gyro-track-in-progress"
_PARTIAL = "partial"


class ResultFolder:
    """A run writes into `stage`, and then calls `publish`. Whatever is not published is removed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.stage = folder / _STAGE

    def __enter__(self) -> "ResultFolder":
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file: give --out a folder")
        self._made_folder = not self.folder.exists()
        self.folder.mkdir(parents=True, exist_ok=True)
        self._lock = os.open(self.folder, os.O_RDONLY)
        try:
            with suppress(OSError):  # some network file systems have no locks
                self._take_lock()
            shutil.rmtree(self.stage, ignore_errors=True)  # of a run that was killed
            self.stage.mkdir()
        except BaseException:
            os.close(self._lock)
            raise
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        shutil.rmtree(self.stage, ignore_errors=True)
        os.close(self._lock)
        if self._made_folder:
            with suppress(OSError):
                self.folder.rmdir()

    def _take_lock(self) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is writing to {self.folder}: wait for it, or choose another --out") from None

    def destination(self, *, partial: bool) -> Path:
        """Where the results go. A partial run never takes the place of earlier results."""
        taken = any(os.path.lexists(self.folder / name) for name in (SUMMARY, *self.sizes()))
        return self.folder / _PARTIAL if partial and taken else self.folder

    def free_name(self, name: str) -> str:
        """`name`, unless a file of the user's has it: it may well be this run's input."""
        theirs = os.path.lexists(self.folder / name) and name not in _written_earlier(self.folder)
        return f"run-{name}" if theirs else name

    def sizes(self) -> dict[str, int]:
        """The staged files and folders. The summary records them, so that a later run knows what it may replace."""
        return {file.name: _size(file) for file in sorted(self.stage.iterdir()) if file.name != SUMMARY}

    def publish(self, *, partial: bool) -> tuple[Path, list[Path]]:
        """Move the staged files into place. Returns their folder, and where files that were in the way now are."""
        target, names = self.destination(partial=partial), [*self.sizes(), SUMMARY]
        target.mkdir(exist_ok=True)
        for name in names:
            _finish(self.stage / name, target / name)
        # Out with all the old before in with any new, the summary first out and last in: the two are never mixed.
        earlier = _written_earlier(target)
        in_the_way = [target / name for name in names if name not in earlier and os.path.lexists(target / name)]
        backups = [_backup_name(file) for file in in_the_way]
        _move_all_or_none(
            [(target / name, self.stage / f"earlier-{name}") for name in earlier]
            + list(zip(in_the_way, backups, strict=True))
            + [(self.stage / name, target / name) for name in names]
        )
        return target, backups


def _written_earlier(folder: Path) -> list[str]:
    """The files that the folder's summary lists, the summary first. One that has since changed size is the user's."""
    try:
        listed = json.loads((folder / SUMMARY).read_bytes())["files"]
        present = {file.name: _size(file) for file in folder.iterdir() if file.name in listed and file.exists()}
        return [SUMMARY, *(name for name, size in listed.items() if present.get(name) == size and name != SUMMARY)]
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return []


def _size(path: Path) -> int:
    """A folder's is that of all in it, so one that a user's tool has added to is the user's."""
    if path.is_dir() and not path.is_symlink():
        return sum(each.lstat().st_size for each in path.rglob("*") if each.is_symlink() or not each.is_dir())
    return path.stat().st_size


def _backup_name(file: Path) -> Path:
    return next(name for n in count(1) if not os.path.lexists(name := file.with_name(f"{file.name}.backup-{n}")))


def _finish(path: Path, earlier: Path) -> None:
    """Without the flush, a power loss could leave empty files where the earlier results were."""
    if path.is_dir():
        for each in path.iterdir():
            _finish(each, earlier / each.name)
    descriptor = os.open(path, os.O_RDONLY)
    try:
        if earlier.is_dir() if path.is_dir() else earlier.is_file():
            copy_access(earlier, descriptor)
        if path.is_file():
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    try:
        for source, target in moves:
            source.rename(target)
    except BaseException:
        for source, target in reversed(moves):
            if os.path.lexists(target) and not os.path.lexists(source):
                target.rename(source)
        raise
