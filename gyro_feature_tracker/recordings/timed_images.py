"""Images whose times stand in a file of their own, a line for each."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path, PurePath
from typing import TypeVar

from ..errors import InputError, Notices
from ..messages.pixels import Pixels
from ..text.numbers import exact_number, to_nanoseconds
from ..text.rows import read_rows
from .source import StoredFrame, Stream

File = TypeVar("File", bound=PurePath)


def read_times(path: Path) -> tuple[list[int], list[str]]:
    """The stamps of a times.txt, whose rows are `seconds` or `name seconds [exposure]`; and the names, if any."""
    stamps_ns, names = [], []
    for at, cells in read_rows(path):
        stamp_ns = to_nanoseconds(exact_number(cells[len(cells) > 1]), "s")
        if stamp_ns is None:
            raise InputError(f"{path}, line {at}: no time in seconds was found; restore the file")
        stamps_ns.append(stamp_ns)
        names += cells[:1] * (len(cells) > 1)
    if not stamps_ns:
        raise InputError(f"{path} holds no times: give one in seconds for each image")
    return stamps_ns, names


def by_number(files: Sequence[File], stamps_ns: Sequence[int | None], listing: Path) -> list[tuple[int, File]]:
    """Each file with the stamp of its line. Files that count from 0 name their lines, so that some may be missing."""
    numbers = [int(found[-1]) if (found := re.findall(r"[0-9]+", file.stem)) else len(stamps_ns) for file in files]
    if len(files) == len(stamps_ns):
        numbers = list(range(len(files)))
    elif not files or max(numbers) >= len(stamps_ns):
        raise InputError(f"{listing} has {len(stamps_ns)} times for {len(files)} files: give one line for each")
    pairs = ((stamps_ns[number], file) for number, file in zip(numbers, files, strict=True))
    return [(stamp_ns, file) for stamp_ns, file in pairs if stamp_ns is not None]


def frame_stream(frames: Sequence[tuple[int, File]], read: Callable[[File], Pixels]) -> Stream:
    """The frames of (stamp, file) pairs."""

    def stored_frames(_: Notices) -> Iterator[StoredFrame]:
        return (StoredFrame(stamp_ns, partial(read, file)) for stamp_ns, file in frames)

    return stored_frames
